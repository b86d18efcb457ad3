"""The polygons in GeoJSON, WKT, a shapefile or a GeoPackage. Whatever fails raises ConfigError."""

import io
import json
import re
import sqlite3
import stat
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapefile
import shapely
from pyproj.exceptions import ProjError

from facade.config.loading import decode_file
from facade.errors import ConfigError
from facade.geo.crs import CRS84, Crs, usable_crs
from facade.geo.polygons import parts_of, rings_of
from facade.geo.rings import Rings
from facade.geo.transform import Floats

# A file under "", and its sidecars under their endings.
Files = dict[str, bytes]

MAX_BYTES = 32 << 20
_ZIP, _SHP, _SQLITE = (b"PK\3\4", b"PK\5\6"), b"\0\0\x27\x0a", b"SQLite format 3"
_SIDECARS = (".shx", ".dbf", ".prj")
_SHP_POLYGONS = (shapefile.POLYGON, shapefile.POLYGONZ, shapefile.POLYGONM)
_MEMBERS = {"featurecollection": "features", "geometrycollection": "geometries"}
_WITHOUT_AREA = ("point", "multipoint", "linestring", "multilinestring")
_WKT = re.compile(r"(?:SRID\s*=\s*(-?\d+)\s*;\s*)?([a-z][a-z\s]{4,40}(?:\(|EMPTY).*)", re.I | re.S)
# Inside a geometry, a comma or a bracket follows these.
_WKT_END = re.compile(r"(?:(?<=\))|(?<=EMPTY))[\s;]*(?=[a-z]|\Z)", re.I)
_DEEPEST = 100
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_CURVES = "has curves; make them straight, as `ogr2ogr -nlt CONVERT_TO_LINEAR` does"


class Polygon(NamedTuple):
    """A polygon with a file's numbers, the CRS that the file states, and where in that it is.

    With `has_any_order`, the rings are a shapefile's: those of one or more polygons, mixed.
    """

    rings: Rings
    crs: Crs | None
    where: str
    has_any_order: bool = False


class Choice(NamedTuple):
    """What the settings add to a file: its CRS, and the field and value of the wanted features."""

    crs: Crs | None = None
    condition: tuple[str, str] | None = None

    def crs_for(self, stated: str) -> Crs:
        return self.crs or named_crs(stated)

    def takes(self, fields: Any, *, any_case: bool = True) -> bool:
        """Whether a feature with these fields is wanted. As in GDAL, letter case mostly is free."""
        if self.condition is None:
            return True
        name, wanted = self.condition
        pairs = fields.items() if isinstance(fields, dict) else ()
        value = next((value for key, value in pairs if key.lower() == name.lower()), None)
        if isinstance(value, int | float):
            return f"{value:.15g}" == wanted
        return isinstance(value, str) and (
            value.lower() == wanted.lower() if any_case else value == wanted
        )


def read_files(path: Path) -> Files:
    """All the bytes that decide a file's area."""
    files = {"": (raw := _read(path, "it"))}
    if raw.startswith(_SHP):
        for ending in _SIDECARS:
            spellings = (path.with_suffix(spelt) for spelt in (ending, ending.upper()))
            if sidecar := next(filter(Path.exists, spellings), None):
                files[ending] = _read(sidecar, sidecar.name)
    elif raw.startswith(_SQLITE) and (log := Path(f"{path.resolve()}-wal")).exists():
        files["-wal"] = _read(log, log.name)  # The latest edits, while a GIS has it open.
    return files


def polygons_in(path: Path, files: Files, choice: Choice) -> Iterator[Polygon]:
    """The polygons in what `read_files` gave. The bytes decide the format."""
    raw = files[""]
    if raw.startswith(_ZIP):
        return _shapefile(_unzipped(raw), choice)
    if raw.startswith(_SHP):
        return _shapefile(files, choice)
    if raw.startswith(_SQLITE):
        return _geopackage(path, choice, has_log=bool(files.get("-wal")))
    if _WKT.match(text := _text(raw)):
        return iter(()) if choice.condition else _wkt(text, choice)
    if not text.startswith(("{", "[")):
        raise ConfigError("it is not GeoJSON, WKT, a shapefile's .shp or ZIP, or a GeoPackage")
    try:
        return _geojson(json.loads(text, parse_int=float, strict=False), None, "", choice)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: {error.msg}"
        raise ConfigError(f"it is not JSON ({cause})") from None


