"""The tile matrix sets."""

from flask import Response

from facade.geo.grid import Grid, TileMatrix
from facade.geo.registry import REGISTERED, registered_document
from facade.web.context import caller
from facade.web.ogcapi.blueprint import ApiBlueprint
from facade.web.ogcapi.documents import Document
from facade.web.ogcapi.documents.tilesets import grid_uri
from facade.web.ogcapi.links import grid_path, self_links
from facade.web.ogcapi.pages import document_response
from facade.web.ogcapi.query import Query

blueprint = ApiBlueprint("Grids")


@blueprint.operation("/tileMatrixSets", "getTileMatrixSetsList", "The tile matrix sets")
def grids(query: Query) -> Response:
    listed = [_summary(caller().grid(grid_id)) for grid_id in caller().catalog().grids.ids]
    document = {"tileMatrixSets": listed, "links": self_links("/tileMatrixSets")}
    return document_response(query, "grids", document)


@blueprint.operation("/tileMatrixSets/<grid_id>", "getTileMatrixSet", "One tile matrix set")
def grid(query: Query, grid_id: str) -> Response:
    found = caller().grid(grid_id)
    if found.id in REGISTERED:
        document = registered_document(found.id) | _summary(found)
    else:
        document = _summary(found) | {
            "orderedAxes": found.crs.ordered_axes,
            "tileMatrices": [_describe_matrix(found, matrix) for matrix in found.matrices],
        }
    return document_response(query, "grid", document)


def _summary(grid: Grid) -> Document:
    named = {"id": grid.id, "title": grid.title or grid.id, "uri": grid_uri(grid)}
    return named | {"crs": grid.crs.uri, "links": self_links(grid_path(grid))}


def _describe_matrix(grid: Grid, matrix: TileMatrix) -> Document:
    origin = matrix.west, matrix.box.south if matrix.bottom_up else matrix.north
    document = {
        "id": matrix.id,
        "scaleDenominator": grid.scale_denominator(matrix),
        "cellSize": matrix.cell_size,
        "cornerOfOrigin": "bottomLeft" if matrix.bottom_up else "topLeft",
        "pointOfOrigin": list(grid.crs.write(*origin)),
        "tileWidth": matrix.tile_width,
        "tileHeight": matrix.tile_height,
        "matrixWidth": matrix.cols,
        "matrixHeight": matrix.rows,
    }
    if matrix.merged:
        names = ("coalesce", "minTileRow", "maxTileRow")
        document["variableMatrixWidths"] = [dict(zip(names, m, strict=True)) for m in matrix.merged]
    return document
