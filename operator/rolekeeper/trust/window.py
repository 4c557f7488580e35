"""When Keycloak may be restarted. The command line imports this, so it stays light."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

from rolekeeper.api.errors import RolekeeperError

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_FORM = re.compile(r"(?:([A-Za-z,-]+) )?([0-9]{2}:[0-9]{2})-([0-9]{2}:[0-9]{2})(?: (\S{1,64}))?")
_DAY = timedelta(days=1)


class BadWindow(RolekeeperError):
    pass


@dataclass(frozen=True)
class Window:
    days: frozenset[int]  # on which it opens; Monday is 0
    start: timedelta  # on the wall clock, from that day's midnight
    end: timedelta
    zone: tzinfo

    def closed_until(self, now: datetime) -> datetime | None:
        """None while it is open."""
        today = datetime.combine(now.astimezone(self.zone).date(), time(), self.zone)
        # From yesterday's, which may still be open, to past one that summer time skips.
        midnights = (today + offset * _DAY for offset in range(-1, 16))
        spans = (
            ((midnight + self.start).astimezone(UTC), (midnight + self.end).astimezone(UTC))
            for midnight in midnights
            if midnight.weekday() in self.days
        )
        opens = next(start for start, end in spans if end > max(start, now))
        return opens if opens > now else None


def parse_window(text: str) -> Window:
    form = _FORM.fullmatch(" ".join(text.split()))
    if not form:
        raise BadWindow(
            f"{text!r} is not [DAYS ]HH:MM-HH:MM[ ZONE]: write 02:00-04:00, "
            "Mon-Fri 01:00-03:00 or Sat,Sun 22:00-02:00 Europe/Helsinki"
        )
    start, end = _time(form[2], latest="23:59"), _time(form[3], latest="24:00")
    if start == end:
        raise BadWindow(f"{text!r} ends when it starts: for a whole day, write 00:00-24:00")
    return Window(_days(form[1] or "mon-sun"), start, end if end > start else end + _DAY, _zone(form[4]))


def _time(text: str, latest: str) -> timedelta:
    hours, minutes = map(int, text.split(":"))
    if text > latest or minutes > 59:
        raise BadWindow(f"{text} is no time of day: write 00:00 to {latest}")
    return timedelta(hours=hours, minutes=minutes)


def _days(text: str) -> frozenset[int]:
    days: set[int] = set()
    for part in text.split(","):
        ends = part.lower().split("-")
        if len(ends) > 2 or not set(ends) <= set(_DAYS):
            raise BadWindow(f"{part!r} is no day or range of days: write Mon, Sat,Sun or Mon-Fri")
        first, last = _DAYS.index(ends[0]), _DAYS.index(ends[-1])
        days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return frozenset(days)


def _zone(name: str | None) -> tzinfo:
    if name is None or name == "UTC":
        return UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise BadWindow(
            f"{name!r} is no known time zone: write one like Europe/Helsinki, or none for UTC"
        ) from None
