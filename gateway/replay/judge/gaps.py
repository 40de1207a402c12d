"""Whether the logs miss any message of a route, or of a firm, in a span of time."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable
from itertools import accumulate

from gateway.replay.judge.recorded_routes import RecordedRoute, RecordedRoutes
from gateway.replay.read.senders import Party
from gateway.replay.read.survey.sequences import Gap


class GapIndex:
    def __init__(self, recorded: RecordedRoutes) -> None:
        gaps: dict[Hashable, list[Gap]] = defaultdict(list)
        for gap in recorded.logs.gaps:
            if route := recorded.of_sender.get(gap.sender.number):
                is_answers = gap.sender.party is Party.EXCHANGE
                gaps[route.firm, is_answers].append(gap)
                gaps[route, is_answers].append(gap)
        # For each start, the gap that ends last among those that have started by then.
        self._gaps = {
            key: ([it.from_ns for it in found], list(accumulate(found, lambda *two: max(two, key=_end))))
            for key, found in gaps.items()
        }

    def in_requests(self, whose: str | RecordedRoute, from_ns: int, to_ns: int) -> Gap | None:
        """`whose` is a firm or a route."""
        return self._find((whose, False), from_ns, to_ns)

    def in_answers(self, whose: str | RecordedRoute, from_ns: int, to_ns: int) -> Gap | None:
        return self._find((whose, True), from_ns, to_ns)

    def _find(self, key: Hashable, from_ns: int, to_ns: int) -> Gap | None:
        starts, gaps = self._gaps.get(key, ((), ()))
        count = bisect_right(starts, to_ns)
        return gaps[count - 1] if count and gaps[count - 1].to_ns >= from_ns else None


def _end(gap: Gap) -> int:
    return gap.to_ns
