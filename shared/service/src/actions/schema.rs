//! JSON Schemas whose cost is known before they run.
//!
//! A schema refers only to its own parts, and never in a circle. So each part meets each value of an event at most
//! once, and the two counts bound the work. Patterns take linear time.

use boon::{CompileError, Compiler, ErrorKind, InstanceToken, SchemaIndex, Schemas, SchemeUrlLoader, ValidationError};
use indelible_proof::{input::Remark, json};
use regex::RegexBuilder;
use serde_json::Value;

/// JSON values in a schema, once each `$ref` is replaced by what it refers to.
const MAX_WEIGHT: usize = 5_000;
/// Of the JSON, which an audit event must be able to quote; and of schemas within schemas, by `$ref` too.
const MAX_DEPTH: usize = 32;
/// In one declaration.
const MAX_PATTERNS: usize = 20;
const PATTERN_BYTES: usize = 256;
const COMPILED_PATTERN_BYTES: usize = 256 * 1024;
/// A schema's weight times an event's values. Each step can leave an error of some 150 bytes.
const MAX_STEPS: usize = 1_000_000;
const MESSAGE_CHARS: usize = 300;
const DRAFTS: [&str; 3] = ["draft/2020-12", "draft/2019-09", "draft-07"];
/// It names the schema to the compiler, and leads nowhere.
const ADDRESS: &str = "schema:metadata";

pub(super) struct Schema {
    compiled: Schemas,
    root: SchemaIndex,
    weight: usize,
}

impl Schema {
    /// `patterns` counts those of the whole declaration.
    pub fn compile(schema: &Value, patterns: &mut usize) -> Result<Self, String> {
        if !schema.is_object() {
            return Err("must be a JSON Schema, as an object".into());
        }
        // serde_json would read such a key back as something else.
        if json::depth(schema) > MAX_DEPTH || schema.to_string().contains("$serde_json::private") {
            return Err(format!("is nested more than {MAX_DEPTH} levels deep, or holds $serde_json::private"));
        }
        let mut measure = Measure { root: schema, weight: 0, patterns };
        measure.schema(schema, 0)?;

        let (mut compiler, mut compiled) = (Compiler::new(), Schemas::new());
        // Its own loader reads files.
        compiler.use_loader(Box::new(SchemeUrlLoader::new()));
        compiler.enable_format_assertions();
        compiler.add_resource(ADDRESS, schema.clone()).map_err(explained)?;
        let root = compiler.compile(ADDRESS, &mut compiled).map_err(explained)?;
        Ok(Self { compiled, root, weight: measure.weight })
    }

    pub fn can_check(&self, value: &Value) -> bool {
        self.weight * count(value) <= MAX_STEPS
    }

    /// The first thing that is wrong. Its field is a path within `value`, with a dot before each step.
    pub fn mismatch(&self, value: &Value) -> Option<Remark> {
        self.compiled.validate(value, self.root).err().map(|error| first_cause(&error))
    }
}

fn explained(error: CompileError) -> String {
    match error {
        CompileError::ValidationError { src, .. } => {
            let Remark { field, message } = first_cause(&src);
            format!("is not a valid JSON Schema: at {}: {message}", field.trim_start_matches('.'))
        }
        other => format!("is not a valid JSON Schema: {other:#}").replace(ADDRESS, ""),
    }
}

fn first_cause(mut error: &ValidationError<'_, '_>) -> Remark {
    // Where there is a choice, no one branch is at fault.
    while !matches!(error.kind, ErrorKind::AnyOf | ErrorKind::OneOf(_) | ErrorKind::PropertyName { .. })
        && let Some(cause) = error.causes.first()
    {
        error = cause;
    }
    let step = |token: &InstanceToken<'_>| match token {
        InstanceToken::Prop(name) => format!(".{name}"),
        InstanceToken::Item(index) => format!("[{index}]"),
    };
    let cut = |text: String| text.chars().take(MESSAGE_CHARS).collect::<String>();
    let message = match &error.kind {
        // These would begin with the value, which may be long.
        ErrorKind::Pattern { want, .. } => format!("does not match the pattern {want}"),
        ErrorKind::Format { want, .. } => format!("does not have the format {want}"),
        ErrorKind::AnyOf | ErrorKind::OneOf(None) => "fits none of the alternatives".into(),
        other => other.to_string(),
    };
    Remark::new(cut(error.instance_location.tokens.iter().map(step).collect()), cut(message))
}

