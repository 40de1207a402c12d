"""Whether a route is stopped, and its latest warning. Both outlive a restart, and operators see them."""

from typing import Final

import msgspec

from gateway.clock import Instant, rfc3339
from gateway.proxy.routes import Notify
from gateway.saved import Saved, SavedState

# A warning's text starts with one of these.
IN_DOUBT: Final = "OUTCOME_UNKNOWN"
MISSING: Final = "REPORTS_MAY_BE_MISSING"

_EVENTS: Final = {MISSING: "reports may be missing", IN_DOUBT: "orders in doubt"}


class Stop(msgspec.Struct):
    time: str
    reason: str
    command: str  # that brings the route back

    def __str__(self) -> str:
        return f"{self.reason}. To bring it back: {self.command}"


class LatestWarning(msgspec.Struct):
    wall_ns: int
    text: str


class _SavedStatus(msgspec.Struct, omit_defaults=True):
    """A stored format: add fields with defaults, and rename none."""

    stop: Stop | None = None
    warning: LatestWarning | None = None


class RouteStatus:
    def __init__(self, name: str, state: SavedState, notify: Notify) -> None:
        self.name = name
        self.warning_counts = dict.fromkeys(_EVENTS, 0)
        self.duplicate_count = 0
        self._notify = notify
        self._saved = Saved(state, "status", _SavedStatus)
        saved = self._saved.get(name) or _SavedStatus()
        self.stop, self.warning = saved.stop, saved.warning

    def set_stop(self, reason: str, command: str, now: Instant) -> Stop:
        self.stop = stop = Stop(rfc3339(now.wall_ns), reason, command)
        self._save()
        return stop

    def lift_stop(self) -> None:
        if self.stop is not None:
            self.stop = None
            self._save()
            self.notify("route no longer stopped", "it will log on again")

    def warn(self, code: str, detail: str, now: Instant) -> None:
        self.warning_counts[code] += 1
        self.warning = LatestWarning(now.wall_ns, f"{_EVENTS[code]}: {detail}")
        self._save()
        self.notify(_EVENTS[code], detail)

    def notify(self, event: str, detail: str) -> None:
        self._notify(self.name, event, detail)

    def _save(self) -> None:
        is_clean = self.stop is None and self.warning is None
        self._saved.put(self.name, None if is_clean else _SavedStatus(self.stop, self.warning))
