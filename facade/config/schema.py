"""The JSON Schema of the settings file, as an editor sees it: before `${NAME}` is filled in."""

import ast
import inspect
from functools import cache
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from facade.config.backend import SHARED, BackendSettings
from facade.config.fields import one_or_many
from facade.config.loading import COLOURS
from facade.config.settings import Settings

_VARIABLE = r"\$\{\w+"
_BOOLEAN = "^(true|false|y|Y|yes|Yes|YES|n|N|no|No|NO|on|On|ON|off|Off|OFF)$"


def json_schema() -> JsonSchemaValue:
    """The keys and the kinds of their values. What depends on other keys is left to the start."""
    return Settings.model_json_schema(schema_generator=_AsWritten)


class _AsWritten(GenerateJsonSchema):
    """Adds the descriptions, and the looser forms that `loading` and `fields` take."""

    def generate(self, schema: CoreSchema, mode: JsonSchemaMode = "validation") -> JsonSchemaValue:
        return {"$schema": self.schema_dialect, **super().generate(schema, mode)}

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        found = super().model_schema(schema)
        model: type[BaseModel] = schema["cls"]
        found = {key: value for key, value in found.items() if key not in ("title", "description")}
        shared = _descriptions(BackendSettings)
        texts = {name: shared[name] for name in SHARED} | _descriptions(model)
        for name, field in model.model_fields.items():
            own = found["properties"][key := field.alias or name]
            default = own.pop("default", None)
            # A key without a value is dropped, except where that would open or show too much.
            if not (field.is_required() or key in ("access", "except", "area", "info", *COLOURS)):
                own = _either(own, {"type": "null"})
            if default not in (None, "", []) and not isinstance(default, dict):
                own["default"] = default
            found["properties"][key] = {"description": texts[name], **own}
        return found

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def function_before_schema(
        self, schema: core_schema.BeforeValidatorFunctionSchema
    ) -> JsonSchemaValue:
        found = super().function_before_schema(schema)
        is_loose = schema["function"]["function"] is one_or_many.func
        return _either(found["items"], found) if is_loose else found

    def dict_schema(self, schema: core_schema.DictSchema) -> JsonSchemaValue:
        values = _either(self.generate_inner(schema["values_schema"]), {"type": "null"})
        return {"type": "object", "additionalProperties": values}

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        found = super().str_schema(schema)
        found["type"] = ["string", "number"]  # 007 is a name.
        if "pattern" in found:  # Only durations and sizes have one.
            found |= _text(found["pattern"], "a number, with or without a unit")
        return found

    def int_schema(self, schema: core_schema.IntSchema) -> JsonSchemaValue:
        return _or_text(super().int_schema(schema), r"^\d+$", "a whole number")

    def float_schema(self, schema: core_schema.FloatSchema) -> JsonSchemaValue:
        return _or_text(super().float_schema(schema), r"^-?[\d.]+$", "a number")

    def bool_schema(self, schema: core_schema.BoolSchema) -> JsonSchemaValue:
        return _or_text(super().bool_schema(schema), _BOOLEAN, "true or false")

    def literal_schema(self, schema: core_schema.LiteralSchema) -> JsonSchemaValue:
        return _either({"enum": schema["expected"]}, {"type": "string", "pattern": _VARIABLE})

    def date_schema(self, schema: core_schema.DateSchema) -> JsonSchemaValue:
        return {"type": "string"} | _text(r"^\d{4}-\d\d-\d\d", "a date")


def _either(*forms: JsonSchemaValue) -> JsonSchemaValue:
    return {"anyOf": [one for f in forms for one in f.get("anyOf") or f.get("oneOf") or [f]]}


def _or_text(schema: JsonSchemaValue, pattern: str, meant: str) -> JsonSchemaValue:
    """The same value, or that in quotes."""
    return schema | {"type": [schema["type"], "string"]} | _text(pattern, meant)


def _text(pattern: str, meant: str) -> JsonSchemaValue:
    """Text like this, or from the environment. Editors show the message in place of the pattern."""
    return {"pattern": f"{pattern}|{_VARIABLE}", "patternErrorMessage": f"Must be {meant}."}


@cache
def _descriptions(model: type) -> dict[str, str]:
    """The texts under a section's fields. pydantic would read them at each start, slowly."""
    texts: dict[str, str] = {}
    for base in model.__mro__[::-1]:
        if not base.__module__.startswith(__package__):
            continue
        above: list[str] = []
        for node in ast.iter_child_nodes(ast.parse(inspect.getsource(base)).body[0]):
            match node:
                case ast.AnnAssign(target=ast.Name(id=name)):
                    above.append(name)
                case ast.Expr(value=ast.Constant(value=str(text))):
                    texts |= dict.fromkeys(above, " ".join(text.split()))
                    above = []
    return texts
