"""`legacy.paths` with the catalog's names and levels, as `translate` learns them."""

from dataclasses import dataclass

from pydantic import TypeAdapter

from facade.config.grids import GridSettings
from facade.config.legacy import LegacySettings, PathSettings
from facade.errors import ConfigError
from facade.web.context import caller, engine
from facade.web.layer_names import layer_name_for, names_knowing
from facade.web.mapproxy import written_grids
from facade.web.old_paths import Level, OldPaths
from facade.web.wmts.parameters import tile_format


@dataclass(frozen=True)
class DescribedPath:
    """An entry whose `collection` is a layer's name, with the levels of its tiles by `{z}`.

    One of MapProxy's has the grids that are written in the settings.
    """

    served: PathSettings
    levels: dict[int, Level]
    grids: tuple[GridSettings, ...] = ()


DescribedPaths = dict[str, DescribedPath]
DESCRIBED_PATHS = TypeAdapter(DescribedPaths)


def described_paths() -> bytes:
    """The entries that lead to something of which the caller may know, as JSON."""
    catalog, settings, described = caller().catalog(), engine().settings, {}
    entries = {entry.template: entry for entry in OldPaths(settings.legacy.paths).entries}
    for template, served in settings.legacy.paths.items():
        grid, is_known = catalog.grids.get(served.grid), served.backend in (None, *catalog.backends)
        if served.collection:
            name = layer_name_for(served.collection)
            served = served.model_copy(update={"collection": name})
            is_known = bool(names_knowing(name, None).get(name))
        if grid and is_known:
            levels = {} if served.service else entries[template].levels(grid)
            grids = written_grids(settings) if entries[template].is_mapproxys else ()
            described[template] = DescribedPath(served, levels, tuple(grids))
    return DESCRIBED_PATHS.dump_json(described, exclude_defaults=True)


def checked_paths(settings: LegacySettings) -> OldPaths:
    """The old paths of the settings. Raises ConfigError for a format that tiles do not have."""
    paths = OldPaths(settings.paths)
    for entry in paths.entries:
        try:
            if entry.format and "{" not in entry.format:
                tile_format(entry.format)
        except ValueError as error:
            raise ConfigError(f"legacy.paths.{entry.template}: format: {error}") from None
    return paths
