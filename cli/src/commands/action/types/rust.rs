use super::{
    NOTICE, Names, Typed, pascal_case,
    shape::{Field, Shape},
    words,
};

const KEYWORDS: &str = "abstract as async await become box break const continue crate do dyn else enum extern false \
    final fn for gen if impl in let loop macro match mod move mut override priv pub ref return self static struct \
    super trait true try type typeof unsafe unsized use virtual where while yield";

pub fn write(actions: &[Typed<'_>]) -> String {
    let (mut module, mut variants, mut arms) = (Module::default(), String::new(), String::new());
    for Typed { name, identifier, description, metadata } in actions {
        variants += &format!("{}    {identifier},\n", documented(description.as_deref()));
        arms += &format!("            Self::{identifier} => {name:?},\n");
        if matches!(metadata, Shape::Object { .. }) {
            let kind = module.spelled(metadata, &format!("{identifier}Metadata"));
            module.definitions += &format!(
                "
impl From<{kind}> for serde_json::Value {{
    fn from(metadata: {kind}) -> Self {{
        serde_json::json!(metadata)
    }}
}}
"
            );
        }
    }
    format!(
        "// {NOTICE}

#[allow(dead_code, clippy::enum_variant_names)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {{
{variants}}}

impl Action {{
    pub const fn as_str(self) -> &'static str {{
        match self {{
{arms}        }}
    }}
}}

impl From<Action> for String {{
    fn from(action: Action) -> Self {{
        action.as_str().into()
    }}
}}
{}",
        module.definitions
    )
}

fn documented(description: Option<&str>) -> String {
    description.map(|text| format!("    /// {text}\n")).unwrap_or_default()
}

/// It starts with a letter, and is no keyword.
fn snake_case(text: &str) -> String {
    let name = words(text).collect::<Vec<_>>().join("_");
    match name.starts_with(char::is_alphabetic) {
        true if KEYWORDS.split(' ').any(|keyword| keyword == name) => name + "_",
        true => name,
        false => format!("n{name}"),
    }
}

#[derive(Default)]
struct Module {
    names: Names,
    definitions: String,
}

impl Module {
    /// Defines the structs that the type needs, under names that begin with `name`.
    fn spelled(&mut self, shape: &Shape, name: &str) -> String {
        match shape {
            Shape::Boolean => "bool".into(),
            Shape::Integer => "i64".into(),
            Shape::Number => "f64".into(),
            Shape::String | Shape::Choice(_) => "String".into(),
            Shape::List(item) => format!("Vec<{}>", self.spelled(item, name)),
            Shape::Map(value) => format!("std::collections::BTreeMap<String, {}>", self.spelled(value, name)),
            Shape::Union(shapes) => match shapes.as_slice() {
                [Shape::Null, other] | [other, Shape::Null] => format!("Option<{}>", self.spelled(other, name)),
                _ => "serde_json::Value".into(),
            },
            Shape::Any | Shape::Null => "serde_json::Value".into(),
            Shape::Object { fields, is_open } => {
                let (name, mut taken) = (self.names.unique(name.to_owned()), Names::default());
                let mut lines: String = fields.iter().map(|field| self.field(field, &name, &mut taken)).collect();
                if *is_open {
                    let (others, kind) = (taken.unique("others".into()), "serde_json::Map<String, serde_json::Value>");
                    lines += &format!("    #[serde(flatten)]\n    pub {others}: {kind},\n");
                }
                let attributes = "#[allow(dead_code)]\n#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]";
                self.definitions += &format!("\n{attributes}\npub struct {name} {{\n{lines}}}\n");
                name
            }
        }
    }

    fn field(&mut self, field: &Field, owner: &str, taken: &mut Names) -> String {
        let (identifier, mut lines) = (taken.unique(snake_case(&field.name)), documented(field.description.as_deref()));
        let mut kind = self.spelled(&field.shape, &format!("{owner}{}", pascal_case(&field.name)));
        if identifier != field.name {
            lines += &format!("    #[serde(rename = {:?})]\n", field.name);
        }
        if !field.is_required {
            lines += "    #[serde(skip_serializing_if = \"Option::is_none\")]\n";
            kind = if kind.starts_with("Option<") { kind } else { format!("Option<{kind}>") };
        }
        format!("{lines}    pub {identifier}: {kind},\n")
    }
}
