use super::{
    NOTICE, Names, Typed, pascal_case, quoted,
    shape::{Field, Shape},
};

pub fn write(actions: &[Typed<'_>]) -> String {
    let mut module = Module::default();
    for Typed { identifier, metadata, .. } in actions.iter().filter(|action| action.metadata != Shape::Any) {
        let name = format!("{identifier}Metadata");
        if matches!(metadata, Shape::Object { .. }) {
            module.spelled(metadata, &name);
        } else {
            let (alias, kind) = (module.names.unique(name.clone()), module.spelled(metadata, &name));
            module.definitions += &format!("\n{alias}: typing.TypeAlias = {kind}\n");
        }
    }
    let listed = |action: &Typed<'_>| line("    ", action.description.as_deref(), &quoted(action.name));
    let names: String = actions.iter().map(listed).collect();
    format!("# {NOTICE}\n\nimport typing\n\nAction = typing.Literal[\n{names}]\n{}", module.definitions)
}

/// The dashes keep a description from being read as a directive, such as `type: ignore`.
fn line(indent: &str, description: Option<&str>, item: &str) -> String {
    let comment = description.map(|text| format!("  # -- {text}")).unwrap_or_default();
    format!("{indent}{item},{comment}\n")
}

#[derive(Default)]
struct Module {
    names: Names,
    definitions: String,
}

impl Module {
    /// Defines the `TypedDict`s that the type needs, under names that begin with `name`.
    fn spelled(&mut self, shape: &Shape, name: &str) -> String {
        match shape {
            Shape::Any => "typing.Any".into(),
            Shape::Null => "None".into(),
            Shape::Boolean => "bool".into(),
            Shape::Integer => "int".into(),
            Shape::Number => "float".into(),
            Shape::String => "str".into(),
            Shape::Choice(texts) => {
                format!("typing.Literal[{}]", texts.iter().map(|text| quoted(text)).collect::<Vec<_>>().join(", "))
            }
            Shape::List(item) => format!("list[{}]", self.spelled(item, name)),
            Shape::Map(value) => format!("dict[str, {}]", self.spelled(value, name)),
            Shape::Union(shapes) => shapes.iter().map(|one| self.spelled(one, name)).collect::<Vec<_>>().join(" | "),
            Shape::Object { fields, .. } => {
                let name = self.names.unique(name.to_owned());
                let lines: String = fields.iter().map(|field| self.field(field, &name)).collect();
                // Not as a class, since a key need not be an identifier.
                self.definitions +=
                    &format!("\n{name} = typing.TypedDict(\n    \"{name}\",\n    {{\n{lines}    }},\n)\n");
                name
            }
        }
    }

    fn field(&mut self, field: &Field, owner: &str) -> String {
        let kind = self.spelled(&field.shape, &format!("{owner}{}", pascal_case(&field.name)));
        let kind = if field.is_required { kind } else { format!("typing.NotRequired[{kind}]") };
        line("        ", field.description.as_deref(), &format!("{}: {kind}", quoted(&field.name)))
    }
}
