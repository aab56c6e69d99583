"""The JSON Schema of specs. It accepts whatever the program accepts, as an editor's YAML parser sees it.

To the program every scalar is text, so `name: 2024` is a name, and a key with nothing after it is absent.
"""

import re
from typing import Any

from diffgame_cli.spec.parsing.schema import Root

SCHEMA_KEY = "$schema"  # by which a JSON file names its schema
_TRUTH_WORDS = ["true", "false", "yes", "no", "on", "off", "t", "f", "y", "n", "0", "1"]


def json_schema() -> dict[str, Any]:
    schema: dict[str, Any] = _widened(Root.model_json_schema())
    schema["properties"][SCHEMA_KEY] = {"type": "string", "description": "Where an editor finds this schema."}
    return {SCHEMA_KEY: "https://json-schema.org/draft/2020-12/schema", **schema}


def _widened(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_widened(option) for option in schema]
    if not isinstance(schema, dict):
        return schema
    schema = dict(schema)
    for key in {"anyOf", "items", "additionalProperties"} & schema.keys():
        schema[key] = _widened(schema[key])
    if "$defs" in schema:
        schema["$defs"] = {name: _widened(section) for name, section in schema["$defs"].items()}
    if "properties" in schema:
        required = schema.get("required", ())
        schema["properties"] = {
            key: _widened(value) if key in required else _or_empty(_widened(value))
            for key, value in schema["properties"].items()
        }
    kind = schema.get("type")
    if "enum" in schema:  # the exact choices stay, for an editor to offer
        del schema["type"]
        choices = schema.pop("enum")
        schema["anyOf"] = [{"enum": choices}, _in_any_case(choices)]
    elif kind == "boolean":
        schema["anyOf"] = [{"type": schema.pop("type")}, {"enum": [0, 1]}, _in_any_case(_TRUTH_WORDS)]
    elif kind == "string" or kind == ["number", "string"]:
        schema["type"] = ["string", "number", "boolean"]
    return schema


def _or_empty(schema: dict[str, Any]) -> dict[str, Any]:
    notes: dict[str, Any] = {key: schema[key] for key in ("title", "description", "default") if key in schema}
    keywords = {key: value for key, value in schema.items() if key not in notes}
    options = keywords["anyOf"] if list(keywords) == ["anyOf"] else [keywords]
    empty = {"type": "null"}
    return {**notes, "anyOf": [*(option for option in options if option != empty), empty]}


def _in_any_case(words: list[str]) -> dict[str, str]:
    """Return the schema of these words in any letter case, for which its patterns have no flag."""
    either = re.sub(
        "[a-z]", lambda letter: f"[{letter[0]}{letter[0].upper()}]", "|".join(words).replace("-", "~")
    )
    return {"type": "string", "pattern": rf"^\s*({either.replace('~', '[-_ ]')})\s*$"}