def _read(path: Path, name: str) -> bytes:
    try:
        found = path.stat()
        if not stat.S_ISREG(found.st_mode):
            raise ConfigError(f"{name} is not a file")
        _check_size(found.st_size, name)
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"{name} cannot be read ({error.strerror})") from None


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise ConfigError(f"{name} is larger than {MAX_BYTES >> 20} MiB; simplify the outline")


def _text(raw: bytes) -> str:
    try:
        text = decode_file(raw)
    except ConfigError:  # Only names are in another encoding.
        text = raw.decode("latin-1")
    return text.strip("\ufeff\x1a\0 \t\r\n")


def _check_one(layers: Sequence[str]) -> None:
    if len(layers) > 1:
        names = ", ".join(map(repr, layers[:10]))
        raise ConfigError(f"it has several layers of polygons ({names}); save one by itself")


@lru_cache(maxsize=32)
def named_crs(stated: str) -> Crs:
    """The horizontal CRS of a name or of WKT. For WGS 84 in degrees it is CRS84 itself."""
    if (crs := usable_crs(stated)) is None:
        try:
            proj = pyproj.CRS.from_wkt(stated).to_2d()
        except ProjError:
            raise ConfigError(f"its CRS is unknown: {stated[:80]!r}") from None
        # A known CRS gets the datum shift that maps in it get, not the one that the file suggests.
        known = ((proj.is_bound and proj.source_crs) or proj).to_authority(min_confidence=90)
        if not (proj.is_geographic or proj.is_projected):
            raise ConfigError(f"its CRS, {proj.name}, is not tied to the Earth")
        crs = (known and usable_crs(":".join(known))) or Crs(stated, proj, registered=False)
    return CRS84 if crs.equivalent(CRS84) else crs


def _geojson(node: Any, crs: Crs | None, where: str, choice: Choice) -> Iterator[Polygon]:
    """The polygons in a GeoJSON object. `where` is the path to it, with a dot at the end."""
    if node is None:
        return
    kind = str(node.get("type")).lower() if isinstance(node, dict) else ""
    if kind and node.get("crs") is not None:
        crs = choice.crs_for(_crs_name(node["crs"]))
    if kind and kind != "featurecollection" and not choice.takes(node.get("properties")):
        return
    if kind == "feature":
        yield from _geojson(node.get("geometry"), crs, f"{where}geometry.", Choice(choice.crs))
    elif key := _MEMBERS.get(kind):
        for number, member in enumerate(_list(node.get(key), where + key)):
            yield from _geojson(member, crs, f"{where}{key}[{number}].", choice)
    elif kind == "polygon":
        yield _polygon(node.get("coordinates"), crs, f"{where}coordinates")
    elif kind == "multipolygon":
        for number, rings in enumerate(_list(node.get("coordinates"), f"{where}coordinates")):
            yield _polygon(rings, crs, f"{where}coordinates[{number}]")
    elif kind not in _WITHOUT_AREA:
        what = where.rstrip(".") or "it"
        said = f" (its type is {str(node['type'])[:40]!r})" if kind not in ("", "none") else ""
        raise ConfigError(f"{what} is not a GeoJSON geometry, Feature or FeatureCollection{said}")


def _crs_name(member: Any) -> str:
    """What the `crs` of GeoJSON's first edition names."""
    match member:
        case {"properties": {"code": float(code)}}:
            return f"EPSG:{code:.0f}"
        case {"properties": {"name": name} | {"href": name}}:
            return str(name)
    return str(member)


