"""/admin, which exists only with `admin.token`: purging the cache."""

import hmac

from flask import Blueprint, Response, abort, request

from facade.catalog.caller import Caller
from facade.errors import BadRequest, NotFound
from facade.web.context import CALLER_KEY, caller, engine
from facade.web.purging import read_purges

blueprint = Blueprint("admin", __name__)
_PARAMETERS = ("bbox", "bbox-crs", "levels", "grid")


@blueprint.before_request
def _require_the_token() -> None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    token = engine().settings.admin.token or ""
    if not (
        scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), token.encode())
    ):
        abort(401, "This needs the header `Authorization: Bearer` with admin.token.")
    # The rules do not bind it.
    request.environ[CALLER_KEY] = Caller(catalogs=engine().catalogs, sees_hidden=True)


@blueprint.delete("/admin/cache/<collection_id>")
def purge(collection_id: str) -> Response:
    """Record that a collection's tiles are gone, within an area, levels and a grid."""
    for name, values in request.args.lists():
        # A misspelt `bbox` would otherwise purge the whole collection.
        if name not in _PARAMETERS or len(values) > 1:
            detail = f"{name[:60]}: expected each of {', '.join(_PARAMETERS)} at most once."
            raise BadRequest(detail, name[:60])
    collection = caller().collection(collection_id)
    bbox, crs, levels, grid_id = map(request.args.get, _PARAMETERS)
    try:
        grid = caller().grid(grid_id) if grid_id else None
    except NotFound as error:
        raise BadRequest(f"grid: {error}", "grid") from None
    engine().cache.purges.record(read_purges(collection.id, bbox, crs, levels, grid))
    return Response(status=204, headers={"Cache-Control": "no-store"})
