//! As much of a JSON Schema as types can say. What they cannot say is left open, and only the server checks it.

use serde_json::Value;

use super::comment;

#[derive(PartialEq)]
pub enum Shape {
    Any,
    Null,
    Boolean,
    Integer,
    Number,
    String,
    /// One of these strings.
    Choice(Vec<String>),
    List(Box<Shape>),
    Map(Box<Shape>),
    /// `is_open` only if the schema provides for further fields, so that a misspelt one is caught.
    Object {
        fields: Vec<Field>,
        is_open: bool,
    },
    Union(Vec<Shape>),
}

#[derive(PartialEq)]
pub struct Field {
    pub name: String,
    pub description: Option<String>,
    pub is_required: bool,
    pub shape: Shape,
}

impl Shape {
    pub fn of(schema: &Value) -> Self {
        read(schema, schema)
    }
}

fn read(schema: &Value, root: &Value) -> Shape {
    let list = |keyword: &str| schema[keyword].as_array().map(Vec::as_slice);
    let has_fields = schema["properties"].is_object();
    if let Some(values) = schema.get("const").map(std::slice::from_ref).or(list("enum")) {
        return among(values);
    }
    if !has_fields {
        if let Some(part) = schema["$ref"].as_str().and_then(|reference| root.pointer(reference.strip_prefix('#')?)) {
            return read(part, root);
        } else if let Some(branches) = list("anyOf").or(list("oneOf")).or(list("allOf").filter(|all| all.len() == 1)) {
            let shape = union(branches.iter().map(|branch| read(branch, root)));
            if shape != Shape::Any {
                return shape;
            }
        }
    }
    match &schema["type"] {
        Value::String(kind) => of_type(kind, schema, root),
        Value::Array(kinds) => union(kinds.iter().filter_map(Value::as_str).map(|kind| of_type(kind, schema, root))),
        _ if has_fields || list("required").is_some() => object(schema, root),
        _ => Shape::Any,
    }
}

fn of_type(kind: &str, schema: &Value, root: &Value) -> Shape {
    match kind {
        "null" => Shape::Null,
        "boolean" => Shape::Boolean,
        "integer" => Shape::Integer,
        "number" => Shape::Number,
        "string" => Shape::String,
        "array" if schema.get("prefixItems").is_some() => Shape::List(Box::new(Shape::Any)),
        "array" => Shape::List(Box::new(read(&schema["items"], root))),
        _ => object(schema, root),
    }
}

fn object(schema: &Value, root: &Value) -> Shape {
    let required: Vec<_> = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
    let described = schema["properties"].as_object().into_iter().flatten().map(|(name, part)| (name.as_str(), part));
    let undescribed = required.iter().filter(|name| schema["properties"].get(name).is_none());
    let field = |(name, part): (&str, &Value)| Field {
        name: name.to_owned(),
        description: part["description"].as_str().map(comment),
        is_required: required.contains(&name),
        shape: read(part, root),
    };
    let fields: Vec<_> = described.chain(undescribed.map(|name| (*name, &Value::Null))).map(field).collect();
    let others = &schema["additionalProperties"];
    let may_add_fields = ["patternProperties", "$ref", "allOf", "anyOf", "oneOf", "if", "dependentSchemas"];
    let adds_fields = may_add_fields.iter().any(|keyword| schema.get(keyword).is_some());
    match fields.is_empty() {
        true => Shape::Map(Box::new(if adds_fields { Shape::Any } else { read(others, root) })),
        false => Shape::Object { fields, is_open: adds_fields || others.is_object() || *others == true },
    }
}

fn among(values: &[Value]) -> Shape {
    let texts: Vec<_> = values.iter().filter_map(Value::as_str).map(String::from).collect();
    let others = values.iter().filter_map(|value| match value {
        Value::String(_) => None,
        Value::Null => Some(Shape::Null),
        Value::Bool(_) => Some(Shape::Boolean),
        Value::Number(number) => Some(if number.is_f64() { Shape::Number } else { Shape::Integer }),
        _ => Some(Shape::Any),
    });
    union((!texts.is_empty()).then_some(Shape::Choice(texts)).into_iter().chain(others))
}

fn union(shapes: impl Iterator<Item = Shape>) -> Shape {
    let mut distinct = Vec::new();
    for shape in shapes.flat_map(|shape| if let Shape::Union(inner) = shape { inner } else { vec![shape] }) {
        if !distinct.contains(&shape) {
            distinct.push(shape);
        }
    }
    match distinct.len() {
        2.. if !distinct.contains(&Shape::Any) => Shape::Union(distinct),
        1 => distinct.remove(0),
        _ => Shape::Any,
    }
}
