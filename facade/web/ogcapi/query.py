"""Query parameters. One declaration gives the parser, the OpenAPI entry and the known names."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from urllib.parse import parse_qsl

from facade.errors import BadRequest

T = TypeVar("T")
# What others add to an address: jQuery against caches, and the sites and mailers that count clicks.
_NOT_OURS = re.compile(
    r"_|(utm|mtm|pk|mc|hsa|gad)_\w+|\w+clid|[gw]braid|msclkid|igsh(id)?|mibextid|srsltid|li_fat_id"
    r"|mkt_tok|_g[al]|__?hs\w+|ref_src|trk",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Parameter(Generic[T]):
    """The declaration of one query parameter.

    `parse` raises ValueError. Repeats of a `joined` parameter are one comma-separated list. A
    `lazy` parameter is ignored, even if wrong, until something reads it.
    """

    name: str
    description: str
    schema: Mapping[str, Any]
    parse: Callable[[str], T]
    joined: bool = False
    lazy: bool = False
    required: bool = False


class Query:
    """The parsed parameters of one request, by their declarations.

    `forwarded` holds, by lower-case name, the parameters that some backend takes.
    """

    def __init__(
        self, text: str, known: Mapping[str, Parameter[Any]], forwardable: Iterable[str] = ()
    ) -> None:
        self._texts: dict[Parameter[Any], str] = {}
        self.forwarded: dict[str, str] = {}
        for name, value in parse_qsl(text, keep_blank_values=True):
            if parameter := known.get(name.lower()):
                self._add(parameter, value)
            elif name.lower() in forwardable:
                if self.forwarded.setdefault(name.lower(), value) != value:
                    raise BadRequest(f"{name} is given twice.", name)
            elif not _NOT_OURS.fullmatch(name):
                raise _unknown(name, [p.name for p in known.values()] + sorted(forwardable))
        self._values = {p: self._parsed(p) for p in self._texts if not p.lazy}
        for parameter in known.values():
            if parameter.required and parameter not in self._texts:
                raise BadRequest(f"{parameter.name} is required.", parameter.name)

    def __contains__(self, parameter: Parameter[Any]) -> bool:
        return parameter in self._texts

    def __getitem__(self, parameter: Parameter[T]) -> T | None:
        if parameter.lazy and parameter in self._texts:
            return self._parsed(parameter)
        return self._values.get(parameter)

    def as_given(self, only: Iterable[Parameter[Any]] | None = None) -> dict[str, str]:
        """The parameters as the client wrote them, for links that carry the request on."""
        chosen = self._texts if only is None else [p for p in only if p in self._texts]
        return {parameter.name: self._texts[parameter] for parameter in chosen} | self.forwarded

    def _add(self, parameter: Parameter[Any], value: str) -> None:
        before = self._texts.get(parameter)
        if before is not None and parameter.joined:
            value = f"{before},{value}"
        elif before is not None and before != value:
            raise BadRequest(f"{parameter.name} is given twice.", parameter.name)
        self._texts[parameter] = value

    def _parsed(self, parameter: Parameter[T]) -> T:
        try:
            return parameter.parse(self._texts[parameter])
        except ValueError as error:
            raise BadRequest(f"{parameter.name}: {error}.", parameter.name) from None


def _unknown(name: str, known: list[str]) -> BadRequest:
    name = name[:60]
    nearest = difflib.get_close_matches(name.lower(), known, 1, 0)
    hint = f"The nearest known one is {nearest[0]!r}." if nearest else "None is taken here."
    return BadRequest(f"Unknown parameter {name!r}. {hint}", name)
