"""Blueprints that know each operation's parameters, for the parser and for OpenAPI."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from flask import Blueprint, Response, request

from facade.web.context import engine
from facade.web.ogcapi.map_origin import MapOrigin
from facade.web.ogcapi.negotiation import DOCUMENT_FORMATS
from facade.web.ogcapi.parameters import COLLECTIONS, FORMAT, STYLES, Parameters
from facade.web.ogcapi.query import Query

View = Callable[..., Response]
V = TypeVar("V", bound=View)

_COLLECTION = "/collections/<collection_id>"
# The path of each map, the start of its operation ids, and its own parameters.
# Those without an id are the drafts' aliases, which OpenAPI leaves out.
_MAP_ORIGINS: list[tuple[str, str | None, Parameters]] = [
    ("/map", "dataset", (COLLECTIONS, STYLES)),
    ("/styles/<style_id>/map", "dataset.style", (COLLECTIONS,)),
    (f"{_COLLECTION}/map", "collection", (STYLES,)),
    (f"{_COLLECTION}/styles/<style_id>/map", "collection.style", ()),
    ("/maps", None, (COLLECTIONS, STYLES)),
    (f"{_COLLECTION}/map/<style_id>", None, ()),
]
_VECTOR_ORIGINS: list[tuple[str, str | None, Parameters]] = [
    ("", "dataset", (COLLECTIONS,)),
    (_COLLECTION, "collection", ()),
]


@dataclass(frozen=True)
class Operation:
    """One GET operation of the OGC API, as OpenAPI describes it.

    With `takes_vendor_parameters`, it also takes those that the backends' `forward_params` name.
    """

    path: str
    id: str | None
    summary: str
    parameters: Parameters
    formats: tuple[str, ...]
    tag: str
    takes_vendor_parameters: bool = False


class ApiBlueprint(Blueprint):
    """A blueprint whose routes declare their parameters and formats.

    Its views get the parsed query first, and then the path's variables.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, __name__)
        self.operations: list[Operation] = []

    def operation(
        self,
        path: str,
        operation_id: str | None,
        summary: str,
        parameters: Parameters = (),
        formats: tuple[str, ...] = DOCUMENT_FORMATS,
        *,
        takes_vendor_parameters: bool = False,
    ) -> Callable[[V], V]:
        """A decorator that adds a view at one path. Without an id, OpenAPI leaves it out."""

        def register(view: V) -> V:
            described = path, operation_id, summary, parameters, formats, self.name
            self._add(Operation(*described, takes_vendor_parameters), view)
            return view

        return register

    def under_each_origin(
        self,
        path: str,
        suffix: str,
        summary: str,
        parameters: Parameters,
        formats: tuple[str, ...],
        *,
        vector: bool = False,
    ) -> Callable[[V], V]:
        """A decorator that adds a view under the dataset, each collection and each style.

        The view gets the `MapOrigin` after the query.
        """

        def register(view: V) -> V:
            def resolved(query: Query, **variables: Any) -> Response:
                ids = variables.pop("collection_id", None), variables.pop("style_id", None)
                return view(query, MapOrigin.of(query, *ids, vector=vector), **variables)

            for start, name, own in _VECTOR_ORIGINS if vector else _MAP_ORIGINS:
                operation_id = name and f".{name}.{suffix}"
                operation = Operation(
                    start + path, operation_id, summary, own + parameters, formats, self.name, True
                )
                self._add(operation, resolved)
            return view

        return register

    def _add(self, operation: Operation, view: View) -> None:
        operation = replace(operation, parameters=(*operation.parameters, FORMAT))
        known = {parameter.name.lower(): parameter for parameter in operation.parameters}

        def parsed(**variables: Any) -> Response:
            vendor = (
                engine().settings.forwarded_parameters if operation.takes_vendor_parameters else ()
            )
            return view(
                Query(request.query_string.decode(errors="replace"), known, vendor), **variables
            )

        self.add_url_rule(operation.path, f"operation{len(self.operations)}", parsed)
        self.operations.append(operation)
