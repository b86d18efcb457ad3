"""`collections`: the collections that are made of others."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, model_validator

from facade.config.fields import Section, one_or_many
from facade.config.files import Files
from facade.config.metadata import ListingSettings, Titles

MAX_MEMBERS = 64


class ScaleSettings(Section):
    """The scale denominators between which a layer or a member is drawn."""

    min_scale: Annotated[float, Field(ge=0)] = 0
    max_scale: PositiveFloat | None = None
    """It is drawn where the scale denominator is at least `min_scale` and less than `max_scale`.
    That is a map's `scale-denominator`, or else the one that WMS or the grid defines. Default: at
    all scales."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max_scale and self.min_scale >= self.max_scale:
            raise ValueError("min_scale must be below max_scale; both are scale denominators")
        return self


class _Styled(Section):
    collection: str
    """A member's id. It alone can stand for the member."""
    style: str | None = None
    """One of the member's styles. Default: its default."""


class MemberSettings(ScaleSettings, _Styled):  # Errors list the last base's keys first.
    """An item of `collections.NAME.layers`: a collection, and how it is drawn there."""

    opacity: Annotated[float, Field(ge=0, le=1)] = 1
    """From 0 to 1."""


def _spelled_out(member: object) -> object:
    return {"collection": member} if isinstance(member, str | int) else member


def _some(members: tuple[MemberSettings, ...]) -> tuple[MemberSettings, ...]:
    if not members:
        raise ValueError("needs at least one collection")
    return members


class CollectionSettings(ListingSettings):
    """`collections.NAME`: a collection made of others, from the bottom up."""

    hidden: bool = False
    """With `true`, it is only a member of other collections."""
    title: str | None = None
    """Plain text. Default: the id."""
    description: str | None = None
    """Plain text."""
    attribution: str | None = None
    """A credit that is shown before those of the members."""
    folder: Titles | None = None
    """The titles of the folder that it stands for, from the top."""
    files: Files = ()
    """Tiles that are read before the server is asked, with one entry for each grid."""
    layers: Annotated[
        tuple[Annotated[MemberSettings, BeforeValidator(_spelled_out, str | MemberSettings)], ...],
        one_or_many,
        AfterValidator(_some),
    ]
    """The members, from the bottom up."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if self.hidden and (self.name or self.group or self.folder is not None):
            raise ValueError("a hidden collection is not listed, so it has no name or folder")
        if self.folder is not None and self.group:
            raise ValueError("folder cannot go with group: its titles say where the folder is")
        return self


def flattened(collections: Mapping[str, CollectionSettings]) -> dict[str, list[str]]:
    """For each, the ids that it draws of those that are not made of others.

    Each comes after those that it is made of. Raises ValueError for a cycle or too many members.
    """
    graph = {id_: [m.collection for m in each.layers] for id_, each in collections.items()}
    try:
        order = [id_ for id_ in TopologicalSorter(graph).static_order() if id_ in graph]
    except CycleError as error:
        chain = error.args[1][::-1]
        hint = "; it needs an id that no member has" * (len(chain) == 2)
        raise ValueError(f"a cycle: {' -> '.join(chain)}{hint}") from None
    found: dict[str, list[str]] = {}
    for id_ in order:
        found[id_] = [leaf for member in graph[id_] for leaf in found.get(member, [member])]
        if (count := len(found[id_])) > MAX_MEMBERS:
            raise ValueError(f"{id_} would draw {count} collections; at most {MAX_MEMBERS} can be")
    return found
