"""Going through a selection: each tile once, among its neighbours, and never all in memory."""

import tracemalloc
from contextlib import ExitStack, closing
from itertools import islice

import numpy as np
import pytest

from facade.bulk.exporting import identity_of
from facade.bulk.job import Job
from facade.bulk.tile_selection import TileSelection
from facade.catalog.caller import Caller
from facade.config import parse_settings
from facade.geo.box import Box
from facade.geo.clip import Clip
from facade.geo.crs import CRS84
from facade.geo.transform import envelope
from facade.model import media
from facade.render.engine import Engine
from tests.support.caching import with_cache

TRIANGLE = [(-20, 10), (35, 22), (3, 65)]
PACIFIC = [(160, -30), (200, -22), (185, 5)]


@pytest.fixture
def choose(painter, tmp_path):
    def selection(levels, ring=None, box=None, grid="WebMercatorQuad", settings=None, **backend):
        settings = with_cache(settings or painter.wms(**backend), tmp_path)
        engine = engines.enter_context(closing(Engine(parse_settings(settings))))
        caller = Caller(catalogs=engine.catalogs)
        job, grid = Job("roads", grid, media.PNG), caller.grid(grid)
        _, series = job.planned(caller.collection("roads"), grid)
        area = ring and Clip([[np.array([*ring, ring[0]], float)]])
        box = box and envelope(Box(*box), CRS84, grid.crs)
        return TileSelection.of(series, [grid.by_id[str(n)] for n in levels], box, area)

    with ExitStack() as engines:
        yield selection


@pytest.mark.parametrize("side", [1, 3, 4, 7])
@pytest.mark.parametrize(
    ("ring", "box", "grid"),
    [
        (None, (-21, 9, 36, 66), "WebMercatorQuad"),
        (None, (170, -20, 200, 5), "WebMercatorQuad"),
        (TRIANGLE, None, "WebMercatorQuad"),
        (TRIANGLE, (0, 0, 20, 50), "WorldCRS84Quad"),
        (PACIFIC, None, "WorldCRS84Quad"),
        ([(5, 45), (9, 45), (7, 49)], None, "EuropeanETRS89_LAEAQuad"),
    ],
)
def test_each_tile_comes_once_and_with_all_of_its_metatile(
    choose, monkeypatch, side, ring, box, grid
):
    selection = choose([0, 1, 8], ring, box, grid, metatile=side)
    whole = [
        (block.matrix, *tile)
        for district in selection.districts(float("inf"))
        for block in district
        for tile in block.matrix.tiles(block.tiles)
    ]
    monkeypatch.setattr(TileSelection.districts, "__defaults__", (1,))
    metatiles = list(selection.metatiles())
    tiles = [tile for metatile in metatiles for tile in metatile]
    assert len(tiles) == len(whole) == selection.total and set(tiles) == set(whole)
    names = [{(m.id, row // side, col // side) for m, row, col in each} for each in metatiles]
    assert all(len(name) == 1 for name in names) and len(set.union(*names)) == len(names)


@pytest.mark.parametrize("ring", [None, [(-60, 20), (70, 50), (3, 89)]])
def test_a_wide_tile_near_the_pole_comes_once(choose, ring):
    selection = choose([4], ring, grid="GNOSISGlobalGrid")
    tiles = [tile for metatile in selection.metatiles() for tile in metatile]
    assert len(set(tiles)) == len(tiles) == selection.total and set(tiles) == set(selection.tiles())


def test_metatiles_come_in_squares(choose):
    metatiles = choose([10]).metatiles()
    for _ in range(3):
        _, rows, cols = zip(*(tile for each in islice(metatiles, 16) for tile in each), strict=True)
        assert max(rows) - min(rows) == max(cols) - min(cols) == 15


@pytest.mark.parametrize("ring", [None, [(-90, -90), (-90, 90), (90, 90), (1, -90)]])
def test_a_billion_tiles_take_little_memory(choose, ring):
    selection = choose([15], ring, grid="WorldCRS84Quad")
    tracemalloc.start()
    try:
        assert selection.total == pytest.approx(2**31 * (135.5 / 360 if ring else 1), rel=1e-4)
        assert len(list(islice(selection.metatiles(), 100))) == 100
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_a_sample_is_spread_as_the_tiles_are(choose):
    selection = choose(range(9), TRIANGLE)
    sample, every = list(selection.sample(40)), set(map(frozenset, selection.metatiles()))
    assert sum(weight for _, weight in sample) == 40
    assert all(frozenset(metatile) in every for metatile, _ in sample)
    finest = sum(weight for metatile, weight in sample if metatile[0][0].id == "8")
    assert finest == pytest.approx(40 * max(selection.counts.values()) / selection.total, abs=1)


@pytest.mark.parametrize(
    ("ring", "stored"),
    [
        (None, "944eac49e1d93f1f9b27bd707f4c8f14840952d1"),
        (TRIANGLE, "7542dcdcf067c57ee14f94c7389b0a4694a9fd88"),
    ],
)
def test_a_stored_draft_has_the_former_identity(choose, ring, stored):
    settings = {"backends": {"roads": {"xyz": "http://127.0.0.1:1/{z}/{x}/{y}.png"}}}
    assert identity_of(choose([2, 14], ring, settings=settings), former=True) == stored
