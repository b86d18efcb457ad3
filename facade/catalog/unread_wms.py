"""What stands for a WMS that has never answered, so that the files under its layers are served."""

from collections.abc import Iterable, Mapping
from typing import NoReturn

from facade.backends.service import MapService
from facade.catalog.backend import Backend
from facade.catalog.ids import wanted_id
from facade.config import LayerSettings, Settings
from facade.errors import Unavailable
from facade.geo.crs import CRS84, WEB_MERCATOR
from facade.model import media
from facade.model.layer import Layer, Style

_CRS = {code: code for code in (*CRS84.equivalent_codes, WEB_MERCATOR.code)}


class UnreadWms(MapService):
    """Layers of which only the names are known. Nothing is asked, as it would be a guess."""

    def __init__(self, backend: str, names: Iterable[str]) -> None:
        super().__init__(
            protocol="WMS",
            layers=tuple(Layer(name, name, crs=_CRS, also_draws=None) for name in names),
            formats=(media.PNG,),
            max_width=self.dialect.max_size,
            max_height=self.dialect.max_size,
        )
        self._backend = backend

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        detail = f"This is not in the files: waiting for backend {self._backend}."
        raise Unavailable(detail, is_outage=True)

    map_url = takes_northing_first = info_request = _refuse

    def legend_url(self, layer: Layer, style: Style | None, scale: float | None) -> None:
        return None


def unread_wms(
    backend: Backend, settings: Settings, composed: Mapping[str, set[str]]
) -> UnreadWms | None:
    """For a lone WMS, the layers that have files or are in a composed collection that has."""
    # Any of them may be a group around a layer that a rule closes.
    if backend.settings.kinds != ["wms"] or backend.settings.is_under_rules:
        return None

    def has_files(name: str, own: LayerSettings) -> bool:
        around = composed.get(wanted_id(name, backend.settings), ())
        return bool(own.files) or any(settings.collections[id_].files for id_ in around)

    names = [name for name, own in backend.settings.layers.items() if has_files(name, own)]
    return UnreadWms(backend.name, names) if names else None
