import random
from datetime import UTC, datetime, timedelta

import pytest

from facade.model import dimension, runs
from facade.model.dimension import Dimension, NoValue, OutsideDomain


def times(values, **more):
    return Dimension("time", tuple(values.split(",")), "ISO8601", **more)


def heights(values, **more):
    return Dimension("elevation", tuple(values.split(",")), "m", **more)


@pytest.fixture
def now(monkeypatch):
    moment = datetime(2030, 6, 15, 12, 34, tzinfo=UTC)
    for module in (dimension, runs):
        monkeypatch.setattr(module, "now", lambda calendar: moment)
    return moment


@pytest.mark.parametrize(
    ("values", "asked", "sent"),
    [
        ("2020-03-01,2020-01-01,2020-02-01", "2020-02-29T23:59:59Z", "2020-02-01"),
        ("2020-01-01,2020-02-01", "2020-02-01T18:00:00Z", "2020-02-01"),
        ("2020-01-01,2020-01-20,2020-02-01", "2020-01", "2020-01-20"),
        ("1850/2020/P10Y", "1999-05-05", "1990"),
        ("2000-01/2020-12/P1M", "2010-07-31T23:59:59Z", "2010-07"),
        ("2000-01-31/2001-01-31/P1M", "2000-03-30", "2000-02-29"),
        ("2000-01-01/2000-02-01/PT6H", "2000-01-05T13:00:00Z", "2000-01-05T12:00:00Z"),
        (
            "2000-01-01T00:00:00.000Z/2001-01-01T00:00:00.000Z/P1D",
            "2000-07",
            "2000-07-31T00:00:00.000Z",
        ),
        (
            "2000-01-01T00:00+02:00/2000-02-01T00:00+02:00/P1D",
            "2000-01-04T23:00Z",
            "2000-01-05T00:00+02:00",
        ),
        (
            "2000-01-01T00:00:00Z/2001-01-01T00:00:00Z",
            "2000-05-05T05:05:05Z",
            "2000-05-05T05:05:05Z",
        ),
        ("2000-01-01/2000-01-20/P7D", "2000-01-20", "2000-01-20"),
        ("1990-01-01,2000-01-01/2000-12-31/P1D,2010-01-01/2020-01-01/P1Y", "2005", "2000-12-31"),
        ("2000-01-01,unknown,2001-01-01", "2000-06", "2000-01-01"),
    ],
)
def test_an_instant_takes_the_latest_value_at_or_before_it(values, asked, sent):
    assert times(values).choose(asked).sent == sent


def test_a_long_period_is_computed_with_and_not_listed():
    seconds = times("1900-01-01T00:00:00Z/2100-01-01T00:00:00Z/PT1S")
    assert seconds.count == 73_049 * 86_400 + 1
    assert seconds.choose("2024-02-29T12:34:56.9Z").sent == "2024-02-29T12:34:56Z"


def test_a_period_gives_the_same_answers_as_its_list():
    generator = random.Random(1)
    for _ in range(200):
        start = datetime(2000, 1, 1, tzinfo=UTC) + timedelta(minutes=generator.randrange(10**6))
        minutes = generator.choice([1, 7, 60, 1440, 10_000])
        moments = [start + timedelta(minutes=minutes * n) for n in range(30)]
        texts = [f"{moment:%Y-%m-%dT%H:%M:%SZ}" for moment in moments]
        period = times(f"{texts[0]}/{texts[-1]}/PT{minutes}M", ranges=True)
        low, high = sorted(start + (moments[-1] - start) * generator.random() for _ in range(2))
        assert period.choose(high.isoformat()).last == max(m for m in moments if m <= high)
        if within := [moment for moment in moments if low <= moment <= high]:
            chosen = period.choose_between(low.isoformat(), high.isoformat())
            assert (chosen.first, chosen.last) == (within[0], within[-1])
        else:
            with pytest.raises(NoValue):
                period.choose_between(low.isoformat(), high.isoformat())


@pytest.mark.parametrize("asked", ["2019-12-31T23:59:59Z", "2020-03-02T00:00:00Z"])
def test_a_time_outside_the_values_is_refused(asked):
    with pytest.raises(OutsideDomain, match="2020-01-01"):
        times("2020-01-01,2020-03-01").choose(asked)


