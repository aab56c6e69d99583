"""The kinds of value that a spec's keys take, and what all its sections have in common."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, WithJsonSchema, model_validator

from diffgame_cli import limits
from diffgame_cli.wording import printable


class Formula(str):
    """Text in a field that takes numbers, as opposed to a name or a choice."""


def _formula(value: Any) -> Any:
    return Formula(value) if isinstance(value, str) else value


def _name(text: str) -> str:
    if not text.strip() or printable(text) != text or len(text) > limits.NAME_LENGTH:
        raise ValueError(f"a name must be 1 to {limits.NAME_LENGTH} printable characters")
    return text


def _choice(value: Any) -> Any:
    return value.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(value, str) else value


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _object(required: str, **properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": [required], "additionalProperties": False}


_NUMBER = {"type": ["number", "string"]}
_FILE = _object("file", file={"type": "string"}, key={"type": "string"})
_FLAT = {"type": "array", "items": _NUMBER}
_ROWS = {"type": "array", "items": _FLAT}
_BY_NAME = {"type": "object", "additionalProperties": _NUMBER}
_VECTOR = {"anyOf": [_NUMBER, _FLAT, _ROWS, _BY_NAME, _FILE]}
_MATRIX = {"anyOf": [_NUMBER, _FLAT, _ROWS, _object("diag", diag=_VECTOR), _FILE]}

Number = Annotated[Any, AfterValidator(_formula), WithJsonSchema(_NUMBER)]
Vector = Annotated[Any, AfterValidator(_formula), WithJsonSchema(_VECTOR)]
Matrix = Annotated[Any, AfterValidator(_formula), WithJsonSchema(_MATRIX)]
Values = Annotated[Any, AfterValidator(_formula), WithJsonSchema({"type": ["array", "string", "number"]})]
Name = Annotated[str, AfterValidator(_name)]
Names = Annotated[list[Name], BeforeValidator(as_list, json_schema_input_type=list[str] | str)]
AnyCase = BeforeValidator(_choice)
Tracking = Annotated[Literal["feedforward", "error"], AnyCase]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _drop_empty(cls, data: Any) -> Any:
        """Treat a key with no value as absent, except `constraints`, which means something even empty."""
        if isinstance(data, dict) and None in data.values():
            if data.get("constraints", True) is None:
                data = {**data, "constraints": {}}
            return {
                key: value for key, value in data.items() if value is not None or key not in cls.model_fields
            }
        return data
