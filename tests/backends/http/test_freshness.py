import pytest

from facade.backends.http.freshness import freshness_of

FIVE_MINUTES = {"Date": "Mon, 01 Jan 2024 12:00:00 GMT", "Expires": "Mon, 01 Jan 2024 12:05:00 GMT"}


@pytest.mark.parametrize(("age", "left"), [("0", 300), ("290", 10), ("900", 0), ("290, 5", 10)])
def test_time_spent_in_another_cache_counts_against_expires(age, left):
    assert freshness_of(FIVE_MINUTES | {"Age": age}).lifetime == left


@pytest.mark.parametrize(
    ("control", "lifetime"),
    [
        ("max-age=-1", 0),
        ("max-age=soon", 0),
        ("max-age", 0),
        ("s-maxage=-5, max-age=60", 0),
        ("max-age=0, max-age=86400", 0),
        ("max-age=86400, max-age=0", 0),
        ("max-age=60, public, max-age=60", 60),
        ("s-maxage=5, max-age=9, s-maxage=7", 5),
        ('max-age="60"', 60),
        ("no-cache, max-age=60, no-cache=Set-Cookie", 0),
    ],
)
def test_a_wrong_or_repeated_lifetime_gains_nothing(control, lifetime):
    assert freshness_of(FIVE_MINUTES | {"Cache-Control": control}).lifetime == lifetime
