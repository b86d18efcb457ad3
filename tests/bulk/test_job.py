"""Seeding and exporting as calls, with no command line."""

import pytest

from facade.archives.draft import Draft
from facade.bulk import exporting
from facade.bulk.job import BulkJob
from facade.bulk.seeding import Seeding
from facade.bulk.tile_selection import TileSelection
from facade.catalog.caller import Caller
from facade.config import parse_settings
from facade.model import media
from facade.render.engine import Engine
from facade.render.request import TileSeries
from facade.render.selection import select
from tests.support.archives import rows_in
from tests.support.caching import with_cache


@pytest.fixture
def job(painter, tmp_path):
    """The 21 tiles of the first three levels."""
    engine = Engine(parse_settings(with_cache(painter.wms(), tmp_path)), is_seeding=True)
    caller = Caller(catalogs=engine.catalogs)
    grid = caller.grid("WebMercatorQuad")
    series = TileSeries(select([(caller.collection("roads"), None)]), grid, media.PNG)
    yield BulkJob(engine, series, TileSelection.of(series, grid.matrices[:3], None), caller)
    engine.close()


def test_what_is_seeded_is_exported_without_the_backend(job, painter, tmp_path):
    seeding = Seeding(job)
    assert [outcome.made for outcome in seeding.outcomes()] == [1, 4, 16] and seeding.fits()
    tileset = exporting.describe(job.series, job.selection, job.series.collections, "Roads")
    with Draft(path := tmp_path / "a.mbtiles", media.MBTILES, tileset, identity="") as draft:
        assert sum(outcome.made for outcome in exporting.export(job, draft)) == 21
        draft.finish()
    assert rows_in(path, "SELECT count(*) FROM tiles") == [(21,)]
    assert len(painter.pictures()) == 3
