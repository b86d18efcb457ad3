"""Choosing the requests to send."""

import pytest

from facade.cutover.access_logs import LoggedRequest
from facade.cutover.replay import sample
from facade.cutover.replay.sample import Sample


def logged(layer, place=0, span=1, width=256, client="QGIS", status=200):
    box = f"{place},0,{place + span},1"
    target = f"/wms?REQUEST=GetMap&LAYERS={layer}&BBOX={box}&WIDTH={width}&HEIGHT=256"
    return LoggedRequest("GET", target, client, status=status)


def targets(requests, size):
    return [target for target, _ in Sample(requests, size).chosen]


def test_every_kind_comes_first_and_the_rarest_before_others():
    rare, a_print = [logged("rare", n) for n in range(2)], logged("common", width=9000)
    chosen = targets([*(logged("common", n) for n in range(50)), *rare, a_print], 5)
    assert chosen[0] == a_print.target
    assert {chosen[1], chosen[3]} == {each.target for each in rare}
    assert len(set(chosen)) == 5


@pytest.mark.parametrize(("kinds", "size"), [(3, 200), (250, 251)])
def test_without_a_size_no_kind_is_left_out_not_even_the_busiest(kinds, size, monkeypatch):
    monkeypatch.setattr(sample, "_SPARE_TARGETS", 20)
    busy = [logged("busy", n) for n in range(600)]
    found = Sample([*busy, *(logged(f"layer{n}") for n in range(kinds))], None)
    assert len(found.chosen) == size and len({kind for _, kind in found.chosen}) == kinds + 1


def test_other_scales_come_before_other_places_and_failures_last():
    zoomed = [logged("a", span=64), logged("a", span=1024)]
    failed = [logged("a", n, span=8, status=404) for n in range(20)]
    chosen = targets([*(logged("a", n) for n in range(50)), *zoomed, *failed], 3)
    assert {each.target for each in zoomed} < set(chosen)
    assert {each.target for each in failed}.isdisjoint(chosen)


def test_a_long_log_is_not_kept_and_its_order_does_not_matter(monkeypatch):
    monkeypatch.setattr(sample, "_SPARE_TARGETS", 20)
    requests = [logged("a", n, client=f"client {n}") for n in range(500)]
    [(_, kind), *_] = Sample(requests, 5).chosen
    assert len(kind.targets) < 40 and len(kind.clients) == 101 and kind.count == 500
    assert targets(requests, 5) == targets(requests[::-1], 5)


def test_what_is_left_out_is_counted(monkeypatch):
    monkeypatch.setattr(sample, "_MOST_KINDS", 3)
    others = [logged("a")._replace(method="POST"), LoggedRequest("GET", "/favicon.ico")]
    found = Sample([*map(logged, "abcde"), *others], 2)
    assert found.unsent == {
        "are of kinds beyond the first 3": 2,
        "are no GET": 1,
        "are not known as those of a map service": 1,
    }


def test_our_own_log_says_what_an_old_address_of_any_shape_is():
    served_as = "request=GetTile&layer=ortho&tilematrixset=utm32"
    tiles = [LoggedRequest("GET", f"/q/{key}.png", served_as=served_as) for key in ("01", "02")]
    found = Sample(tiles, 5)
    assert (len(found.chosen), found.kinds) == (2, 1)
