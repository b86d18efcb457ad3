"""The settings of a backend that are given, but change nothing."""

from collections.abc import Iterator

from facade.backends.capabilities.repairs import listed
from facade.backends.discovery import BACKEND_PROTOCOLS
from facade.config.backend import PROTOCOLS, BackendSettings, LayerSettings
from facade.config.settings import ServiceSettings

_OF_THE_SERVICE = ("keywords", "contact", "license", "fees", "access_constraints", "inspire")
# The keys that a backend of files reads, beside those that it shares with its layers.
_OF_FILES = ("prefix", "include", "exclude", "layers", "cache", "missing_tiles")


def without_effect(backend: BackendSettings) -> Iterator[str]:
    """Each setting that is given but changes nothing for this backend, with the reason."""
    given = [(key, key, None) for key in sorted(backend.model_fields_set)]
    named = [
        (f"layers.{name}.{key}", key, name)
        for name, layer in sorted(backend.layers.items())
        for key in sorted(layer.model_fields_set)
    ]
    for path, key, layer in (*given, *named):
        if reason := _reason(backend, key, layer):
            yield f"{path}: {reason}"


def not_passed_through(backend: BackendSettings, service: ServiceSettings) -> Iterator[str]:
    """The metadata that the server's own capabilities lack, if `passthrough` relays those."""
    paths = [f"service.{key}" for key in _OF_THE_SERVICE if key in service.model_fields_set]
    paths += [
        f"layers.{name}.{key}"
        for name, layer in sorted(backend.layers.items())
        for key in ("keywords", "metadata_url", "license")
        if key in layer.model_fields_set and not layer.hidden
    ]
    if paths and backend.passthrough and backend.wms and not backend.clip:
        yield f"{listed(paths)}: not in the server's own capabilities, which passthrough relays"


def _reason(backend: BackendSettings, key: str, layer: str | None) -> str | None:
    """Why a key of the backend, or of one of its layers, changes nothing."""
    if backend.files and key not in _OF_FILES and key not in LayerSettings.model_fields:
        return "it applies only to a server"
    protocols = [kind for kind in PROTOCOLS if key in BACKEND_PROTOCOLS[kind].settings]
    is_read = backend.files and key in _OF_FILES
    if protocols and not is_read and backend.urls.keys().isdisjoint(protocols):
        return f"it applies only to {', '.join(protocols)}"
    own = backend if layer is None else backend.of_layer(layer)
    # A backend's value also counts for the layers that have overrides.
    concerned = [own, *map(backend.of_layer, backend.layers if layer is None else ())]
    is_hidden = layer is not None and backend.layers[layer].hidden
    match key:
        case "name" | "group" | "keywords" | "metadata_url" if is_hidden:
            return "the layer is hidden"
        case "subdomains" if "{s}" not in (backend.xyz or ""):
            return "the template has no {s}"
        case "stale_while_revalidate" if backend.forward_headers:
            return "with forward_headers, the backend must first let the client in"
        case "passthrough" if backend.passthrough and backend.clip:
            return "the server's own answers cannot be clipped, so with clip it is off"
        case "stale_while_revalidate" if backend.files:
            return "it applies only to a server"
        case "maps" if own.maps == "tiles" and not backend.cache:
            return "with `cache: false` there are no tiles to make maps of"
        case "quality" if own.quality == "compact" and (exact := _exact(backend, layer)):
            return f"the pixels of {exact} are values (`resampling: nearest`), which stay exact"
        case "transparent_tolerance" if not any(each.transparent_color for each in concerned):
            return "there is no transparent_color"
    return None


def _exact(backend: BackendSettings, layer: str | None) -> str:
    """The layers that this `quality` is for, but whose pixels are values; blank if none."""
    heirs = [name for name, own in backend.layers.items() if own.quality is None]
    if layer is None and backend.resampling == "nearest":
        return "its layers"
    names = heirs if layer is None else [layer]
    return ", ".join(repr(n) for n in names if backend.of_layer(n).resampling == "nearest")
