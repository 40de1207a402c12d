"""Decides which reports answer something that no file holds."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from gateway.clock import NEVER
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import SOH, decode, frame
from gateway.replay.progress import Advance
from gateway.replay.read.files import LogFile
from gateway.replay.read.formats.built import Ends
from gateway.replay.read.found import FoundFix
from gateway.replay.read.rebuilding.reports import XML_NON_FIX, Report, reports_in
from gateway.replay.read.rebuilding.requests import LACKS, Requests, time_of
from gateway.replay.read.recording import MAX_SKEW_NS, Recording
from gateway.replay.read.senders import FROM_FIRM, Sender, Senders
from gateway.replay.read.tally import Tally

# Keeps what is rebuilt apart from what the same session's log holds, which is judged without doubt.
_APART: Final = b" (reports)"
_GATEWAYS_OWN: Final = b"XG-"  # starts the ExecID of a report on something that never entered


class _Session(NamedTuple):
    exchange: bytes
    requests: Requests
    logged: list[tuple[int, int]]  # the times for which a file holds what the firm sent


class Rebuilder:
    """Make it when every file has been read."""

    def __init__(self, senders: Senders, recording: Recording, tally: Tally, *, with_orders: bool) -> None:
        self._recording, self._tally, self._with_orders = recording, tally, with_orders
        self._senders = list(senders.all)
        self._firms = [it for it in senders.all if it.msg_types & FROM_FIRM]
        self._sessions: dict[tuple[bytes, bytes], _Session] = {}

    def files_of_reports(self) -> set[int]:
        """Those with a drop copy, or with reports on orders that no file holds."""
        firms = {it.session for it in self._firms}
        alone = [it for it in self._senders if it.session not in firms and not (it.is_binary or it.lacks)]
        senders = [it for it in alone if self._with_orders and msgtypes.EXECUTION_REPORT in it.msg_types]
        senders += [it for it in self._senders if XML_NON_FIX in it.msg_types]
        return {file for it in senders if not it.journalled for file in it.files}

    def read(self, file: LogFile, advance: Advance, *, of_crosses: bool) -> Iterator[FoundFix]:
        """What is rebuilt, and the reports of a drop copy. Give the files in time order."""
        for report in reports_in(file, self._tally, advance, of_crosses=of_crosses):
            session = self._session_of(report)
            if not self._is_missing(report, session):
                continue
            if report.get(tags.MSG_TYPE) == msgtypes.EXECUTION_REPORT:
                yield from session.requests.behind(report)
            if report.is_wrapped:
                yield FoundFix(_sent_by(session.exchange, report), report.line, b"", LACKS)
        for session in self._sessions.values():
            yield from session.requests.lone_sides()

    def _is_missing(self, report: Report, session: _Session) -> bool:
        time_ns = time_of(report)
        if report.get(tags.EXEC_ID).startswith(_GATEWAYS_OWN):
            return False
        if cross_id := report.get(tags.CROSS_ID):
            return not self._recording.has_cross(cross_id, report.get(tags.CL_ORD_ID), time_ns)
        return self._with_orders and not any(
            not report.is_wrapped or first_ns <= time_ns <= last_ns for first_ns, last_ns in session.logged
        )

    def _session_of(self, report: Report) -> _Session:
        exchange, firm = key = report.get(tags.SENDER_COMP_ID), report.get(tags.TARGET_COMP_ID)
        if key not in self._sessions:
            # An iLink CompID is the session, the firm and one letter. Other recordings have only its start.
            names = {decode(firm), *((decode(firm[:6]), decode(firm[:3])) if len(firm) == 7 else ())}
            logs = [it for it in self._firms if it.comp_id in names]
            name = exchange + _APART if any(it.comp_id == decode(firm) for it in logs) else exchange
            requests = Requests(Ends(firm, name, report.get(tags.BEGIN_STRING)))
            self._sessions[key] = _Session(name, requests, [self._span_of(it) for it in logs])
        return self._sessions[key]

    def _span_of(self, firm: Sender) -> tuple[int, int]:
        both = [it for it in self._senders if it.session == firm.session]
        first_ns = min((it.first_ns for it in both), default=NEVER)
        return first_ns - MAX_SKEW_NS, max(it.last_ns for it in both) + MAX_SKEW_NS


def _sent_by(exchange: bytes, report: Report) -> bytes:
    if exchange == report.get(tags.SENDER_COMP_ID):
        return report.raw
    framing = (tags.BEGIN_STRING, tags.BODY_LENGTH, tags.CHECK_SUM)
    fields = (
        (tag, exchange if tag == tags.SENDER_COMP_ID else it)
        for tag, it in report.fields
        if tag not in framing
    )
    return frame(report.get(tags.BEGIN_STRING), b"".join(b"%d=%b" % field + SOH for field in fields))
