import pytest

from facade.backends.http.freshness import freshness_of

FIVE_MINUTES = {"Date": "Mon, 01 Jan 2024 12:00:00 GMT", "Expires": "Mon, 01 Jan 2024 12:05:00 GMT"}


@pytest.mark.parametrize(("age", "left"), [("0", 300), ("290", 10), ("900", 0)])
def test_time_spent_in_another_cache_counts_against_expires(age, left):
    assert freshness_of(FIVE_MINUTES | {"Age": age}).lifetime == left
