"""A mapping that forgets what has not been used for longest."""

from facade.cache.lru import Lru


def test_memory_drops_the_least_recently_used():
    memory = Lru(30)
    for name in "abc":
        memory.put(name, name, 10)
    memory.get("a")
    memory.put("d", "d", 10)
    memory.put("huge", "huge", 31)
    assert [memory.get(name) for name in [*"abcd", "huge"]] == ["a", None, "c", "d", None]
