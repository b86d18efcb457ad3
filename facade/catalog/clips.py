"""The GeoJSON files that `clip` and `--area` name."""

import hashlib
import json
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from facade.config import BackendSettings
from facade.config.loading import decode_file
from facade.errors import ConfigError
from facade.geo.clip import Clip, NoArea
from facade.geo.crs import CRS84, crs_code
from facade.geo.transform import Floats

MAX_BYTES = 32 << 20
_SAVE_AS = "save it as GeoJSON in longitude and latitude (WGS 84)"
_MEMBERS = {"featurecollection": "features", "geometrycollection": "geometries"}
_WITHOUT_AREA = ("point", "multipoint", "linestring", "multilinestring")
# Their third axis is a height, which is ignored.
_DEGREES = (*CRS84.equivalent_codes, "OGC:CRS84H", "EPSG:4979")
_ROUNDING = 1e-5  # degrees by which a file may overshoot a pole

# By the digest of the file, so that one which has changed is read again.
_IN_USE: WeakValueDictionary[bytes, Clip] = WeakValueDictionary()


def load_clips(settings: BackendSettings) -> dict[Path, Clip]:
    """The area in each file that a backend or its layers name. Raises ConfigError."""
    paths = [settings.clip, *(layer.clip for layer in settings.layers.values())]
    return {path: load_area(path, "clip") for path in dict.fromkeys(paths) if path}


def load_area(path: Path, named_by: str) -> Clip:
    """The area in a file, which a setting or a flag names. Raises ConfigError."""
    try:
        raw = _read(path)
        if (clip := _IN_USE.get(digest := hashlib.sha256(raw).digest())) is None:
            clip = _IN_USE[digest] = Clip(list(_polygons(_parsed(raw), "")))
    except NoArea:
        raise ConfigError(f"{named_by} {path}: it has no polygon that encloses an area") from None
    except RecursionError:
        raise ConfigError(f"{named_by} {path}: it is nested too deeply for GeoJSON") from None
    except ConfigError as error:
        raise ConfigError(f"{named_by} {path}: {error}") from None
    return clip


def _read(path: Path) -> bytes:
    try:
        found = path.stat()
        if not stat.S_ISREG(found.st_mode):
            raise ConfigError("it is not a file")
        if found.st_size > MAX_BYTES:
            raise ConfigError(f"it is larger than {MAX_BYTES >> 20} MiB; simplify the outline")
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"it cannot be read ({error.strerror})") from None


def _parsed(raw: bytes) -> object:
    if raw.startswith((b"PK\3\4", b"\0\0\x27\x0a", b"SQLite", b"\x1f\x8b")):
        raise ConfigError(f"it is an archive, a shapefile or a GeoPackage; {_SAVE_AS}")
    try:
        text = decode_file(raw)
    except ConfigError:  # Only names are in another encoding, and they are not used.
        text = raw.decode("latin-1")
    try:
        return json.loads(text.strip("\ufeff\x1a"), parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: {error.msg}"
        raise ConfigError(f"it is not JSON ({cause})") from None


def _polygons(node: Any, where: str) -> Iterator[list[Floats]]:
    """The polygons in a GeoJSON object. `where` is the path to it, with a dot at the end."""
    if node is None:
        return
    kind = str(node.get("type")).lower() if isinstance(node, dict) else ""
    if kind:
        _check_crs(node.get("crs"))
    if kind == "feature":
        yield from _polygons(node.get("geometry"), f"{where}geometry.")
    elif key := _MEMBERS.get(kind):
        for number, member in enumerate(_list(node.get(key), where + key)):
            yield from _polygons(member, f"{where}{key}[{number}].")
    elif kind == "polygon":
        yield _rings(node.get("coordinates"), f"{where}coordinates")
    elif kind == "multipolygon":
        for number, rings in enumerate(_list(node.get("coordinates"), f"{where}coordinates")):
            yield _rings(rings, f"{where}coordinates[{number}]")
    elif kind not in _WITHOUT_AREA:
        what = where.rstrip(".") or "it"
        said = f" (its type is {str(node['type'])[:40]!r})" if kind not in ("", "none") else ""
        raise ConfigError(f"{what} is not a GeoJSON geometry, Feature or FeatureCollection{said}")


def _check_crs(member: Any) -> None:
    """Refuse any but WGS 84 in the `crs` of GeoJSON's first edition."""
    name = member
    if isinstance(member, dict) and isinstance(said := member.get("properties"), dict):
        code = said.get("code")
        name = f"EPSG:{code:.0f}" if isinstance(code, float) else said.get("name", said.get("href"))
        name = name or "not named"
    if name is not None and crs_code(str(name)) not in _DEGREES:
        raise ConfigError(f"its crs is {str(name)[:80]!r}; {_SAVE_AS}")


def _list(value: object, where: str) -> list[Any]:
    if not isinstance(value, list):
        raise ConfigError(f"{where} is not a list")
    return value


def _rings(value: object, where: str) -> list[Floats]:
    return [_ring(ring, f"{where}[{number}]") for number, ring in enumerate(_list(value, where))]


def _ring(value: object, where: str) -> Floats:
    positions = _list(value, where)
    for number, position in enumerate(positions):
        is_pair = isinstance(position, list) and len(position) > 1
        if not (is_pair and type(position[0]) is type(position[1]) is float):
            raise ConfigError(f"{where}[{number}] is not a position: [longitude, latitude]")
    ring = np.array([position[:2] for position in positions], float).reshape(-1, 2)
    is_degrees = (np.abs(ring) <= (540, 90 + _ROUNDING)).all(axis=1)
    if not is_degrees.all():
        number = int(is_degrees.argmin())
        found = ", ".join(f"{coordinate:.10g}" for coordinate in ring[number])
        raise ConfigError(f"{where}[{number}] is [{found}], not degrees; {_SAVE_AS}")
    return ring
