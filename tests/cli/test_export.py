"""`export`: refusals, failures and going on. tests/archives reads what it writes."""

import json
import signal
import subprocess
import threading
from types import SimpleNamespace

import pytest
import yaml

from facade.cli import progress
from tests.support.archives import read_pmtiles, rows_in, tiles_in
from tests.support.caching import rows_of, with_cache
from tests.support.facades import COMMAND
from tests.support.painter import GREEN, RED, colour_of
from tests.support.pictures import decode
from tests.support.standin import Reply
from tests.support.system import HANG, require, wait_until
from tests.support.tiles import grid_document

SOUTH_AFRICAN = grid_document("EPSG:2053", [1e6, 2e6], [1000], 1e6)
SHIFTED = grid_document("EPSG:3857", [-2e7, 2e7], [156543.03392804097], 4e7)
NO_CORNER = grid_document("EPSG:3857", lambda z: [z * 1e5, 1e6], [4000, 2000], 1e6)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def export(command, painter, folder):
    """Exports the painter's tiles, past the cache unless other settings are given."""

    def run(name, options="--levels 0-2", settings=None):
        settings = settings or painter.xyz(cache=False)
        return command(settings, "export", "roads", str(folder / name), *options.split())

    return run


def own_process(painter, folder):
    """The command line of the same export to a.mbtiles."""
    path = folder.parent / "other.yaml"
    settings = painter.xyz(cache=False, timeout=HANG)
    path.write_text(yaml.safe_dump(with_cache(settings, folder.parent)))
    options = ["--levels", "0-2", "--parallel", "1", "--config", path]
    return [COMMAND, "export", "roads", folder / "a.mbtiles", *options]


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def failing_at(*paths):
    return lambda request: Reply("oops", status=400) if request.path in paths else None


@pytest.mark.parametrize("headers", [{}, {"Cache-Control": "no-store"}])
def test_one_getmap_for_each_metatile_whether_or_not_it_may_be_cached(
    export, painter, folder, headers
):
    painter.headers = headers
    result = export("a.MBTiles", "--levels 0-3", painter.wms())
    assert result.output.startswith(f"Wrote {folder / 'a.MBTiles'}: 85 tiles, ")
    assert len(tiles_in(folder / "a.MBTiles")) == 85 and len(painter.pictures()) == 7
    assert names_in(folder) == ["a.MBTiles"]
    assert rows_in(folder / "a.MBTiles", "PRAGMA journal_mode") == [("delete",)]


def test_it_takes_what_was_seeded_but_nothing_that_has_expired(
    export, command, painter, folder, skip_time
):
    settings = painter.xyz(ttl=60, stale_while_revalidate="1d")
    command(settings, "seed", "roads", "--levels", "0-2")
    assert export("a.gpkg", settings=settings).exit_code == 0 and len(painter.pictures()) == 21
    skip_time(61)
    painter.answer = lambda request: Reply(status=500)
    assert export("b.gpkg", settings=settings).exit_code == 1 and names_in(folder) == ["a.gpkg"]


@pytest.mark.parametrize(
    ("name", "options", "grid", "said"),
    [
        ("a.zip", "", None, "must end in one of .gpkg, .mbtiles, .pmtiles"),
        ("a.mbtiles", "--grid WorldCRS84Quad", None, "MBTiles cannot hold the grid WorldCRS84Quad"),
        ("a.pmtiles", "--grid WorldMercatorWGS84Quad --dry-run", None, "PMTiles cannot hold"),
        ("a.pmtiles", "--grid Own", SHIFTED, "PMTiles cannot hold the grid Own"),
        ("a.gpkg", "--grid GNOSISGlobalGrid --levels 2", None, "wider near the poles"),
        ("a.gpkg", "--grid Own", SOUTH_AFRICAN, "runs west or south"),
        ("a.gpkg", "--grid Own --levels 0-1", NO_CORNER, "no corner in common"),
        ("a.gpkg", "--format tiff", None, "cannot hold tif tiles, only png, jpg, mixed, webp"),
        ("nowhere/a.gpkg", "", None, "No such file or directory"),
        ("a.gpkg", "--area nowhere.geojson", None, "--area nowhere.geojson: it cannot be read"),
    ],
)
def test_it_is_refused_before_any_work(export, painter, folder, name, options, grid, said):
    (folder.parent / "grid.json").write_text(json.dumps(grid or []))
    result = export(name, f"--levels 0 {options}", painter.wms() | {"grids": ["grid.json"]})
    assert result.exit_code and said in result.output
    assert painter.pictures() == [] and names_in(folder) == []


def test_a_dry_run_counts_and_writes_nothing(export, painter, folder):
    assert rows_of(export("a.gpkg", "--levels 0-2 --dry-run"))[-1] == ["All", "21"]
    assert painter.pictures() == [] and names_in(folder) == []


