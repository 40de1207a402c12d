"""The exchange's calendar: trade dates, session opens and overnight hours, all in its local time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from gateway.clock import SECOND

_DAY = timedelta(days=1)
_SATURDAY = 5


@dataclass(frozen=True, slots=True)
class NewHours:
    first_day: date  # of these hours, on the local calendar; not a trade date
    trade_date_rolls: time
    opens: tuple[time, ...]
    pre_opens: tuple[time, ...] = ()


@dataclass(frozen=True, slots=True)
class ProductGroup:
    title: str
    opens: tuple[time, ...]
    new_hours: NewHours | None = None
    pre_opens: tuple[time, ...] = ()  # from each until the next open, orders rest but do not trade

    def new_hours_on(self, day: date) -> NewHours | None:
        return self.new_hours if self.new_hours and day >= self.new_hours.first_day else None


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

    def trade_date(self, wall_ns: int, groups: Sequence[ProductGroup] = ()) -> date:
        local = self.local(wall_ns)
        day = local.date()
        if local.time() >= self._roll_on(day, groups):
            day += _DAY
        while day.weekday() >= _SATURDAY:
            day += _DAY
        return day

    def trade_date_end_ns(self, wall_ns: int, groups: Sequence[ProductGroup] = ()) -> int:
        day = self.trade_date(wall_ns, groups)
        return self.wall_ns(day, self._roll_on(day, groups))

    def _roll_on(self, day: date, groups: Sequence[ProductGroup]) -> time:
        """A spread's trade date ends with that of its first leg to end."""
        rolls = ((group.new_hours_on(day) or self).trade_date_rolls for group in groups)
        return min(rolls, default=self.trade_date_rolls)

    def is_overnight(self, wall_ns: int) -> bool:
        """Both ends count: the last instant is `overnight_through` exactly."""
        day = self.local(wall_ns).date()
        started = wall_ns >= self.wall_ns(day, self.overnight_from)
        not_ended = wall_ns <= self.wall_ns(day, self.overnight_through)
        if self.overnight_from > self.overnight_through:
            return started or not_ended
        return started and not_ended

    def latest_open_ns(self, wall_ns: int, groups: Sequence[ProductGroup]) -> int:
        today = self.local(wall_ns).date()
        candidates = (self.wall_ns(d, at) for d in (today, today - _DAY) for at in self._opens_on(d, groups))
        return max(open_ns for open_ns in candidates if open_ns <= wall_ns)

    def pre_open_ends_ns(self, wall_ns: int, groups: Sequence[ProductGroup]) -> int:
        """The open that ends the pre-open at this instant, or 0 outside one. A spread awaits each leg's."""
        today = self.local(wall_ns).date()
        ends_ns = 0
        for group in groups:
            hours = [(day, group.new_hours_on(day) or group) for day in (today - _DAY, today, today + _DAY)]
            opens = [self.wall_ns(day, at) for day, it in hours for at in it.opens]
            starts = [self.wall_ns(day, at) for day, it in hours for at in it.pre_opens]
            latest_open_ns = max(it for it in opens if it <= wall_ns)
            if any(latest_open_ns < it <= wall_ns for it in starts):
                ends_ns = max(ends_ns, min(it for it in opens if it > wall_ns))
        return ends_ns

    def _opens_on(self, day: date, groups: Sequence[ProductGroup]) -> list[time]:
        opens = [at for group in groups for at in (group.new_hours_on(day) or group).opens]
        return opens or [self.trade_date_rolls]

    @property
    def overnight_hours(self) -> str:
        city = self.zone.key.rpartition("/")[2].replace("_", " ")
        return f"from {self.overnight_from:%H:%M} through {self.overnight_through:%H:%M} {city} time"
