"""Purge records: finding them, condensing them, and sharing them through each store."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from facade.cache import journal
from facade.cache.disk import DiskStore
from facade.cache.entry import CacheEntry, CacheKey, TileSite
from facade.cache.journal import PurgeJournal
from facade.cache.purges import Purge, PurgeIndex, condensed, forgotten
from facade.cache.remote_journal import RemoteJournal
from facade.cache.tiered import Cache
from facade.errors import StoreError
from facade.geo.box import Box
from tests.support.system import wait_until

pytestmark = pytest.mark.usefixtures("purges_followed_at_once")


def site(box, collections="a", level=("g", 1)):
    return TileSite(frozenset(collections), (level,), lambda: [box])


def spot(number):
    return Box(number, 0, number + 0.1, 0.1)


def random_box(chance):
    centre = chance.uniform(0, 50), chance.uniform(0, 50)
    return Box.around(centre, chance.expovariate(1), chance.expovariate(1))


def random_case(seed):
    """Records, and tiles with the time that their making began."""
    chance = random.Random(seed)
    purges = [
        Purge(
            chance.choice("abc"),
            random_box(chance) if chance.random() > 0.004 else None,
            chance.choice([None, None, "g", "h"]),
            chance.choice([(), (), ((0, 1),), ((2, 2), (4, 5))]),
            when,
        )
        for when in range(1, 600)
    ]
    levels = [(grid, level) for grid in "gh" for level in range(6)]
    sites = (
        site(random_box(chance), chance.choice(["a", "bc"]), chance.choice(levels))
        for _ in range(400)
    )
    return purges, [(each, chance.uniform(0, 600)) for each in sites]


def is_covered(purges, tile, begun):
    (grid, level), [box] = tile.levels[0], tile.areas()
    return any(
        purge.time > begun
        and purge.collection in (None, *tile.collections)
        and purge.grid in (None, grid)
        and (not purge.levels or any(level in range(a, b + 1) for a, b in purge.levels))
        and (not purge.area or purge.area.intersection(box))
        for purge in purges
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_index_finds_what_a_scan_finds(seed):
    (purges, tiles), index = random_case(seed), PurgeIndex()
    index.add(purges[:300])
    for purge in purges[300:]:
        index.add([purge])
    expected = [is_covered(purges, *tile) for tile in tiles]
    assert [index.covers(*tile) for tile in tiles] == expected and len(set(expected)) == 2


@pytest.mark.parametrize("most", [3, 30, 400])
def test_condensing_revives_no_tile(most):
    purges, tiles = random_case(most)
    fewer = condensed(purges, most)
    assert len(fewer) <= most and max(p.time for p in fewer) == purges[-1].time
    assert all(is_covered(fewer, *tile) for tile in tiles if is_covered(purges, *tile))
    assert not forgotten(purges, fewer), "or each reader would put them back"


@pytest.mark.parametrize("seed", range(3))
def test_what_is_put_back_covers_all_that_was_covered(seed):
    (purges, tiles), chance = random_case(seed), random.Random(seed)
    stored = condensed(chance.sample(purges, 300), 100)
    lost = forgotten(purges, stored)
    assert min(p.time for p in lost) > max(p.time for p in stored)
    assert all(is_covered(stored + lost, *tile) for tile in tiles if is_covered(purges, *tile))
    assert not forgotten(purges, stored + lost)


def current(store):
    (purges := PurgeJournal(store)).follow()
    return purges


def test_simultaneous_writers_lose_nothing_as_old_records_go(store, monkeypatch):
    monkeypatch.setattr(journal, "MAX_RECORDS", 24)
    reader = current(store.open())

    def write(first):
        purges = PurgeJournal(store.open())
        for number in range(first, 48, 3):
            purges.record([Purge("a", spot(number))])

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, range(3)))
    reader.follow()
    for purges in (reader, current(store.open())):
        assert all(purges.covers(site(spot(number)), 0) for number in range(48))
        assert not purges.covers(site(Box(0, 40, 1, 41)), 0), "far tiles are spared"
    assert store.open().read_journal(0)[1].count(b"\n") <= 25


class ContendedStore(DiskStore):
    """A store that holds a write for 2 s and refuses it, `losses` times, on a clock of its own."""

    def __init__(self, folder, losses, monkeypatch):
        super().__init__(folder, 1 << 30)
        self.losses, self.seconds = losses, 0
        clock = SimpleNamespace(time=time.time, monotonic=lambda: self.seconds, sleep=self.wait)
        monkeypatch.setattr(journal, "time", clock)
        monkeypatch.setattr(journal, "random", SimpleNamespace(uniform=max))

    def wait(self, seconds):
        self.seconds += seconds

    def write_journal(self, *arguments, **options):
        if not self.losses:
            return super().write_journal(*arguments, **options)
        self.losses -= 1
        self.wait(2)
        return False


def test_a_purge_spends_its_patience_on_trying_where_refusals_are_slow(tmp_path, monkeypatch):
    PurgeJournal(store := ContendedStore(tmp_path, 4, monkeypatch)).record([Purge("a", spot(0))])
    assert current(store).covers(site(spot(0)), 0)


def test_a_purge_that_gets_no_turn_in_10_s_fails(tmp_path, monkeypatch):
    store = ContendedStore(tmp_path, 99, monkeypatch)
    with pytest.raises(StoreError, match="too many others came between"):
        PurgeJournal(store).record([Purge("a", spot(0))])
    assert 10 <= store.seconds < 12.5


def test_a_clock_that_is_set_back_does_not_weaken_a_purge(store, skip_time):
    (purges := PurgeJournal(store.open())).record([Purge("a", spot(0))])
    begun = purges.newest
    skip_time(-3600)
    purges.record([Purge("a", spot(1))])
    assert [purges.covers(site(spot(number)), begun) for number in (0, 1)] == [False, True]


def test_a_torn_line_spoils_no_other(store):
    PurgeJournal(opened := store.open()).record([Purge("a", spot(0))])
    head, whole = opened.read_journal(0)
    assert opened.write_journal(head, len(whole), b'["a",[5,0,', replaces=False)
    reader = current(opened)
    PurgeJournal(opened).record([Purge("a", spot(1))])
    reader.follow()
    assert [reader.covers(site(spot(number)), 0) for number in (0, 1, 5)] == [True, True, False]


def test_a_journal_that_the_store_loses_is_put_back(store):
    (worker := PurgeJournal(store.open())).record([Purge("a", spot(0))])
    store.lose_journal()
    PurgeJournal(store.open()).record([Purge("a", spot(1))])
    worker.follow()
    for purges in (worker, current(store.open())):
        assert all(purges.covers(site(spot(number)), 0) for number in (0, 1))


def go_back(store, older):
    """Give the store an older journal, as a restart from a snapshot does."""
    head, whole = (opened := store.open()).read_journal(0)
    assert opened.write_journal(head, len(whole), older, replaces=True)


def covered(purges, begun=0):
    purges.follow()
    return [number for number in range(10) if purges.covers(site(spot(number)), begun)]


@pytest.mark.parametrize("since", [0, 1, 2, 3], ids=lambda count: f"{count}-since")
@pytest.mark.parametrize("is_rewritten", [False, True], ids=["appended", "rewritten"])
def test_a_store_that_goes_back_hides_and_revives_nothing(store, monkeypatch, since, is_rewritten):
    """Two records are lost. Those that come since are as long, so the size may be the same."""
    monkeypatch.setattr(journal, "time", SimpleNamespace(**vars(time) | {"time": lambda: 1e9}))
    monkeypatch.setattr(journal, "TICK", 1)
    worker, idle = PurgeJournal(store.open()), PurgeJournal(store.open())
    worker.record([Purge("a", spot(0))])
    older = store.open().read_journal(0)[1]
    if is_rewritten:
        store.lose_journal()
    for number in (1, 2):
        worker.record([Purge("a", spot(number))])
    idle.follow()
    go_back(store, older)
    for number in range(3, 3 + since):
        PurgeJournal(store.open()).record([Purge("a", spot(number))])
    seen_by_worker, newcomer = worker.newest, current(store.open())
    seen_by_newcomer = newcomer.newest
    worker.record([Purge("a", spot(9))])
    expected = [*range(3 + since), 9]
    assert covered(worker) == covered(idle) == covered(current(store.open())) == expected
    # A tile that either has made meanwhile, perhaps of a purged one, is gone too.
    assert {1, 2} <= set(covered(newcomer, seen_by_newcomer))
    assert set(range(3, 3 + since)) <= set(covered(worker, seen_by_worker))


def test_the_disks_copy_outlasts_the_process_and_the_store(remote_store, tmp_path):
    def on_this_machine():
        return RemoteJournal(remote_store.open(), DiskStore(tmp_path, 1 << 30))

    (running := on_this_machine()).record([Purge("a", spot(0))])
    older = remote_store.open().read_journal(0)[1]
    on_this_machine().record([Purge("a", spot(1))])  # A command, of which `running` knows nothing
    go_back(remote_store, older)
    PurgeJournal(remote_store.open()).record([Purge("a", spot(2))])
    running.loop.start()
    try:
        wait_until(lambda: covered(current(remote_store.open())) == [0, 1, 2])
        wait_until(lambda: covered(current(DiskStore(tmp_path, 1 << 30))) == [0, 1, 2])
    finally:
        running.loop.stop()


def test_no_stored_tile_is_trusted_without_the_journal(tmp_path, monkeypatch):
    store, key = DiskStore(tmp_path, 1 << 30), CacheKey("a", "00", site=site(spot(0)))
    store.put({key: CacheEntry(b"tile", "x/y", 0, 1e12)})
    assert Cache(store, 0).fresh(key)
    (tmp_path / "tiles-v1/purges").mkdir()
    assert Cache(store, 0).fresh(key) is None
    with pytest.raises(StoreError):
        PurgeJournal(store).record([Purge("a")])
