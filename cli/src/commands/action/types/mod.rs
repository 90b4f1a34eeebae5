//! Source code for a catalogue: a name for each action, and a type for its metadata.

mod python;
mod rust;
mod shape;
mod typescript;

use std::collections::HashSet;

use super::file::Actions;
use crate::output;
use shape::Shape;

const NOTICE: &str = "Written by `indelible action types`. Change the catalogue, not this file.";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Language {
    #[value(alias = "ts")]
    Typescript,
    #[value(alias = "py")]
    Python,
    #[value(alias = "rs")]
    Rust,
}

struct Typed<'a> {
    name: &'a str,
    /// The name in PascalCase, and unlike any other action's.
    identifier: String,
    description: Option<String>,
    metadata: Shape,
}

/// The declarations must have been checked.
pub fn write(language: Language, actions: &Actions) -> String {
    let (mut names, mut typed) = (Names::default(), Vec::new());
    for (name, declaration) in actions {
        typed.push(Typed {
            name,
            identifier: names.unique(pascal_case(name)),
            description: declaration.description.as_deref().map(comment),
            metadata: declaration.metadata.as_ref().map_or(Shape::Any, Shape::of),
        });
    }
    match language {
        Language::Typescript => typescript::write(&typed),
        Language::Python => python::write(&typed),
        Language::Rust => rust::write(&typed),
    }
}

/// One line that can end no comment.
fn comment(text: &str) -> String {
    output::safe(&text.split_whitespace().collect::<Vec<_>>().join(" ")).replace("*/", "*\\/")
}

/// A string literal of TypeScript and of Python.
fn quoted(text: &str) -> String {
    output::safe(&serde_json::Value::from(text).to_string()).into_owned()
}

/// The runs of ASCII letters and digits, split again where a capital follows a small letter.
fn words(text: &str) -> impl Iterator<Item = String> {
    let runs = text.split(|one: char| !one.is_ascii_alphanumeric()).map(str::as_bytes);
    let words = runs.flat_map(|run| run.chunk_by(|one, next| !(one.is_ascii_lowercase() && next.is_ascii_uppercase())));
    words.map(|word| String::from_utf8_lossy(word).to_ascii_lowercase())
}

/// It starts with a letter, and is no keyword.
fn pascal_case(text: &str) -> String {
    let name: String = words(text).map(|word| word[..1].to_ascii_uppercase() + &word[1..]).collect();
    if name.starts_with(char::is_alphabetic) && name != "Self" { name } else { format!("N{name}") }
}

#[derive(Default)]
struct Names(HashSet<String>);

impl Names {
    /// With a number at its end, if it has been given out before.
    fn unique(&mut self, wanted: String) -> String {
        let numbered = (2..).map(|number| format!("{wanted}{number}"));
        std::iter::once(wanted.clone()).chain(numbered).find(|name| self.0.insert(name.clone())).unwrap_or_default()
    }
}
