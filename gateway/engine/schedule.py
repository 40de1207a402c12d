"""When a session runs. Its numbers start from 1 in each period."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from gateway.clock import SECOND


@dataclass(frozen=True)
class Period:
    start_ns: int
    end_ns: int


@dataclass(frozen=True)
class Schedule:
    """Daily, or weekly when it has days (Monday is 0). Times are local, so daylight saving moves nothing."""

    zone: ZoneInfo
    start: time
    end: time
    start_day: int | None = None
    end_day: int | None = None

    def latest_period(self, wall_ns: int) -> Period:
        """The last period to have started; it may be over."""
        day = datetime.fromtimestamp(wall_ns // SECOND, self.zone).date()
        while self._ns(day, self.start) > wall_ns or self.start_day not in (None, day.weekday()):
            day -= timedelta(days=1)
        last_day = day if self.end > self.start else day + timedelta(days=1)
        while self.end_day not in (None, last_day.weekday()):
            last_day += timedelta(days=1)
        return Period(self._ns(day, self.start), self._ns(last_day, self.end))

    def _ns(self, day: date, local: time) -> int:
        return int(datetime.combine(day, local, self.zone).timestamp()) * SECOND