def _list(value: object, where: str) -> list[Any]:
    if not isinstance(value, list):
        raise ConfigError(f"{where} is not a list")
    return value


def _polygon(value: object, crs: Crs | None, where: str) -> Polygon:
    rings = [_ring(ring, f"{where}[{number}]") for number, ring in enumerate(_list(value, where))]
    return Polygon(rings, crs, where)


def _ring(value: object, where: str) -> Floats:
    positions = _list(value, where)
    for number, position in enumerate(positions):
        is_pair = isinstance(position, list) and len(position) > 1
        if not (is_pair and type(position[0]) is type(position[1]) is float):
            raise ConfigError(f"{where}[{number}] is not a position: [longitude, latitude]")
    return np.array([position[:2] for position in positions], float).reshape(-1, 2)


def _wkt(text: str, choice: Choice) -> Iterator[Polygon]:
    """The polygons of one or more geometries. An SRID holds until the next."""
    letters = np.frombuffer(re.sub(r"[^()]+", "", text).encode(), np.uint8)
    if np.where(letters == ord("("), 1, -1).cumsum().max(initial=0) > _DEEPEST:
        raise ConfigError("it is nested too deeply")  # GEOS would crash.
    crs = None
    for number, written in enumerate(filter(None, _WKT_END.split(text)), 1):
        srid, geometry = found.groups() if (found := _WKT.match(written)) else (None, written)
        if srid:
            crs = choice.crs_for(f"EPSG:{srid}") if int(srid[:12]) > 0 else None
        yield from _well_known(geometry, crs, f"geometry {number}")


def _well_known(written: str | bytes, crs: Crs | None, where: str) -> Iterator[Polygon]:
    """The polygons of a geometry in WKT or WKB."""
    try:
        with np.errstate(all="ignore"):  # Numbers are checked later.
            read: Any = shapely.from_wkt if isinstance(written, str) else shapely.from_wkb
            parts = list(parts_of(read(written, on_invalid="raise")))
    except NotImplementedError:
        raise ConfigError(f"{where} {_CURVES}") from None
    except shapely.errors.GEOSException as error:
        raise ConfigError(f"{where} cannot be read ({str(error).strip()[:120]})") from None
    for part in parts:
        if isinstance(part, shapely.Polygon):
            yield Polygon(rings_of(part), crs, where)