@pytest.mark.parametrize("name", ["a.mbtiles", "a.pmtiles"])
def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(export, painter, folder, name):
    (folder / name).write_text("mine")
    assert "add --overwrite" in export(name).output and painter.pictures() == []
    painter.answer = failing_at("/2/1/1.png")
    assert export(name, "--levels 0-2 --overwrite").exit_code == 1
    assert (folder / name).read_text() == "mine"
    painter.answer = failing_at()
    assert export(name, "--levels 0-2 --overwrite").exit_code == 0
    assert names_in(folder) == [name] and (folder / name).stat().st_size > 200


def test_a_file_that_appears_meanwhile_is_kept_and_so_is_the_work(export, painter, folder):
    painter.answer = lambda request: (folder / "a.gpkg").touch()
    assert "exists already" in export("a.gpkg").output
    assert (folder / "a.gpkg").read_bytes() == b""
    assert export("a.gpkg", "--levels 0-2 --overwrite").exit_code == 0
    assert len(painter.pictures()) == 21


def test_after_failures_only_the_missing_tiles_are_fetched(export, painter, folder):
    painter.answer = failing_at("/1/0/1.png", "/2/3/3.png")
    result = export("a.pmtiles")
    assert result.exit_code == 1 and "2 of 21 tiles are missing" in result.output
    assert names_in(folder) == ["a.pmtiles.partial"]
    painter.answer, painter.colour = failing_at(), GREEN
    assert export("a.pmtiles").output.startswith("Going on from 19 of 21 tiles")
    _, _, tiles = read_pmtiles(folder / "a.pmtiles", (1, 0, 1), (1, 1, 0), (2, 3, 3))
    assert list(map(colour_of, tiles)) == [GREEN, RED, GREEN] and len(painter.pictures()) == 23


@pytest.mark.parametrize("other", ["--levels 0-1", "--style night", "--format jpeg"])
def test_the_draft_of_another_export_is_neither_mixed_in_nor_lost(export, painter, folder, other):
    settings = painter.wms(cache=False)
    painter.answer = lambda request: Reply(status=400) if len(painter.pictures()) == 5 else None
    export("a.mbtiles", "--levels 0-2 --parallel 1", settings)
    kept, painter.colour = (folder / "a.mbtiles.partial").read_bytes(), GREEN
    assert "other flags" in export("a.mbtiles", f"--levels 0-2 {other}", settings).output
    assert (folder / "a.mbtiles.partial").read_bytes() == kept
    assert export("a.mbtiles", f"--levels 0-2 {other} --overwrite", settings).exit_code == 0
    assert all(colour_of(tile)[1] > 190 for tile in tiles_in(folder / "a.mbtiles").values())


def test_any_other_file_in_the_drafts_place_is_kept(export, folder):
    (folder / "a.gpkg.partial").write_text("Half of a download. " * 100)
    assert export("a.gpkg").exit_code == 1
    assert (folder / "a.gpkg.partial").read_text().startswith("Half")


def test_what_was_purged_between_two_runs_is_fetched_again(export, command, painter, folder):
    painter.answer = failing_at("/2/3/3.png")
    export("a.mbtiles", settings=painter.xyz())
    command(painter.xyz(), "cache", "purge", "roads", "--bbox", "40,30,50,40", "--levels", "2")
    painter.answer, painter.colour = failing_at(), GREEN
    assert export("a.mbtiles", settings=painter.xyz()).exit_code == 0
    tiles = tiles_in(folder / "a.mbtiles")
    assert {place for place in tiles if colour_of(tiles[place]) == GREEN} == {(2, 2, 1), (2, 3, 3)}


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_it_goes_on_after_a_signal_and_has_its_file_to_itself(export, painter, folder, ending):
    is_held, released = threading.Event(), threading.Event()

    def hold(request):
        if request.path == "/2/0/2.png":
            is_held.set()
            released.wait()

    painter.answer = hold
    with subprocess.Popen(own_process(painter, folder)) as first:
        try:
            wait_until(is_held.is_set)
            second = export("a.mbtiles", "--levels 0 --overwrite")
        finally:
            first.send_signal(ending)
            released.set()
    assert "Another export is writing" in second.output
    assert first.returncode and "a.mbtiles" not in names_in(folder)
    before = len(painter.pictures())
    assert "Going on from" in export("a.mbtiles").output
    assert len(tiles_in(folder / "a.mbtiles")) == 21 and len(painter.pictures()) - before <= 10
    assert names_in(folder) == ["a.mbtiles"]


