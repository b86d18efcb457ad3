"""`check`."""

import pytest

from tests.support.painter import exception_report
from tests.support.standin import Reply


def test_check_draws_from_each_protocol(command, relay, servers):
    backend = {kind: relay.url_for(getattr(servers, kind)) for kind in ("wms", "wmts", "tms")}
    result = command({"backends": {"a": backend | {"exclude": ["north"]}}}, "check")
    assert 40 < len(relay.requests()) < 60
    assert result.exit_code == 0 and result.output.count("ok, drew") == 3
    assert "skipped: group 'hemispheres'" in result.output


def test_check_claims_nothing_of_a_flat_picture(command, painter):
    result = command(painter.wms(tms_rows="top-down", vendor="qgis"), "check")
    assert result.exit_code == 0 and "ok" not in result.output
    assert "QGIS Server" in result.output and "not measured: too little detail" in result.output
    assert "a: no effect: tms_rows" in result.output


def test_check_does_not_trust_the_cache(command, painter):
    command(painter.wms(), "seed", "roads", "--levels", "0")
    painter.stop()
    result = command(painter.wms(), "check")
    assert result.exit_code == 1 and "cannot be reached" in result.output


@pytest.mark.parametrize(
    ("protocol", "more", "reply", "code", "said"),
    [
        ("wms", {}, exception_report("no such table"), 1, "no such table"),
        ("wms", {"include": ["nothing"]}, None, 1, "no layer is published"),
        ("xyz", {}, Reply(status=404), 1, "none of its tiles"),
        ("wms", {}, Reply(status=401), 1, "answered 401"),
        ("wms", {"forward_headers": ["Cookie"]}, Reply(status=401), 0, "a client's credentials"),
    ],
)
def test_check_names_the_fault(command, painter, protocol, more, reply, code, said):
    painter.answer = lambda request: reply
    result = command(getattr(painter, protocol)(**more), "check")
    assert result.exit_code == code and said in result.output


def test_check_tries_the_cache_folder(command, painter, tmp_path):
    (tmp_path / "cache").touch()
    result = command(painter.wms(), "check")
    assert result.exit_code == 1 and "FAULT: cache: Cannot write" in result.output


@pytest.mark.parametrize("protocol", ["wms", "xyz"])
@pytest.mark.parametrize(
    ("control", "own", "is_said"),
    [
        ("no-store", {}, True),
        ("max-age=0", {}, True),
        ("no-cache", {"ttl": 9}, False),
        ("private", {}, False),
    ],
)
def test_headers_that_keep_tiles_out_of_the_cache(
    command, painter, protocol, control, own, is_said
):
    painter.layers, painter.headers = ["roads"], {"Cache-Control": control}
    output = command(getattr(painter, protocol)(**own), "check").output
    assert ("out of the cache; set `ttl`" in output and control in output) == is_said