def _unzipped(raw: bytes) -> Files:
    """The files of the one shapefile of polygons in a ZIP, in whatever folder."""

    def read(member: zipfile.ZipInfo, size: int = MAX_BYTES) -> bytes:
        with archive.open(member) as file:
            return file.read(size)

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # macOS adds a hidden namesake of each file.
            shown = (m for m in archive.infolist() if PurePosixPath(m.filename).name[:2] != "._")
            members = {member.filename.lower(): member for member in shown}
            layers = [name for name in members if name.endswith(".shp")]
            layers = [
                n for n in layers if int.from_bytes(read(members[n], 33)[32:]) in _SHP_POLYGONS
            ]
            _check_one([members[name].filename for name in layers])
            if not layers:
                raise ConfigError("it is a ZIP without a shapefile of polygons")
            names = {"": layers[0], **{ending: layers[0][:-4] + ending for ending in _SIDECARS}}
            chosen = {kind: members[name] for kind, name in names.items() if name in members}
            for member in chosen.values():
                _check_size(member.file_size, member.filename)
            return {kind: read(member) for kind, member in chosen.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        cause = "it needs a password" if "password" in str(error) else error
        raise ConfigError(f"it is a ZIP that is damaged or cannot be read ({cause})") from None


def _shapefile(files: Files, choice: Choice) -> Iterator[Polygon]:
    # Only the index tells the shapes from what an editor has left of their earlier states.
    if ".shx" not in files:
        raise ConfigError("its .shx file is missing")
    for kind in "", ".shx":
        if len(files[kind]) < max(100, 2 * int.from_bytes(files[kind][24:28])):
            raise ConfigError(f"its {kind or '.shp'} file is cut short")
    crs = choice.crs_for(stated) if (stated := _text(files.get(".prj", b""))) else choice.crs
    for number, rings in _shapes(files, choice):
        where = f"shape {number + 1}" + ("" if crs else " (its .prj is missing or empty)")
        yield Polygon(rings, crs, where, has_any_order=True)


def _shapes(files: Files, choice: Choice) -> list[tuple[int, Rings]]:
    """The number and the rings of each wanted polygon shape that is not marked as deleted."""
    parts: Any = {k[1:] or "shp": io.BytesIO(raw) for k, raw in files.items() if k != ".prj"}
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            shapefile.Reader(**parts, encoding="latin-1") as reader,
        ):
            numbers: Sequence[int] = range((len(files[".shx"]) - 100) // 8)
            if ".dbf" in files:
                if len(reader) != len(numbers):
                    raise ValueError("its .dbf and .shx differ in their number of shapes")
                records = reader.iterRecords(fields=None if choice.condition else [])
                numbers = [
                    r.oid for r in records if r is not None and choice.takes(_decoded(r.as_dict()))
                ]
            elif choice.condition:
                raise ConfigError("its .dbf file is missing")
            shapes = ((number, reader.shape(number)) for number in numbers)
            return [
                (number, np.split(np.array(shape.points, float)[:, :2], shape.parts[1:]))
                for number, shape in shapes
                if shape and shape.shapeType in _SHP_POLYGONS and shape.points
            ]
    except (shapefile.ShapefileException, struct.error, LookupError, ValueError) as error:
        raise ConfigError(f"it is a damaged shapefile ({str(error)[:120]})") from None


def _decoded(record: dict[str, Any]) -> dict[str, Any]:
    """A record that was read as Latin-1, with the texts that are UTF-8 read as that."""
    return {k: _text(v.encode("latin-1")) if isinstance(v, str) else v for k, v in record.items()}


def _geopackage(path: Path, choice: Choice, has_log: bool) -> Iterator[Polygon]:
    # Unless it is said to be immutable, SQLite may write beside it.
    address = f"{path.resolve().as_uri()}?{'mode=ro' if has_log else 'immutable=1'}"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            database.row_factory = sqlite3.Row
            database.text_factory = _text
            tables = database.execute(
                "SELECT * FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)"
            )
            layers = {
                table["table_name"]: found
                for table in tables.fetchall()
                if table["geometry_type_name"].lower() not in _WITHOUT_AREA
                and (found := list(_layer(database, dict(table), choice)))
            }
    except (sqlite3.Error, LookupError, UnicodeError) as error:
        raise ConfigError(f"it is damaged, or no GeoPackage of features ({error})") from None
    _check_one(list(layers))
    return iter(next(iter(layers.values()), []))


def _layer(
    database: sqlite3.Connection, table: dict[str, Any], choice: Choice
) -> Iterator[Polygon]:
    crs = choice.crs
    if not crs and table["definition"] is None:
        raise ConfigError(f"its CRS {table['srs_id']} is missing from gpkg_spatial_ref_sys")
    if not (crs or table["srs_name"].lower().startswith("undefined")):
        code = f"{table['organization']}:{table['organization_coordsys_id']}"
        stated = table.get("definition_12_063", "undefined")
        crs = named_crs(
            code if usable_crs(code) else table["definition"] if stated == "undefined" else stated
        )
    name, column = (table[key].replace("`", "``") for key in ("table_name", "column_name"))
    fields = ", *" if choice.condition else ""
    for number, row in enumerate(database.execute(f"SELECT `{column}`{fields} FROM `{name}`"), 1):
        if not choice.takes(dict(row), any_case=False):
            continue
        blob, where = row[0], f"feature {number} of {name!r}"
        if isinstance(blob, bytes) and blob.startswith(b"GP"):
            yield from _well_known(blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :], crs, where)
        elif blob is not None:
            raise ConfigError(f"{where} is not a GeoPackage's geometry")
