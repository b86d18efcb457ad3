"""Each suite: its coordinates, its inputs, and the failures that are its own fault."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from cite.maven import Artifact
from tests.support.facades import standard_settings
from tests.support.servers import MapServers

_GROUP = "org.opengis.cite"
_CHARSET = "It takes `text/html; charset=utf-8` for another format than `text/html`."
_PIXEL = "It expects TileOutOfRange, where WMTS has PointIJOutOfRange."


@dataclass(frozen=True)
class Suite:
    """One of OGC's executable test suites.

    In `inputs`, ROOT stands for the facade's address. A suite in CTL has a `script`, perhaps with
    a `supplement` of ours, and starts at `tests`; any other is in TestNG. The facade serves the
    suite's own `data`, or else the project's test servers with `settings`. `plugins` join the
    class path. `faults` gives the reason for each test that it fails wrongly.
    """

    jar: Artifact
    inputs: dict[str, str]
    script: str = ""
    supplement: str = ""
    tests: tuple[str, ...] = ()
    data: str = ""
    settings: Callable[[MapServers], dict[str, Any]] = standard_settings
    plugins: tuple[Artifact, ...] = ()
    faults: dict[str, str] = field(default_factory=dict)

    @property
    def scripts(self) -> Artifact:
        """The ZIP file with its CTL scripts, its documentation and its data."""
        return self.jar._replace(classifier="ctl", type="zip")


def _raster_settings(servers: MapServers) -> dict[str, Any]:
    """Few layers, and no vector tiles: the WMTS suite decodes each layer in each format."""
    wms = {"wms": servers.basic_wms, "include": ["atlas", "countries", "dots"]}
    # It looks for blank pixels only in a layer that has this word.
    wms["layers"] = {"dots": {"title": "Transparent dots"}}
    wmts = {"wmts": servers.wmts, "include": ["dots-sweden", "seasons"]}
    return {"backends": {"wms": wms, "wmts": wmts}}


SUITES = {
    "tiles": Suite(
        Artifact(_GROUP, "ets-ogcapi-tiles10", "1.2", "aio"),
        inputs={
            "iut": "ROOT",
            "noofcollections": "-1",
            "tilematrixsetdefinitionuri": (
                "http://www.opengis.net/def/tilematrixset/OGC/1.0/WebMercatorQuad"
            ),
            "urltemplatefortiles": (
                "ROOT/collections/countries/map/tiles/WebMercatorQuad"
                "/{tileMatrix}/{tileRow}/{tileCol}"
            ),
            "tilematrix": "2",
            "mintilerow": "0",
            "maxtilerow": "3",
            "mintilecol": "0",
            "maxtilecol": "3",
        },
    ),
    "wmts": Suite(
        Artifact(_GROUP, "ets-wmts10", "1.11", "aio"),
        settings=_raster_settings,
        # Java cannot read WebP by itself.
        plugins=(Artifact("com.twelvemonkeys.imageio", "imageio-webp", "3.12.0"),),
        script="ctl/wmts-auto.xml",
        tests=("wmts:main",),  # The script's own start leaves out REST and GetFeatureInfo.
        inputs={
            "capabilities-url": "ROOT/wmts?SERVICE=WMTS&REQUEST=GetCapabilities",
            "fail-early": "off",
            "include-CommonOperations-tests": "on",
            "include-GetCapabilities-tests": "on",
            "include-GetTile-tests": "on",
            "include-GetFeatureInfo-tests": "on",
            "include-kvp-get-encoding": "on",
            "include-restful-encoding": "on",
        },
        faults={
            "wmts:Server.KVP.GET.GetFeatureInfo.Mandatory": _CHARSET,
            "wmts:Server.KVP.GET.GetFeatureInfo.Valid.InfoFormat": _CHARSET,
            "wmts:Server.RESTful.GetFeatureInfo.Mandatory": _CHARSET,
            "wmts:Server.RESTful.GetFeatureInfo.Valid.InfoFormat": _CHARSET,
            "wmts:Server.KVP.GET.GetFeatureInfo.Invalid.Pixel.Col.I": _PIXEL,
            "wmts:Server.KVP.GET.GetFeatureInfo.Invalid.Pixel.Row.J": _PIXEL,
        },
    ),
    "wms13": Suite(
        Artifact(_GROUP, "ets-wms13", "1.34", "aio"),
        script="ctl/main-auto.xml",
        supplement="elevations.ctl",
        tests=("main:main-auto", "facade:elevations"),
        data="site/data-wms-1.3.0.zip",
        inputs={
            "capabilities-url": "ROOT/wms?SERVICE=WMS&VERSION=1.3.0&REQUEST=GetCapabilities",
            "updatesequence": "auto",
            "basic": "basic",
            "queryable": "queryable",
            "raster_elevation": "raster_elevation",
            "vector_elevation": "vector_elevation",
            "time": "time",
            "recommended": "recommended",
        },
    ),
    "wms11": Suite(
        Artifact(_GROUP, "ets-wms11", "1.23"),  # It has no all-in-one jar.
        script="ctl/main-auto.xml",
        tests=("wms:main_wms_auto",),
        data="site/data/data-wms-1.1.1.zip",
        inputs={
            "capabilities-url": "ROOT/wms?SERVICE=WMS&VERSION=1.1.1&REQUEST=GetCapabilities",
            "updatesequence": "auto",
            "profile": "queryable",
            "recommended": "true",
            "getfeatureinfo": "false",  # It wants a schema for our GML, which WMS does not.
            "feesconstraints": "true",
            "bboxconstraints": "either",
        },
    ),
}
