"""The catalog as one caller sees it: without what is closed, and with the rest cut to areas."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from facade.catalog.catalog import Catalog
from facade.catalog.collection import Collection, LayerCollection
from facade.catalog.composed import compose
from facade.catalog.shapings import clipped_layer
from facade.catalog.share import WHOLE, Share, joint_share
from facade.config.composed import flattened
from facade.geo.clip import Clip, joint_clips

# By a collection's id: what the rules grant of it, whatever it draws. None if it is closed.
Shares = Callable[[str], Share | None]
_Layers = Mapping[str, LayerCollection]


class _Reach(NamedTuple):
    """The share of all that a name draws, and each leaf's areas where those differ."""

    share: Share
    by_leaf: Mapping[str, tuple[Clip, ...]] | None = None


def narrowed(whole: Catalog, own: Shares, anyones: Shares, *, is_unlimited: bool) -> Catalog:
    """The catalog for a caller with these shares, in which each collection knows anyone's too."""
    layers = {collection.id: collection for collection in whole.all_layers}
    cut = {id_: c for id_ in layers if (c := _narrowed_layer(layers[id_], layers, own, anyones))}
    seen = {id_: _reparented(c, layers, cut) for id_, c in cut.items()}
    found = dict[str, Collection](seen)
    faults = dict(whole.faults) if is_unlimited else {}
    for id_, drawn in flattened(whole.settings.collections).items():
        settings, share = whole.settings.collections[id_], own(id_)
        has_members = all(member.collection in found for member in settings.layers)
        is_made = id_ in whole.collections or id_ in whole.hidden_composed
        if share and is_made and has_members:
            found[id_] = compose(id_, settings, found, partial(_cut, share, anyones(id_)))
        elif share and id_ in whole.faults and all(map(own, drawn)):
            faults.setdefault(id_, "the log has the cause")  # Which may name what is closed.
    defaults = [*whole.default_collections, *whole.default_vector_collections]
    collections = {id_: found[id_] for id_ in whole.collections if id_ in found}
    parts = [part for collection in collections.values() for part in collection.parts]
    services = {offer.service for part in parts for offer in (part.maps, *part.tiles) if offer}
    return replace(
        whole,
        collections=collections,
        hidden={id_: c for id_, c in seen.items() if c.is_hidden},
        grids=whole.grids.only({offer.grid.id for part in parts for offer in part.tiles}),
        services={name: [s for s in its if s in services] for name, its in whole.services.items()},
        faults=faults,
        narrowed_from=None if is_unlimited else whole,
        has_private_defaults=not all(
            c.id in found and all(part.anyones == WHOLE for part in found[c.id].parts)
            for c in defaults
        ),
    )


def _narrowed_layer(
    collection: LayerCollection, layers: _Layers, own: Shares, anyones: Shares
) -> LayerCollection | None:
    if (reach := _reach(collection, layers, own)) is None:
        return None
    anyones_reach = _reach(collection, layers, anyones)
    public, (share, by_leaf) = anyones_reach.share if anyones_reach else None, reach
    if by_leaf is None:
        return _cut(share, public, collection)
    cut = _cut(share._replace(areas=(own(collection.id) or WHOLE).areas), public, collection)
    leaves = tuple(leaf._replace(areas=by_leaf[leaf.layer.name]) for leaf in collection.leaves)
    return replace(cut, layer=replace(cut.layer, opaque=False), leaves=leaves)


def _reach(collection: LayerCollection, layers: _Layers, shares: Shares) -> _Reach | None:
    """None unless all that it draws is granted, and can be cut as that needs."""
    if (own := shares(collection.id)) is None:
        return None
    # `draws` also has the composed collections that it is in.
    drawn = [collection, *(layers[id_] for id_ in collection.draws if id_ in layers)]
    if (share := joint_share(shares(each.id) for each in drawn)) is None:
        return None
    if share.areas == own.areas:
        return _Reach(share)
    by_leaf = defaultdict[str, tuple[Clip, ...]](tuple)
    for each in drawn:
        for name in [leaf.layer.name for leaf in each.leaves] or [each.layer.name]:
            by_leaf[name] = joint_clips(by_leaf[name], (shares(each.id) or WHOLE).areas)
    if set(by_leaf.values()) == {share.areas} and not collection.layer.may_draw_more:
        return _Reach(share)
    # Cut as a whole, it would silently lack some of what the caller may see.
    return _Reach(share, by_leaf) if collection.can_be_drawn_apart else None


def _cut(share: Share, anyones: Share | None, collection: LayerCollection) -> LayerCollection:
    """The collection within a further share; itself if that changes nothing."""
    if share == anyones == WHOLE:
        return collection
    shaping = collection.shaping
    areas = tuple(area for area in share.areas if area not in shaping.clips)
    return replace(
        collection,
        layer=clipped_layer(collection.layer, areas),
        shared_layer=collection.shared_layer or collection.layer,
        shaping=replace(shaping, clips=joint_clips(shaping.clips, areas)),
        share=joint_share([collection.share, share._replace(areas=areas)]) or share,
        anyones=joint_share([collection.anyones, anyones]),
    )


def _reparented(collection: LayerCollection, layers: _Layers, seen: _Layers) -> LayerCollection:
    """The collection with, on each way up, the first group that is not closed as its parent."""

    def above(each: LayerCollection) -> Iterator[str]:
        for id_ in each.parents:
            yield from [id_] if id_ in seen else above(layers[id_])

    parents = tuple(dict.fromkeys(above(collection)))
    return collection if parents == collection.parents else replace(collection, parents=parents)
