"""The key-value pairs of a WMS or WMTS request."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar
from urllib.parse import parse_qsl, urlencode

from facade.errors import BadRequest, RequestError

T = TypeVar("T")
INVALID, BAD_DIMENSION = "InvalidParameterValue", "InvalidDimensionValue"
_NAMES_IN_WMS_1_0 = {
    "capabilities": "getcapabilities",
    "map": "getmap",
    "feature_info": "getfeatureinfo",
}


class KvpError(BadRequest):
    """A wrong parameter, with the exception code that WMS and WMTS have for it."""

    def __init__(self, parameter: str, detail: str, code: str = INVALID) -> None:
        super().__init__(f"{parameter.upper()}: {detail}.", parameter.upper())
        self.code = code

    @classmethod
    def of(cls, error: RequestError, code: str = INVALID) -> "KvpError":
        """Another error about a parameter, as one of these."""
        name = error.parameter or ""
        return cls(name, str(error).removeprefix(f"{name}: ").removesuffix("."), code)


class Kvp:
    """The parameters of a WMS or WMTS request.

    Names are asked for in lower case. A blank value counts as none, and its name is in `blank`.
    Of a repeated name the last counts, as clients append their request to a pasted address.
    """

    def __init__(self, query: str) -> None:
        pairs = parse_qsl(query, keep_blank_values=True)
        latest = {name.strip().lower(): value for name, value in pairs}
        self._values = {name: value for name, value in latest.items() if value.strip()}
        self._read: set[str] = set()
        self.blank = latest.keys() - self._values.keys()

    @classmethod
    def of(cls, values: Mapping[str, str]) -> "Kvp":
        return cls(urlencode(values))

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def get(self, name: str) -> str:
        """The value; blank if there is none."""
        self._read.add(name)
        return self._values.get(name, "")

    def optional(self, name: str, parse: Callable[[str], T], code: str = INVALID) -> T | None:
        """The parsed value, or None. Raises KvpError with `code`."""
        return self.required(name, parse, code) if name in self else None

    def required(self, name: str, parse: Callable[[str], T], code: str = INVALID) -> T:
        """The parsed value. Raises KvpError, with `code` if it cannot be parsed."""
        if name not in self:
            raise KvpError(name, "a value is required", "MissingParameterValue")
        try:
            return parse(self.get(name))
        except ValueError as error:
            raise KvpError(name, str(error), code) from None

    @property
    def unread(self) -> list[str]:
        """The names whose values nothing has asked for."""
        return [name for name in self._values if name not in self._read]

    @property
    def operation(self) -> str:
        """REQUEST, in lower case and by its present name."""
        name = self.get("request").strip().lower()
        return _NAMES_IN_WMS_1_0.get(name, name)


def list_items(text: str) -> list[str]:
    """The items of a comma-separated list, without the spaces around them."""
    return [item.strip() for item in text.split(",")]
