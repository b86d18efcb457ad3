"""The default of a WMTS dimension: as it is published, and as it fills a template."""

from dataclasses import replace

from facade.model.dimension import Dimension

# What fills a placeholder that nothing is known of.
DEFAULT = "default"
# Words for no value, which a server writes so that a path has no empty segment.
NO_VALUE = ("_empty", "_null")


def without_blanks(stated: Dimension) -> Dimension:
    """The dimension without the words that stand for no value."""
    values = tuple(value for value in stated.values if value not in NO_VALUE)
    default = "" if stated.default in NO_VALUE else stated.default
    return replace(stated, values=values, default=default)


def placeholder_value(stated: Dimension, published: Dimension | None) -> str | None:
    """What a template gets when no value is asked for; None if the server gives none."""
    if published is None:
        return stated.default
    if stated.default is None:
        return published.last.spelling
    return _as_listed(published, stated.default)


def _as_listed(dimension: Dimension, text: str) -> str:
    """The list's spelling of a time or a number, which is the one that names a folder."""
    # Most are found without parsing the list, which is slow.
    if not text or "/" in text or any(text in item.split("/") for item in dimension.values):
        return text
    alone = replace(dimension, values=(text,))
    if alone.kind == "text" or alone.kind != dimension.kind:
        return text
    point = alone.first.point
    listed = filter(None, (run.at_or_before(point) for run in dimension.runs))
    return next((value.spelling for value in listed if value.point == point), text)
