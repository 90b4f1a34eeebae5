use super::{
    NOTICE, Typed, quoted,
    shape::{Field, Shape},
};

pub fn write(actions: &[Typed<'_>]) -> String {
    let entry = |action: &Typed<'_>| {
        let metadata = match &action.metadata {
            Shape::Any => "Record<string, unknown>".into(),
            shape => spelled(shape, "  "),
        };
        member(action.description.as_deref(), &quoted(action.name), &metadata, "  ")
    };
    let entries: String = actions.iter().map(entry).collect();
    format!(
        "// {NOTICE}

/** Each action, with the type of its metadata. */
export interface Actions {{
{entries}}}

export type Action = keyof Actions;
"
    )
}

fn member(description: Option<&str>, key: &str, kind: &str, indent: &str) -> String {
    let comment = description.map(|text| format!("{indent}/** {text} */\n")).unwrap_or_default();
    format!("{comment}{indent}{key}: {kind};\n")
}

fn spelled(shape: &Shape, indent: &str) -> String {
    match shape {
        Shape::Any => "unknown".into(),
        Shape::Null => "null".into(),
        Shape::Boolean => "boolean".into(),
        Shape::Integer | Shape::Number => "number".into(),
        Shape::String => "string".into(),
        Shape::Choice(texts) => texts.iter().map(|text| quoted(text)).collect::<Vec<_>>().join(" | "),
        Shape::List(item) => format!("ReadonlyArray<{}>", spelled(item, indent)),
        Shape::Map(value) => format!("Record<string, {}>", spelled(value, indent)),
        Shape::Union(shapes) => shapes.iter().map(|one| spelled(one, indent)).collect::<Vec<_>>().join(" | "),
        Shape::Object { fields, is_open } => {
            let inner = format!("{indent}  ");
            let line = |field: &Field| {
                let key = quoted(&field.name) + if field.is_required { "" } else { "?" };
                member(field.description.as_deref(), &key, &spelled(&field.shape, &inner), &inner)
            };
            let others = is_open.then(|| member(None, "[other: string]", "unknown", &inner));
            format!("{{\n{}{indent}}}", fields.iter().map(line).chain(others).collect::<String>())
        }
    }
}