def test_a_file_that_cannot_grow_leaves_no_archive(export, painter, folder):
    limited = [require("prlimit", "util-linux"), "--fsize=100000", *own_process(painter, folder)]
    done = subprocess.run(limited, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.startswith("Error: Cannot write ")
    assert "a.mbtiles" not in names_in(folder)
    assert export("a.mbtiles").output.startswith("Going on from")
    assert len(tiles_in(folder / "a.mbtiles")) == 21


def test_an_archive_of_nothing_is_not_written(export, painter, folder):
    painter.answer = lambda request: None if request.path == "/2/0/0.png" else Reply(status=404)
    result = export("a.gpkg", "--levels 0-1")
    assert result.exit_code == 1 and "All are absent" in result.output and names_in(folder) == []
    result = export("a.mbtiles", "--levels 2")
    assert result.exit_code == 0 and "15 of them are absent" in result.output
    assert colour_of(tiles_in(folder / "a.mbtiles")[2, 1, 1])[3] == 0


def test_a_vector_tile_with_a_broken_feature_is_named(export, painter, folder):
    layer = b"\x0a\x01a" + b"\x12\x02\x12\x7f"  # A name, and a feature that is cut short.
    painter.answer = lambda request: Reply(b"\x1a\x07" + layer, "application/x-protobuf")
    settings = {"backends": {"roads": {"xyz": painter.url + "/{z}/{x}/{y}.pbf"}}}
    result = export("a.pmtiles", "--levels 0", settings)
    assert "broken vector tile" in result.output and "a.pmtiles" not in names_in(folder)


def test_a_log_gets_lines_of_progress(export, monkeypatch):
    seconds = iter(range(1000))
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    assert export("a.gpkg").stderr == (
        "10 of 21 tiles (47%), 1.0 a second, 11 s left\n"
        "20 of 21 tiles (95%), 1.0 a second, 1 s left\n"
    )


def test_an_area_chooses_the_tiles_of_seed_and_export(export, command, painter, folder):
    triangle = {"type": "Polygon", "coordinates": [[[1, 1], [170, 1], [1, 50], [1, 1]]]}
    (area := folder.parent / "area.geojson").write_text(json.dumps(triangle))
    options = f"--levels 3 --area {area}"
    seeded = command(painter.wms(), "seed", "roads", *options.split())
    assert seeded.output == "5 made, 0 already fresh, 0 failed.\n"
    export("a.mbtiles", options, painter.wms())
    assert set(tiles_in(folder / "a.mbtiles")) == {(3, 4, 2), *((3, x, 3) for x in range(4, 8))}
    assert len(painter.pictures()) == 1
    export("b.mbtiles", f"{options} --bbox 100,0,180,80", painter.wms())
    assert set(tiles_in(folder / "b.mbtiles")) == {(3, 6, 3), (3, 7, 3)}


def test_several_collections_have_a_file_each(command, painter, folder):
    def run(name):
        return command(painter.wms(), "export", "r*", str(folder / name), "--levels", "1")

    assert "must hold {collection}" in run("a.gpkg").output and not painter.pictures()
    painter.answer = lambda request: request.query["LAYERS"] == "roads" and Reply(status=400)
    assert run("{collection}.gpkg").exit_code == 1 and names_in(folder) == ["rivers.gpkg"]
    painter.answer = lambda request: None
    result = run("{collection}.gpkg")
    assert result.exit_code == 0 and "rivers.gpkg exists already, and is left" in result.output
    assert names_in(folder) == ["rivers.gpkg", "roads.gpkg"] and len(painter.pictures()) == 3


def test_when_its_duration_is_over_the_draft_is_kept(export, painter, folder):
    painter.answer = lambda request: painter.painting(request, delay=0.1)
    result = export("a.mbtiles", "--levels 4 --duration 0.5s")
    assert result.exit_code == 1 and "The --duration is over" in result.output
    painter.answer = lambda request: None
    assert export("a.mbtiles", "--levels 4").exit_code == 0 and len(painter.pictures()) == 256


@pytest.mark.parametrize("name", ["a.gpkg", "a.mbtiles"])
def test_mixed_is_jpeg_inside_and_png_at_the_edge(export, painter, folder, name):
    settings = painter.wms(clip={"bbox": [10, 10, 100, 70]})
    assert export(name, "--levels 3 --format mixed", settings).exit_code == 0
    table = "tiles" if name == "a.mbtiles" else "roads"
    bodies = [body for (body,) in rows_in(folder / name, f"SELECT tile_data FROM {table}")]
    assert sorted(decode(body).format for body in bodies) == ["JPEG"] + ["PNG"] * 8

    def seen(lon, lat):
        command = [require("gdallocationinfo", "gdal-bin"), "-valonly", "-wgs84", folder / name]
        return tuple(map(int, subprocess.check_output([*command, str(lon), str(lat)]).split()))

    assert seen(60, 50) == pytest.approx(RED, abs=3) and seen(12, 12) == RED


def test_pmtiles_cannot_be_mixed(export, painter):
    assert "cannot hold mixed tiles" in export("a.pmtiles", "--levels 0 --format mixed").output
    assert painter.pictures() == []
