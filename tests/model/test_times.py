from datetime import UTC, datetime, timedelta

import pytest

from facade.model.times import Duration, parse_duration, parse_instant, rfc3339, spell_like


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2024", "2024-01-01T00:00:00Z", "2024-12-31T23:59:59.999999Z"),
        ("2024-02", "2024-02-01T00:00:00Z", "2024-02-29T23:59:59.999999Z"),
        ("20240212", "2024-02-12T00:00:00Z", "2024-02-12T23:59:59.999999Z"),
        ("2024-02-12T23Z", "2024-02-12T23:00:00Z", "2024-02-12T23:59:59.999999Z"),
        ("2024-02-12T23:20-04:00", "2024-02-13T03:20:00Z", "2024-02-13T03:20:59.999999Z"),
        ("2024-02-12 23:20:52 01:30", "2024-02-12T21:50:52Z", "2024-02-12T21:50:52Z"),
        ("2024-02-12t23:20:52.5z", "2024-02-12T23:20:52.500000Z", "2024-02-12T23:20:52.500000Z"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59Z", "2016-12-31T23:59:59Z"),
        ("0001-01-01T00:00:00Z", "0001-01-01T00:00:00Z", "0001-01-01T00:00:00Z"),
    ],
)
def test_an_instant_covers_all_that_was_left_out(text, first, last):
    assert tuple(map(rfc3339, parse_instant(text))) == (first, last)


@pytest.mark.parametrize(
    "text",
    ["", "24", "0000", "2023-02-29", "2024-02-12T25", "0001-01-01T00+05", "2024-01-01T00+99"],
)
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ValueError, match=r"."):
        parse_instant(text)


@pytest.mark.parametrize(
    ("text", "duration"),
    [
        ("P1Y2M", Duration(14, timedelta())),
        ("PT1M", Duration(0, timedelta(minutes=1))),
        ("P1W1DT1.5H", Duration(0, timedelta(days=8, minutes=90))),
        ("P6H", Duration(0, timedelta(hours=6))),
        ("PT0S", None),
        ("daily", None),
        ("P999999999999D", None),
    ],
)
def test_durations(text, duration):
    assert parse_duration(text) == duration


def test_months_are_counted_from_the_start_so_that_a_short_one_does_not_stick():
    start, month = datetime(2024, 1, 31, tzinfo=UTC), Duration(1, timedelta())
    assert [month.after(start, count).day for count in (1, 2, 13)] == [29, 31, 28]


@pytest.mark.parametrize(
    ("model", "spelling"),
    [
        ("1999", "2024"),
        ("19990101", "20240212"),
        ("1999-01-01T00:00Z", "2024-02-12T23:20Z"),
        ("1999-01-01T00:00:00.000Z", "2024-02-12T23:20:52.000Z"),
        ("1999-01-01 00:00:00+02:00", "2024-02-13 01:20:52+02:00"),
    ],
)
def test_a_time_is_spelled_as_the_server_spells_its_own(model, spelling):
    assert spell_like(datetime(2024, 2, 12, 23, 20, 52, tzinfo=UTC), model) == spelling