fn count(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(count).sum::<usize>(),
        Value::Object(fields) => 1 + fields.values().map(count).sum::<usize>(),
        _ => 1,
    }
}

struct Measure<'a> {
    root: &'a Value,
    weight: usize,
    patterns: &'a mut usize,
}

impl Measure<'_> {
    /// Takes whatever is not known to be data for a schema, so that no keyword hides one.
    fn schema(&mut self, schema: &Value, depth: usize) -> Result<(), String> {
        self.weight += 1;
        if self.weight > MAX_WEIGHT {
            return Err(format!("holds more than {MAX_WEIGHT} values, once each $ref is written out"));
        } else if depth > MAX_DEPTH {
            return Err(format!("refers to itself in a circle, or is nested more than {MAX_DEPTH} levels deep"));
        }
        schema.as_array().into_iter().flatten().try_for_each(|item| self.schema(item, depth + 1))?;
        for (keyword, value) in schema.as_object().into_iter().flatten() {
            match (keyword.as_str(), value) {
                ("const" | "enum" | "default" | "examples", data) => self.weight += count(data),
                ("$ref", Value::String(reference)) => self.reference(reference, depth)?,
                ("$dynamicRef" | "$recursiveRef", _) => return Err(format!("{keyword} is not supported")),
                ("$id", _) if depth > 0 => return Err("$id is supported only at the top".into()),
                ("$schema", Value::String(address)) if !is_known_draft(address) => {
                    return Err(format!("$schema must be json-schema.org's {}", DRAFTS.join(", ")));
                }
                // It would compile what an event holds.
                ("format", format) if format == "regex" => return Err("the format regex is not supported".into()),
                ("pattern", Value::String(pattern)) => self.pattern(pattern)?,
                (
                    "properties" | "patternProperties" | "$defs" | "definitions" | "dependentSchemas" | "dependencies"
                    | "dependentRequired",
                    Value::Object(named),
                ) => {
                    named.keys().filter(|_| keyword == "patternProperties").try_for_each(|name| self.pattern(name))?;
                    named.values().try_for_each(|part| self.schema(part, depth + 1))?;
                }
                _ => self.schema(value, depth + 1)?,
            }
        }
        Ok(())
    }

    fn reference(&mut self, reference: &str, depth: usize) -> Result<(), String> {
        let pointer = reference.strip_prefix('#').filter(|pointer| !pointer.contains('%'));
        match pointer.and_then(|pointer| self.root.pointer(pointer)) {
            Some(part) => self.schema(part, depth + 1),
            None => {
                Err(format!("$ref must point to a part of this schema, as #/$defs/name does; {reference} does not"))
            }
        }
    }

    fn pattern(&mut self, pattern: &str) -> Result<(), String> {
        *self.patterns += 1;
        if *self.patterns > MAX_PATTERNS || pattern.len() > PATTERN_BYTES {
            return Err(format!("an action has at most {MAX_PATTERNS} patterns, of {PATTERN_BYTES} bytes each"));
        }
        // In JSON Schema these classes are ASCII, and so far smaller than in this crate.
        let classes = [(r"\w", "[[:word:]]"), (r"\W", "[[:^word:]]"), (r"\d", "[[:digit:]]"), (r"\D", "[[:^digit:]]")];
        let in_ascii = classes.iter().fold(pattern.to_owned(), |text, (short, class)| text.replace(short, class));
        match RegexBuilder::new(&in_ascii).size_limit(COMPILED_PATTERN_BYTES).build() {
            Ok(_) => Ok(()),
            Err(regex::Error::CompiledTooBig(_)) => {
                Err(format!("the pattern {pattern} repeats too much; limit the length with maxLength instead"))
            }
            Err(error) => {
                let text = error.to_string();
                let cause = text.rsplit("error: ").next().unwrap_or_default();
                Err(format!("the pattern {pattern} cannot be used: {cause}"))
            }
        }
    }
}

fn is_known_draft(address: &str) -> bool {
    let place = address.trim_start_matches("https://").trim_start_matches("http://").trim_end_matches('#');
    DRAFTS.iter().any(|draft| place == format!("json-schema.org/{draft}/schema"))
}
