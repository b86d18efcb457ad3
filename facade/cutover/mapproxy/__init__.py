"""A MapProxy set-up as the facade's settings. Only files are read, and no server is asked."""

from pathlib import Path
from typing import NamedTuple

import yaml

from facade.config import parse_settings
from facade.cutover.mapproxy.assembly import Assembly
from facade.cutover.mapproxy.caches import Caches
from facade.cutover.mapproxy.document import Document
from facade.cutover.mapproxy.drawing import given
from facade.cutover.mapproxy.grids import Grids
from facade.cutover.mapproxy.layers import Layers
from facade.cutover.mapproxy.omissions import omissions
from facade.cutover.mapproxy.services import Services
from facade.cutover.mapproxy.sources import Sources
from facade.cutover.mapproxy.writing import as_yaml
from facade.errors import ConfigError


class Imported(NamedTuple):
    """The settings, which are empty if no layer can be served, and what they lack."""

    settings: str
    omissions: list[str]
    published: int
    left_out: list[str]


def import_mapproxy(path: Path) -> Imported:
    """Translate a mapproxy.yaml. Raises ConfigError if it cannot be read."""
    document = Document(path)
    if "layers" not in document.root:
        raise document.root.error("has no `layers`; give the file that MapProxy is started with")
    grids, services = Grids(document), Services(document)
    sources = Sources(document, grids)
    layers = Layers(document, services, sources, Caches(document, grids, sources))
    assembly = Assembly(layers.published)
    has_tree = len(layers.published) > 1 or any("group" in d.keys for d in layers.published)
    settings = given(
        service=services.service(grids.made.values()) | given(order=has_tree and assembly.order),
        backends=assembly.backends,
        collections=assembly.collections,
        grids=[grid.settings for grid in grids.made.values()],
        limits=services.limits(),
        legacy=given(paths=services.paths()),
    )
    text = as_yaml(settings, layers.left_out) if layers.published else ""
    try:
        if text:
            parse_settings(yaml.safe_load(text))
    except (ConfigError, yaml.YAMLError) as error:
        why = (
            "; ".join(str(error).splitlines())
            if isinstance(error, ConfigError)
            else "a name is too long"
        )
        raise document.root.error(f"gives settings that cannot be used: {why}") from None
    return Imported(text, list(omissions(document.root)), len(layers.published), layers.left_out)
