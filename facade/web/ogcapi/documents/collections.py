"""The JSON that describes collections, their extents and their styles."""

from collections.abc import Sequence
from decimal import Decimal

from facade.catalog.collection import DEFAULT_STYLE, Collection, joint_extent
from facade.geo.box import WORLD
from facade.geo.crs import CRS84, Crs, is_known, uri_of
from facade.model import media
from facade.model.dimension import Dimension
from facade.model.layer import Style
from facade.model.runs import DimensionValue
from facade.model.times import in_calendar, rfc3339
from facade.render.featureinfo import is_queryable
from facade.render.legends import has_legend
from facade.web.context import caller, segment, url
from facade.web.formats import NAMES, TILE_FORMATS
from facade.web.ogcapi.documents import Document
from facade.web.ogcapi.documents.metadata import license_links
from facade.web.ogcapi.links import (
    OGC_RELATION,
    JsonLink,
    collection_path,
    link,
    map_links,
    ogc_links,
    self_links,
    vector_links,
)
from facade.web.ogcapi.map_origin import storage_box, storage_crs

_GREGORIAN = "http://www.opengis.net/def/uom/ISO-8601/0/Gregorian"
_COMMON_CRS = ("OGC:CRS84", "EPSG:4326", "EPSG:3857", "EPSG:3395")
# Any CRS works, so the thousands that some servers list would only be noise.
_MAX_LISTED_CRS = 40
_MAX_COORDINATES, _MAX_COORDINATES_IN_LIST = 20_000, 50


def describe_collection(collection: Collection, *, in_list: bool = False) -> Document:
    """A collection's document; shorter where it is one `in_list`."""
    layer, path = collection.layer, collection_path(collection)
    styles = [
        {"id": id_, "title": style.title or id_} if in_list else describe_style(collection, id_)
        for id_, style in collection.styles.items()
    ]
    document = {
        "id": collection.id,
        "title": collection.title,
        "description": layer.description,
        "keywords": list(layer.keywords),
        "attribution": layer.attribution,
        "attributionMediaType": layer.attribution and media.TEXT,
        "license": layer.license and layer.license.name,
        "externalIds": [{"scheme": scheme, "value": value} for scheme, value in layer.identifiers],
        "parent": next(iter(collection.parents), None),
        "dataType": "vector" if collection.is_vector else "map",
        **describe_coverage([collection], in_list=in_list),
        "minScaleDenominator": layer.min_scale,
        "maxScaleDenominator": layer.max_scale,
        "opaque": layer.opaque,
        "queryable": is_queryable(collection),
        "cascaded": layer.cascaded + 1,
        "styles": styles,
        "defaultStyle": collection.default_style,
        "links": _collection_links(collection, path, in_list),
    }
    return {key: value for key, value in document.items() if value not in (None, "", [])}


def _collection_links(collection: Collection, path: str, in_list: bool) -> list[JsonLink]:
    links = [*self_links(path), link("item", url(path, f="json"), media.JSON)]
    links += map_links(path, (media.PNG, media.JPEG) if in_list else TILE_FORMATS)
    if not collection.layer.storage_crs.equivalent(CRS84):
        links += _links_in_degrees(path)
    # The styles draft's clients take a collection for a map only if it links to this path.
    links.append(link("map", url(f"{path}/map/{DEFAULT_STYLE}", f="png"), media.PNG, "Map"))
    links += ogc_links("styles", url(f"{path}/styles", f="json"), media.JSON, "Styles")
    if collection.has_vector_tiles:
        links += vector_links(path)
    for parent in collection.parents:
        links.append(link("up", url(f"/collections/{segment(parent)}", f="json"), media.JSON))
    for member in {p.id: p for p in collection.parts if p.part_of and not p.is_hidden}.values():
        links.append(
            link("related", url(collection_path(member), f="json"), media.JSON, member.title)
        )
    layer = collection.layer
    links += [link("describedby", m.href, m.media_type) for m in layer.metadata]
    links += license_links(layer.license)
    if layer.attribution_url:
        links.append(link("via", layer.attribution_url, media.HTML, layer.attribution))
    if not in_list:
        default = collection.default_style
        links += _style_resources(
            collection, collection.styles[default], f"{path}/styles/{segment(default)}"
        )
    return links


def _links_in_degrees(path: str) -> list[JsonLink]:
    """Further map links, which ask for CRS84.

    GDAL follows the last link of a type, and takes the map for CRS84 whatever it is in.
    """
    return [
        link(
            f"http{OGC_RELATION}map",
            url(f"{path}/map", crs="OGC:CRS84", f=NAMES[media_type]),
            media_type,
            "Map in CRS84",
        )
        for media_type in (media.PNG, media.JPEG)
    ]


