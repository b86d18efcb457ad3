"""From what a client says about styles and dimensions to a selection for each collection."""

import html
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from facade.backends.capabilities.dimensions import wms_key
from facade.backends.dialects import CAREFUL
from facade.backends.http.client import RequestContext
from facade.backends.http.exchange import ClientHeaders
from facade.backends.http.freshness import Validators
from facade.cache.entry import digest_of
from facade.catalog.caller import Caller
from facade.catalog.collection import DEFAULT_STYLE, Adoption, Collection, LayerCollection
from facade.errors import BadRequest, RequestError
from facade.model.dimension import Dimension, DimensionChoice
from facade.model.layer import Layer, StyledLayer
from facade.model.times import rfc3339, time_span
from facade.render.subsets import SubsetTerm

# Vendors' parameters that can list a value for each layer. The group matches a separator.
_SEPARATORS = {
    "cql_filter": re.compile(r"'[^']*'|SRID=\d+;|(;)", re.IGNORECASE),
    "viewparams": re.compile(r"\\.|(,)"),
    "filter": re.compile(r"(?<=[>(]\))()(?=\([<)])"),
}
PER_LAYER_PARAMETERS = frozenset(_SEPARATORS)
_FUNCTION_IN_XML = re.compile(r"""\bname\s*=\s*["']\s*([^"'\s]+)""", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class LayerSelection:
    """A collection as one request draws it.

    It has its style (the backend's name), a choice for each of its dimensions, and those of the
    client's parameters and headers that its backend takes. `moving` says that the same request may
    get another time later, as it asks for the default or the latest. `unlisted` are the values that
    its WMS is sent for dimensions that it does not advertise. `left_out` are the request's other
    collections that have nothing at the asked values yet. `has_asked_values` says that the client
    chose any value, and `may_be_empty` that it is left out too if its server has nothing there.
    `adoptions` are those of its collection that are still to be tried.
    """

    collection: LayerCollection
    style: str | None = None
    choices: tuple[tuple[Dimension, DimensionChoice], ...] = ()
    parameters: tuple[tuple[str, str], ...] = ()
    headers: ClientHeaders = ()
    moving: bool = False
    unlisted: tuple[tuple[str, str], ...] = ()
    left_out: tuple[LayerCollection, ...] = ()
    has_asked_values: bool = False
    may_be_empty: bool = False
    adoptions: tuple[Adoption, ...] = ()

    @property
    def is_turned(self) -> bool:
        """Whether a forwarded ANGLE has the server turn each picture around its middle."""
        return any(_turns(*parameter) for parameter in self.parameters)

    def identity(self, *, former: bool = False) -> str:
        """All that changes the picture, for cache keys. A default counts as what it is today.

        The `former` one also has the settings of the backend's other layers.
        """
        collection = self.collection
        settings = collection.backend.fingerprints.whole if former else collection.fingerprint
        varying = [
            [d.name, _keyed_value(d, c), str(c.first), str(c.last)]
            for d, c in self.choices
            if c.sent or not d.of_members  # Stored keys of groups name no members' defaults.
        ]
        varying += map(list, (*self.parameters, *self.headers))
        varying += [[name, value, "unlisted"] for name, value in self.unlisted]
        head = f"{settings}\n{collection.layer.name}\n{self.style or ''}\n"
        return head + json.dumps(varying) if varying else head

    @property
    def has_former_identity(self) -> bool:
        return self.collection.fingerprint != self.collection.backend.fingerprints.whole

    @property
    def definition(self) -> str:
        """The collection's definition, with the defaults that `identity` does not name."""
        collection = self.collection
        unnamed = [
            d.default or f"{d.values[0]}/{d.values[-1]}"
            for dimension, choice in self.choices
            if choice.sent is None and (dimension.of_members or dimension.kind == "text")
            for layer in (collection.layer, *collection.descendants)
            for d in layer.dimensions
            if d.name.lower() == dimension.name.lower() and d.values
        ]
        return digest_of(collection.definition, *unnamed)[:16] if unnamed else collection.definition

    @property
    def is_personal(self) -> bool:
        """Whether the backend decides, by the client's headers, who may see it."""
        return bool(self.collection.backend.settings.forward_headers)

    @property
    def time(self) -> tuple[Dimension, DimensionChoice] | None:
        """The time dimension and its choice, if the collection has one."""
        return next((pair for pair in self.choices if pair[0].name == "time"), None)

    @property
    def has_unkeyed_time(self) -> bool:
        """Whether `identity` stays the same when the default time moves on."""
        return bool(self.time and self.time[0].of_members and not self.time[1].sent)

    @property
    def is_told_its_time(self) -> bool:
        """Whether the server is sent a time, and draws just that."""
        time = self.time
        return bool(time and (time[1].sent or time[1].pin) and not time[0].nearest)

    def pinned(self) -> "LayerSelection":
        """The selection, with the default time sent to the server, as a stored tile needs it."""
        return replace(self, choices=tuple((d, d.pinned(choice)) for d, choice in self.choices))

    def styled_layer(self, layer: Layer, *, pinned: bool = True) -> StyledLayer | None:
        """The selection in the terms of one of its sources; None if that one cannot draw it."""
        if self.style and all(style.name != self.style for style in layer.styles):
            return None
        if self.unlisted and layer.tiles:
            return None
        values = list(self.unlisted)
        for dimension, choice in self.choices:
            own = next(
                (d for d in layer.dimensions if d.name.lower() == dimension.name.lower()), None
            )
            if own is None:
                if choice.sent is None or choice.assumed:
                    continue
                return None
            same = choice if own is dimension else _translated(choice, dimension, own)
            if same is None:
                return None
            if same.sent is not None:
                values.append((own.name, same.sent))
            elif same.pin and pinned:
                values.append((own.name, same.pin))
        return StyledLayer(layer, self.style, tuple(values), self.parameters)

    def as_keyed(self, styled_layer: StyledLayer) -> StyledLayer:
        """The styled layer as a tile's key has it: without a time that we send for a default."""
        if not (styled_layer.dimensions and self.time):
            return styled_layer
        if self.time[1].assumed:
            others = tuple(pair for pair in styled_layer.dimensions if pair[0] != "time")
            return replace(styled_layer, dimensions=others)
        return self.styled_layer(styled_layer.layer, pinned=False) or styled_layer


def request_context(
    layers: Sequence[LayerSelection], caller: Caller, validators: Validators = ()
) -> RequestContext:
    """The context of one backend request for these layers."""
    names = frozenset([layer.collection.layer.name for layer in layers])
    return RequestContext(caller, layers[0].headers, names, validators)


def time_of(layers: Sequence[LayerSelection]) -> str:
    """The instant or interval that the layers show; blank if they have none, or it is not known."""
    choices = [layer.time[1] for layer in layers if layer.time]
    if not (choices and all(choice.is_known for choice in choices)):
        return ""
    return time_span(rfc3339(end) for choice in choices for end in (choice.first, choice.last))


def _keyed_value(dimension: Dimension, choice: DimensionChoice) -> str | None:
    """The value in a cache key. A default counts as no value, even if the server is sent it."""
    if not choice.assumed:
        return choice.sent
    return "" if choice.sent is None and dimension.name == "time" and dimension.default else None


def _translated(
    choice: DimensionChoice, origin: Dimension, other: Dimension
) -> DimensionChoice | None:
    """The same values, as another service of the same backend spells them."""
    if origin.kind != other.kind:
        return None
    if origin.kind == "text":
        word = choice.sent or origin.default
        return DimensionChoice(word, choice.first, choice.last) if word in other.values else None
    if "," in (choice.sent or "") or origin.calendar != other.calendar:
        return None
    ends = choice.first, choice.last
    try:
        written = map(rfc3339 if origin.kind == "time" else str, ends)
        candidates = [other.choose_default(), other.choose_between(*written)]
    except ValueError:
        return None
    # An asked value is always sent: the server's default may have moved on since we read it.
    is_asked = choice.sent is not None and not choice.assumed
    return next((c for c in candidates[is_asked:] if (c.first, c.last) == ends), None)


def style_name(collection: Collection, style_id: str | None) -> str | None:
    """The backend's name for a style. Raises KeyError."""
    if not style_id or (style_id == DEFAULT_STYLE and style_id not in collection.styles):
        return None
    return collection.styles[style_id].name or None


def select(
    styled: Sequence[tuple[Collection, str | None]],
    terms: Mapping[str, SubsetTerm] | None = None,
    parameters: Mapping[str, str] | None = None,
    headers: ClientHeaders = (),
    wms_values: Mapping[str, str] | None = None,
) -> tuple[LayerSelection, ...]:
    """The selection for each collection and style. `terms` and `parameters` are by lower-case name.

    A composed collection gives one for each member, and a group may give one for each layer.
    A collection with nothing at the asked values is left out, as long as another one has.
    `wms_values` are the dimension values of a WMS request, as it wrote them. Given those, a WMS
    backend is sent all that the client sent, and nothing else.
    """
    terms, parameters = terms or {}, parameters or {}
    selections, failures, answered = [], dict[str, RequestError](), set[str]()
    left_out = []
    parts = [
        (position, *part)
        for position, (whole, style) in enumerate(styled)
        for member, its_style in whole.members_in(style)
        for part in member.apart_for(terms, its_style)
    ]
    for position, collection, style in parts:
        as_sent = wms_values is not None and collection.maps is not None
        choices, moving = [], False
        for dimension in collection.layer.dimensions:
            name = dimension.name.lower()
            term = terms.get(name)
            try:
                if term:
                    choice = term.choose_from(dimension, as_sent=as_sent)
                else:
                    choice = dimension.server_default() if as_sent else dimension.choose_default()
            except ValueError as error:
                assert term
                failures.setdefault(name, term.refusal(error))
                left_out.append(collection)
                break
            choices.append((dimension, choice))
            moving |= dimension.kind == "time" and (not term or choice.last >= dimension.last.point)
        else:
            answered.update(dimension.name.lower() for dimension, _ in choices)
            backend = collection.backend
            forwarded = tuple(
                (name, _own_item(name, parameters[name.lower()], position, len(styled)))
                for name in sorted(backend.settings.forward_params)
                if name.lower() in parameters
            )
            _refuse_leaks(collection, forwarded)
            own_headers = backend.client.forwarded(headers)
            selections.append(
                LayerSelection(
                    collection,
                    style,
                    tuple(choices),
                    forwarded,
                    own_headers,
                    moving,
                    has_asked_values=any(d.name.lower() in terms for d, _ in choices),
                    adoptions=collection.adoptions,
                )
            )
    for name, failure in failures.items():
        if name not in answered:
            raise failure
    if left_out:
        selections = [replace(selection, left_out=tuple(left_out)) for selection in selections]
    if sum(s.has_asked_values for s in selections) > 1 and not any(t.exact for t in terms.values()):
        selections = [
            replace(s, may_be_empty=any(choice.is_guess for _, choice in s.choices))
            for s in selections
        ]
    if wms_values is not None:
        return _with_unlisted(selections, wms_values, lambda layer: True)
    if term := terms.get("time"):
        if "time" not in answered:
            term.check_days()
        if time := term.as_wms_time():
            return _with_unlisted(selections, {"time": time}, lambda layer: layer.hides_members)
    return tuple(selections)


def _turns(name: str, value: str) -> bool:
    return name.lower() == "angle" and bool(value.strip("0. "))


def _refuse_leaks(collection: LayerCollection, parameters: Sequence[tuple[str, str]]) -> None:
    """Raise BadRequest for a forwarded value that would show what a clip or a rule hides."""
    for name, value in parameters:
        if _turns(name, value) and collection.is_clipped:
            raise BadRequest(f"{name}: the server would turn the map under its clip.", name)
        if collection.backend.settings.is_under_rules:
            dialect = collection.maps.service.dialect if collection.maps else CAREFUL
            as_calls = _FUNCTION_IN_XML.sub(r"\1(", html.unescape(value))
            if reader := dialect.reader_in(as_calls, of_layers=True):
                raise BadRequest(f"{name}: the function {reader} may read another layer.", name)


def _with_unlisted(
    selections: Sequence[LayerSelection], values: Mapping[str, str], takes: Callable[[Layer], bool]
) -> tuple[LayerSelection, ...]:
    """The selections, with these values for each WMS layer that may obey what it does not list."""
    # In the spelling of a layer that does list it, so that the two can share a GetMap.
    spelled = {
        wms_key(dimension.name): (dimension.name, choice.sent)
        for selection in selections
        for dimension, choice in selection.choices
        if choice.sent and not choice.assumed
    }

    def completed(selection: LayerSelection) -> LayerSelection:
        maps = selection.collection.maps
        if not (maps and takes(maps.layer)):
            return selection
        known = {wms_key(dimension.name) for dimension in maps.layer.dimensions}
        known |= {wms_key(name) for name, _ in selection.parameters}
        unlisted = sorted(spelled.get(n, (n, v)) for n, v in values.items() if n not in known)
        is_asked = selection.has_asked_values or bool(unlisted)
        return replace(selection, unlisted=tuple(unlisted), has_asked_values=is_asked)

    return tuple(map(completed, selections) if values else selections)


def _own_item(name: str, value: str, position: int, count: int) -> str:
    """One layer's item of a parameter that lists one for each layer; else the whole value."""
    pattern = _SEPARATORS.get(name.lower())
    cuts = [m.span() for m in pattern.finditer(value) if m[1] is not None] if pattern else []
    if len(cuts) != count - 1:
        return value
    cuts = [(0, 0), *cuts, (len(value), len(value))]
    return value[cuts[position][1] : cuts[position + 1][0]]


def no_such_style(collection: Collection, style_id: str) -> str:
    """The message for an unknown style, which lists those that there are."""
    known = ", ".join(list(collection.styles)[:20])
    return f"Collection {collection.id} has no style {style_id[:100]!r}; it has {known}."
