#!/usr/bin/env python3
"""Writes both clients' types from docs/openapi.json. With --check, it only says whether they are up to date."""

import argparse
import json
import keyword
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from textwrap import wrap
from typing import Any, ClassVar, NamedTuple

Schema = dict[str, Any]
CLIENTS = Path(__file__).resolve().parent
NOTICE = "Generated from docs/openapi.json by clients/generate_types.py. Do not edit."


class Field(NamedTuple):
    name: str
    type: str
    is_required: bool
    description: str


def pascal_case(name: str) -> str:
    return "".join(word[:1].upper() + word[1:] for word in re.split(r"[^A-Za-z0-9]", name))


class Language:
    """Walks the schemas. A subclass spells the types."""

    header: str
    anything: str
    scalars: ClassVar[dict[str, str]]
    literal_of: str
    list_of: str
    map_of: str

    def __init__(self, schemas: dict[str, Schema]) -> None:
        self.schemas = schemas
        self.declarations: list[str] = []

    def comment(self, text: str, indent: str = "") -> str:
        raise NotImplementedError

    def structure(self, name: str, fields: list[Field]) -> str:
        raise NotImplementedError

    def alias(self, name: str, type: str) -> str:
        raise NotImplementedError

    def module(self) -> str:
        for name, schema in sorted(self.schemas.items()):
            self.declare(pascal_case(name), schema)
        return "\n".join([self.comment(NOTICE) + self.header, *self.declarations])

    def declare(self, name: str, schema: Schema) -> None:
        if properties := sorted(self.properties(schema), key=lambda found: found[0]):
            fields = {
                key: Field(key, self.type(name + pascal_case(key), value), is_required, value.get("description", ""))
                for key, value, is_required in properties
            }
            text = self.structure(name, list(fields.values()))
        else:
            text = self.alias(name, self.type(name, schema))
        self.declarations.append(self.comment(schema.get("description", "")) + text)

    def properties(self, schema: Schema) -> Iterator[tuple[str, Schema, bool]]:
        for part in schema.get("allOf", []):
            yield from self.properties(self.schemas[part["$ref"].split("/")[-1]] if "$ref" in part else part)
        for key, value in schema.get("properties", {}).items():
            yield key, value if isinstance(value, dict) else {}, key in schema.get("required", [])

    def type(self, name: str, schema: Schema | bool) -> str:
        """`name` is for an object that the document leaves unnamed."""
        if isinstance(schema, bool):
            return self.anything
        if "$ref" in schema:
            return pascal_case(schema["$ref"].split("/")[-1])
        if choices := schema.get("oneOf") or schema.get("anyOf"):
            return " | ".join(self.type(f"{name}{number}", choice) for number, choice in enumerate(choices, 1))
        kind = schema.get("type", "")
        if isinstance(kind, list):
            return " | ".join(self.type(name, schema | {"type": one}) for one in kind)
        if kind == "string" and "enum" in schema:
            return " | ".join(self.literal_of.format(json.dumps(word)) for word in schema["enum"] if word is not None)
        if kind in self.scalars:
            return self.scalars[kind]
        if kind == "array":
            return self.list_of.format(self.type(f"{name}Item", schema.get("items", True)))
        if any(self.properties(schema)):
            self.declare(name, schema)
            return name
        if kind == "object":
            return self.map_of.format(self.type(f"{name}Value", schema.get("additionalProperties", True)))
        return self.anything


class TypeScript(Language):
    header = ""
    anything = "unknown"
    scalars: ClassVar = dict(string="string", integer="number", number="number", boolean="boolean", null="null")
    literal_of = "{}"
    list_of = "Array<{}>"
    map_of = "{{ [key: string]: {} }}"

    def comment(self, text: str, indent: str = "") -> str:
        lines = f"\n{indent} * ".join(wrap(text.replace("*/", "*\\/"), 110))
        return f"{indent}/** {lines} */\n" if lines else ""

    def structure(self, name: str, fields: list[Field]) -> str:
        def line(field: Field) -> str:
            key = field.name if field.name.isidentifier() else json.dumps(field.name)
            return f"{self.comment(field.description, '  ')}  {key}{'' if field.is_required else '?'}: {field.type};\n"

        return f"export type {name} = {{\n{''.join(map(line, fields))}}};\n"

    def alias(self, name: str, type: str) -> str:
        return f"export type {name} = {type};\n"


class Python(Language):
    header = "# ruff: noqa\n# fmt: off\nfrom __future__ import annotations\n\nimport typing as t\n"
    anything = "t.Any"
    scalars: ClassVar = dict(string="str", integer="int", number="float", boolean="bool", null="None")
    literal_of = "t.Literal[{}]"
    list_of = "list[{}]"
    map_of = "dict[str, {}]"

    def comment(self, text: str, indent: str = "") -> str:
        return "".join(f"{indent}# {line}\n" for line in wrap(text, 110))

    def structure(self, name: str, fields: list[Field]) -> str:
        fits_class = all(field.name.isidentifier() and not keyword.iskeyword(field.name) for field in fields)

        def line(field: Field) -> str:
            type = field.type if field.is_required else f"t.NotRequired[{field.type}]"
            entry = f"{field.name}: {type}" if fits_class else f"{field.name!r}: {type!r},"
            return f"{self.comment(field.description, '    ')}    {entry}\n"

        body = "".join(map(line, fields))
        return (
            f"class {name}(t.TypedDict):\n{body}" if fits_class else f"{name} = t.TypedDict({name!r}, {{\n{body}}})\n"
        )

    def alias(self, name: str, type: str) -> str:
        # In quotes, since it may name a type that comes later.
        return f"{name}: t.TypeAlias = {type!r}\n"


def schemas_of(document: Schema) -> dict[str, Schema]:
    """The named schemas, and the parameters of a search as one more."""
    parameters = document["paths"]["/v1/audit/events"]["get"]["parameters"]
    query = {
        parameter["name"]: parameter["schema"] | {"description": parameter.get("description", "")}
        for parameter in parameters
        if parameter.get("in") == "query"
    }
    return {**document["components"]["schemas"], "EventQuery": {"properties": query}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    only_checks = parser.parse_args().check
    schemas = schemas_of(json.loads((CLIENTS.parent / "docs/openapi.json").read_bytes()))
    for path, language in [("node/src/api.ts", TypeScript), ("python/src/indelible_client/api.py", Python)]:
        text = language(schemas).module().encode()
        if not only_checks:
            (CLIENTS / path).write_bytes(text)
        elif (CLIENTS / path).read_bytes() != text:
            sys.exit(f"clients/{path} does not match docs/openapi.json: run clients/generate_types.py")


if __name__ == "__main__":
    main()