def describe_style(collection: Collection, style_id: str) -> Document:
    style = collection.styles[style_id]
    path = f"{collection_path(collection)}/styles/{segment(style_id)}"
    links = [*self_links(path), *map_links(path, (media.PNG, media.JPEG))]
    document = {"id": style_id, "title": style.title or style_id, "description": style.description}
    described: Document = {key: value for key, value in document.items() if value}
    return described | {"links": links + _style_resources(collection, style, path)}


def _style_resources(collection: Collection, style: Style, path: str) -> list[JsonLink]:
    links = []
    if has_legend(collection, style):
        links += ogc_links("legend", url(f"{path}/legend", f="png"), media.PNG, "Legend")
    if style.stylesheet_url:
        links.append(link("stylesheet", url(f"{path}/stylesheet"), media.TEXT, "Stylesheet"))
    return links


def describe_coverage(collections: Sequence[Collection], *, in_list: bool = False) -> Document:
    """`extent`, `crs` and `storageCrs` of a map of these collections."""
    crs, extent = storage_crs(collections), joint_extent(collections)
    spatial: Document = {"bbox": [list(extent.wrapped(WORLD))], "crs": CRS84.uri}
    if crs != CRS84 and (box := storage_box(collections)):
        spatial["storageCrsBbox"] = [list(crs.write_box(box))]
    extents = {"spatial": spatial}
    most = _MAX_COORDINATES_IN_LIST if in_list else _MAX_COORDINATES
    alike: dict[str, list[Dimension]] = {}
    for dimension in (d for collection in collections for d in collection.layer.dimensions):
        alike.setdefault("temporal" if dimension.name == "time" else dimension.name, []).append(
            dimension
        )
    for name, dimensions in alike.items():
        extents.setdefault(name, _describe_dimensions(dimensions, most))
    return {"extent": extents, "crs": _crs_list(collections, crs), "storageCrs": crs.uri}


def _crs_list(collections: Sequence[Collection], storage: Crs) -> list[str]:
    codes = [storage.code, *_COMMON_CRS]
    if len(collections) == 1:
        codes += [offer.grid.crs.code for part in collections[0].parts for offer in part.tiles]
        if len(offered := collections[0].layer.crs) <= _MAX_LISTED_CRS:
            codes += filter(is_known, offered)
    codes += [grid.crs.code for grid in caller().catalog(waits=False).grids.configured.values()]
    return [uri_of(code) for code in dict.fromkeys(codes)]


def _describe_dimensions(dimensions: list[Dimension], most: int) -> Document:
    first = dimensions[0]
    alike = [d for d in dimensions if d.kind == first.kind and (d is first or d.kind != "text")]
    values = [_in_usual_calendar(d, end) for d in alike for end in (d.first, d.last)]
    ends = min(values), max(values)
    document: Document = {"interval": [[_coordinate(first, end) for end in ends]]}
    if first.kind == "time":
        document["trs"] = _GREGORIAN
        if first.calendar:
            document["calendar"] = first.calendar
    else:
        # The schema of Maps wants the first name, and that of Tiles the second.
        document["definition"] = document["crs"] = f"urn:x-wms:dimension:{segment(first.name)}"
        if first.units:
            document["unit"] = first.units
    if len(dimensions) == 1:
        default = first.choose_default()
        if default.is_known or first.default:
            value = DimensionValue(default.last, first.default or first.last.spelling)
            document["default"] = _coordinate(first, value)
        if default.is_known and default.first != default.last and first.kind != "text":
            both = (DimensionValue(end, "") for end in (default.first, default.last))
            document["defaultInterval"] = [_coordinate(first, end) for end in both]
        if grid := _describe_grid(first, most):
            document["grid"] = grid
    return document


def _in_usual_calendar(dimension: Dimension, value: DimensionValue) -> DimensionValue:
    """The value as the end of an extent, which clients must be able to read as a date."""
    return value._replace(point=in_calendar(value.point)) if dimension.kind == "time" else value


def _describe_grid(dimension: Dimension, most: int) -> Document | None:
    if (count := dimension.count) is None:
        return None
    grid: Document = {"cellsCount": count}
    if len(dimension.runs) == 1 and (run := dimension.runs[0]).step:
        grid["resolution"] = _number(run.step) if isinstance(run.step, Decimal) else run.step_text
    elif count <= most:
        values = sorted({value.point: value for value in dimension.each()}.values())
        grid = {
            "cellsCount": len(values),
            "coordinates": [_coordinate(dimension, v) for v in values],
        }
    return grid


def _coordinate(dimension: Dimension, value: DimensionValue) -> str | float:
    if dimension.kind == "text":
        return value.spelling
    return rfc3339(value.point) if dimension.kind == "time" else _number(value.point)


def _number(value: Decimal) -> float:
    return int(value) if value == int(value) else float(value)
