from datetime import datetime

import pytest

from rolekeeper.trust.window import BadWindow, parse_window

WEEKEND = "Sat,Sun 22:00-02:00 Europe/Helsinki"


@pytest.mark.parametrize(
    ("window", "now", "opens"),
    [  # 2026-01-05 is a Monday
        ("02:00-04:00", "01-05T01:59", "01-05T02:00"),
        ("02:00-04:00", "01-05T02:00", None),
        ("02:00-04:00", "01-05T04:00", "01-06T02:00"),
        ("Mon-Fri 01:00-03:00", "01-09T03:00", "01-12T01:00"),
        ("fri-mon 00:00-24:00", "01-05T23:59", None),
        ("fri-mon 00:00-24:00", "01-06T00:00", "01-09T00:00"),
        (WEEKEND, "01-09T23:00", "01-10T20:00"),  # Saturday's small hours belong to Friday
        (WEEKEND, "01-11T23:59", None),  # and Monday's to Sunday
        (WEEKEND, "07-06T12:00", "07-11T19:00"),
        ("Sun 03:00-04:00 Europe/Helsinki", "03-22T12:00", "04-05T00:00"),  # skipped on 29 March
        ("Sun 03:00-04:00 Europe/Helsinki", "10-25T01:30", None),  # the repeated hour
    ],
)
def test_when_it_opens(window, now, opens):
    def utc(text):
        return text and datetime.fromisoformat(f"2026-{text}Z")

    assert parse_window(window).closed_until(utc(now)) == utc(opens)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("2-4", "write 02:00-04:00"),
        ("24:00-02:00", "00:00 to 23:59"),
        ("02:00-02:60", "00:00 to 24:00"),
        ("02:00-02:00", "write 00:00-24:00"),
        ("Monday 02:00-04:00", "write Mon"),
        ("Sat, 02:00-04:00", "write Mon"),
        ("Mon-Wed-Fri 02:00-04:00", "write Mon"),
        ("02:00-04:00 Mars/Olympus", "like Europe/Helsinki"),
        ("02:00-04:00 Europe", "like Europe/Helsinki"),
        ("02:00-04:00 /UTC", "like Europe/Helsinki"),
    ],
)
def test_a_bad_one_is_refused_with_the_cure(text, cure):
    with pytest.raises(BadWindow, match=cure):
        parse_window(text)