@pytest.mark.parametrize(
    ("low", "high", "one", "several"),
    [
        ("2020-01-20", "2020-03-10", "2020-03", "2020-01/2020-03"),
        (None, "2020-02-01", "2020-02", "2020-01/2020-02"),
        ("2020-05", None, "2020-06", "2020-05/2020-06"),
        ("2020-04-02", "2020-04-03", "2020-04", "2020-04"),
        ("1990", "2030", "2020-06", "2020-01/2020-06"),
    ],
)
def test_an_interval_takes_its_latest_value_unless_the_server_takes_ranges(low, high, one, several):
    assert times("2020-01/2020-06/P1M").choose_between(low, high).sent == one
    assert times("2020-01/2020-06/P1M", ranges=True).choose_between(low, high).sent == several


@pytest.mark.parametrize("ranges", [False, True])
def test_a_day_with_no_value_takes_the_one_before(ranges):
    assert times("2020-01-01,2020-03-01", ranges=ranges).choose("2020-02-02").sent == "2020-01-01"


@pytest.mark.parametrize("end", ["current", "PRESENT", "now"])
def test_a_period_can_run_until_now(now, end):
    hours = times(f"2030-01-01T00:00:00Z/{end}/PT1H")
    assert hours.follows_clock
    assert hours.choose(None).sent == hours.choose_default().sent == "2030-06-15T12:00:00Z"
    with pytest.raises(OutsideDomain):
        hours.choose("2030-06-15T13:00:00Z")


def test_the_default_current_is_the_latest_value_that_has_come(now):
    forecast = times("2030-06-01/2030-07-01/P1D", default="current")
    today = now.replace(hour=0, minute=0)
    assert forecast.follows_clock
    assert forecast.server_default() == (None, today, today, True, None, False)
    assert forecast.choose_default() == ("2030-06-15", today, today, True, None, False)


def test_a_stated_default_is_left_to_the_server():
    years = times("2001,2002,2003", default="2002")
    assert not years.follows_clock
    assert (years.choose_default().sent, years.choose_default().last.year) == (None, 2002)


@pytest.mark.parametrize(
    ("values", "asked", "sent"),
    [
        ("0.0,10.50", "10.5", "10.50"),
        ("0/1/0.1", "0.3", "0.3"),
        ("1000/100/-100", "5e2", "500"),
        ("-5,0/100/0", "12.25", "12.25"),
    ],
)
def test_a_number_is_sent_as_the_server_spells_it(values, asked, sent):
    assert heights(values).choose(asked).sent == sent


def test_a_number_between_values_is_rounded_only_if_the_server_would():
    assert heights("0,100,1000", nearest=True).choose("600").sent == "1000"
    with pytest.raises(NoValue):
        heights("0,100,1000").choose("600")


def test_several_listed_numbers_go_as_a_list_and_a_period_as_a_range():
    assert heights("1000,100,0", ranges=True).choose_between("50", None).sent == "100,1000"
    assert heights("0/1000/100", ranges=True).choose_between("50", "350").sent == "100/300"


@pytest.mark.parametrize(
    ("name", "values", "units", "kind"),
    [
        ("level", ("2000", "2010"), "hPa", "number"),
        ("run", ("2000", "2010"), "ISO8601", "time"),
        ("run", ("2000-01-01T00:00:00Z",), "", "time"),
        ("band", ("1", "2", "nir"), "", "text"),
    ],
)
def test_the_kind_follows_from_the_values_and_the_unit(name, values, units, kind):
    assert Dimension(name, values, units).kind == kind


def test_a_word_must_be_one_of_the_list():
    bands = Dimension("band", ("red", "a/b"))
    assert bands.choose("a/b").sent == "a/b"
    with pytest.raises(OutsideDomain):
        bands.choose("Red")


@pytest.mark.parametrize(
    ("values", "asked", "sent", "is_guess"),
    [
        (("0", "100", "250"), ("50", "300"), "50/250", False),
        (("0", "100", "250"), ("-5", "100"), "0/100", False),
        (("0", "100", "250"), ("120", "130"), "120", True),
        (("0", "100", "250"), ("300", None), "300", True),
        (("0/300/100",), ("50", "250"), "50/250", False),
        (("0/300/100",), ("50", "999"), "50/300", False),
    ],
)
def test_an_interval_keeps_its_start_where_features_last(values, asked, sent, is_guess):
    choice = Dimension("elevation", values, ranges=True, lasts=True).choose_between(*asked)
    assert (choice.sent, choice.is_guess) == (sent, is_guess)


@pytest.mark.parametrize(("values", "asked"), [(("0", "9"), "-1"), (("0/9",), "10")])
def test_nothing_lasts_before_a_list_or_after_an_interval(values, asked):
    with pytest.raises(OutsideDomain):
        Dimension("elevation", values, ranges=True, lasts=True).choose(asked)
