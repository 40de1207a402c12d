"""The exchange's calendar: trade dates, session opens and overnight hours, all in its local time."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from gateway.clock import SECOND

_DAY = timedelta(days=1)
_SATURDAY = 5


@dataclass(frozen=True, slots=True)
class Calendar:
    """Every time of day here is a whole minute. Holidays are left to the exchange."""

    zone: ZoneInfo
    trade_date_rolls: time
    overnight_from: time
    overnight_through: time

    def local(self, wall_ns: int) -> datetime:
        return datetime.fromtimestamp(wall_ns // SECOND, self.zone)

    def wall_ns(self, day: date, at: time) -> int:
        return int(datetime.combine(day, at, self.zone).timestamp()) * SECOND

    def trade_date(self, wall_ns: int) -> date:
        local = self.local(wall_ns)
        day = local.date() + _DAY if local.time() >= self.trade_date_rolls else local.date()
        while day.weekday() >= _SATURDAY:
            day += _DAY
        return day

    def trade_date_end_ns(self, wall_ns: int) -> int:
        return self.wall_ns(self.trade_date(wall_ns), self.trade_date_rolls)

    def is_overnight(self, wall_ns: int) -> bool:
        """Both ends count: the last instant is `overnight_through` exactly."""
        day = self.local(wall_ns).date()
        started = wall_ns >= self.wall_ns(day, self.overnight_from)
        not_ended = wall_ns <= self.wall_ns(day, self.overnight_through)
        if self.overnight_from > self.overnight_through:
            return started or not_ended
        return started and not_ended

    def latest_open_ns(self, opens: Iterable[time], wall_ns: int) -> int:
        today = self.local(wall_ns).date()
        candidates = (self.wall_ns(day, at) for at in opens for day in (today, today - _DAY))
        return max(open_ns for open_ns in candidates if open_ns <= wall_ns)

    @property
    def overnight_hours(self) -> str:
        city = self.zone.key.rpartition("/")[2].replace("_", " ")
        return f"from {self.overnight_from:%H:%M} through {self.overnight_through:%H:%M} {city} time"
