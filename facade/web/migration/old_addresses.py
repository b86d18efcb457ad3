"""`legacy.paths` with the catalog's names and levels, as `translate` learns them."""

from dataclasses import dataclass

from pydantic import TypeAdapter

from facade.config.legacy import LegacySettings, PathSettings
from facade.errors import ConfigError
from facade.web.context import caller, engine
from facade.web.layer_names import names_knowing
from facade.web.old_paths import Level, OldPath, OldPaths
from facade.web.wmts.parameters import tile_format


@dataclass(frozen=True)
class DescribedPath:
    """An entry whose `collection` is a layer's name, with the levels of its tiles by `{z}`."""

    served: PathSettings
    levels: dict[int, Level]


DescribedPaths = dict[str, DescribedPath]
DESCRIBED_PATHS = TypeAdapter(DescribedPaths)


def name_of(collection: str) -> str:
    """The layer's name for the setting `collection`, which is an id, or else such a name."""
    catalog = caller().catalog_with(collection)
    found = (catalog.narrowed_from or catalog).collections.get(collection)
    return names_knowing(collection, None).advertised(found) if found else collection


def described_paths() -> bytes:
    """The entries that lead to something of which the caller may know, as JSON."""
    catalog, described = caller().catalog(), {}
    for template, served in engine().settings.legacy.paths.items():
        grid, is_known = catalog.grids.get(served.grid), served.backend in (None, *catalog.backends)
        if served.collection:
            name = name_of(served.collection)
            served = served.model_copy(update={"collection": name})
            is_known = bool(names_knowing(name, None).get(name))
        if grid and is_known:
            levels = {} if served.service else OldPath(template, served).levels(grid)
            described[template] = DescribedPath(served, levels)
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
