"""What is wrong with a setting, in the words of whoever writes YAML rather than in pydantic's."""

import difflib
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from facade.config.settings import Settings

# By pydantic's type of error, or else by that type's first word. None quotes the value.
_FAULTS = {
    "value_error": "{error}",
    "missing": "is required",
    "literal_error": "must be {expected}",
    "greater_than": "must be more than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than_equal": "must be at most {le}",
    "too_short": "must not be empty",
    "too_long": "takes at most {max_length} items",
    "string_too_short": "must not be empty",
    "invalid_key": "unknown key",
    "string": "must be text, not a list or keys",
    "path": "must be a path",
    "int": "must be a whole number",
    "float": "must be a number",
    "finite": "must be a number",
    "bool": "must be true or false",
    "tuple": "must be a list, in [ ] or with a - before each item",
    "dict": "expected names, each with a colon and its value",
    "date": "must be a date such as 2027-12-31",
    "datetime": "must be a date such as 2027-12-31",
    "ip": "must be an address, or a network such as 10.0.0.0/8",
    "byte": "must be a size, such as 500MB or 2.5GB",
}
# The steps that pydantic adds to a location, for a key and for the forms of a value.
_NO_KEYS = ("[key]", "[keys]", "[file]")


def fault_of(error: ErrorDetails) -> str:
    """What is wrong with a value, without its place."""
    kind = error["type"]
    wording = _FAULTS.get(kind) or _FAULTS.get(kind.partition("_")[0], "cannot take this value")
    context = error.get("ctx", {}).items()
    return wording.format_map({k: f"{v:g}" if isinstance(v, float) else v for k, v in context})


def explained(errors: ValidationError) -> str:
    """A line for each fault in the settings, which starts with the key."""
    return "\n".join(dict.fromkeys(map(_line, errors.errors())))


def _line(error: ErrorDetails) -> str:
    kind, fault = error["type"], fault_of(error)
    location = [part for part in error["loc"] if part not in _NO_KEYS]
    if kind == "extra_forbidden":
        nearest = difflib.get_close_matches(str(location[-1]), _keys_at(location[:-1]), 1, 0)
        fault = f"unknown key; the nearest is {nearest[0]!r}"
    elif kind == "model_type":
        fault = f"expected keys and values ({', '.join(_keys_at(location)[:4])} ...)"
    elif kind == "missing" and isinstance(location[-1], int):
        location, fault = location[:-1], "needs four numbers: west, south, east, north"
    elif kind.startswith("date"):
        location.pop()  # Which of the two kinds was tried.
    return f"{'.'.join(map(str, location))}: {fault}".removeprefix(": ")


def _keys_at(location: list[str | int]) -> list[str]:
    kind: Any = Settings
    for part in location:
        if get_origin(kind) in (dict, tuple):
            kind = get_args(kind)[get_origin(kind) is dict]
        else:
            kind = _section(kind).model_fields[str(part)].annotation
    return [field.alias or name for name, field in _section(kind).model_fields.items()]


def _section(kind: Any) -> type[BaseModel]:
    """The first model that an annotation allows."""
    kinds = [kind]
    while not (isinstance(kinds[0], type) and issubclass(kinds[0], BaseModel)):
        kinds = [*get_args(kinds[0]), *kinds[1:]]
    return kinds[0]
