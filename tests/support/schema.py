"""The keys of the settings, by their JSON Schema."""

from facade.config.schema import json_schema

SCHEMA = json_schema()


def key_paths(schema=SCHEMA, path=(), within=()):
    """Each key, as the names that lead to it."""
    if (name := schema.get("$ref", "").rpartition("/")[2]) and name not in within:
        yield from key_paths(SCHEMA["$defs"][name], path, (*within, name))
    for form in schema.get("anyOf", []) + schema.get("oneOf", []):
        yield from key_paths(form, path, within)
    inner = dict(schema.get("properties", {}))
    if isinstance(schema.get("additionalProperties"), dict):
        inner["/old" if path[-1] == "paths" else "NAME"] = schema["additionalProperties"]
    for key, each in inner.items():
        yield (*path, key)
        yield from key_paths(each, (*path, key), within)
