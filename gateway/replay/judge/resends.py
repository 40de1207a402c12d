"""When a request really entered. One that the exchange missed entered when it was resent, or never."""

import re
from collections.abc import Iterator
from typing import Final

from gateway.clock import rfc3339
from gateway.fix.wire import msgtypes
from gateway.guard.decision import text_of
from gateway.ilink3.wire import parse, templates
from gateway.replay.judge.recorded_routes import RecordedRoutes
from gateway.replay.progress import Progress
from gateway.replay.read.found import is_frame
from gateway.replay.read.reading import Logs
from gateway.replay.read.recording import MAX_RESEND_NS, MAX_SKEW_NS, Entry, Repeat
from gateway.replay.read.senders import Party
from gateway.replay.read.survey.survey import NEW_SEQ_NO

_CL_ORD_ID: Final = re.compile(rb"\x0111=([^\x01]*)")
_REQUESTS: Final = "msg_type IN (x'52', x'73', x'44', x'4142')"  # R, s, D and AB
_NOUNS: Final = {msgtypes.QUOTE_REQUEST: "RFQ", msgtypes.NEW_ORDER_CROSS: "Cross"}
_MAX_NAMED: Final = 20


def drop_what_was_missed(recorded: RecordedRoutes, progress: Progress) -> None:
    """Leaves in the recording the copy that entered, if any did. Call it before that is put in order."""
    logs = recorded.logs
    missed = [it for it in (*_resent(logs), *_gap_filled(logs)) if it[0].sender in recorded.of_sender]
    # The reports of crosses and orders were not wanted until now.
    logs.selection.in_doubt = {it for request, _ in missed for it in _CL_ORD_ID.findall(request.raw)}
    if logs.selection.in_doubt:
        logs.read_again(range(len(logs.tally.files)), progress)
    missed = [(request, sequel) for request, sequel in missed if not _was_answered(logs, request, sequel)]
    never = 0
    for request, sequel in (*missed, *_not_applied(logs)):
        is_resent = sequel.msg_type == request.msg_type
        logs.recording.drop(request, is_repeat=is_resent)
        if not is_resent and request.sender in recorded.of_sender and (never := never + 1) <= _MAX_NAMED:
            logs.tally.warn(
                f"{_NOUNS.get(request.msg_type, 'Order')} {text_of(request.ref)} never entered, so it is not "
                f"counted. It was sent at {rfc3339(request.time_ns)}, "
                "but the exchange missed it, and it was not sent again."
            )
    if never > _MAX_NAMED:
        logs.tally.warn(f"{never - _MAX_NAMED:,} more requests never entered, and are not counted.")


def _resent(logs: Logs) -> Iterator[tuple[Entry, Entry]]:
    """Each request that has a later copy (43=Y), with that copy."""
    for copy in list(logs.recording.select(f"repeat = {Repeat.POSS_DUP} AND {_REQUESTS}")):
        condition = "ref = ? AND time_ns BETWEEN ? AND ? AND sender = ? AND seq_num = ? AND msg_type = ?"
        span = copy.time_ns - MAX_RESEND_NS, copy.time_ns - 1
        originals = logs.recording.select(
            condition, copy.ref, *span, copy.sender, copy.seq_num, copy.msg_type
        )
        yield from ((original, copy) for original in originals)


def _gap_filled(logs: Logs) -> Iterator[tuple[Entry, Entry]]:
    """Each request whose number the firm later skipped with a SequenceReset, with that."""
    for reset in list(logs.recording.select("msg_type = ?", msgtypes.SEQUENCE_RESET)):
        following = NEW_SEQ_NO.search(reset.raw) if b"\x01123=Y\x01" in reset.raw else None
        if following and logs.senders.all[reset.sender].party is Party.FIRM:
            requests = _numbered(logs, reset.sender, reset.seq_num, int(following[1]), reset.time_ns)
            yield from ((request, reset) for request in requests)


def _not_applied(logs: Logs) -> Iterator[tuple[Entry, Entry]]:
    """Each cross that an iLink 3 exchange says it never had. Its route deals with such an RFQ or order."""
    for notice in list(logs.recording.select("msg_type = ?", msgtypes.REJECT)):
        message = parse(notice.raw) if is_frame(notice.raw) else None
        if message is None or message.template != templates.NOT_APPLIED:
            continue
        first, session = message.integer("FromSeqNo"), logs.senders.all[notice.sender].session
        for sender in logs.senders.all:
            if sender.session == session and sender.party is Party.FIRM:
                end, until_ns = first + message.integer("MsgCount"), notice.time_ns + MAX_SKEW_NS
                requests = _numbered(logs, sender.number, first, end, until_ns)
                yield from ((it, notice) for it in requests if it.msg_type == msgtypes.NEW_ORDER_CROSS)


def _numbered(logs: Logs, sender: int, first: int, end: int, until_ns: int) -> list[Entry]:
    """The requests that had these numbers, since the numbers last started again."""
    since_ns = logs.survey.sequences.started_ns(logs.senders.all[sender], until_ns)
    condition = f"sender = ? AND seq_num >= ? AND seq_num < ? AND time_ns BETWEEN ? AND ? AND {_REQUESTS}"
    return list(logs.recording.select_by_number(condition, sender, first, end, since_ns, until_ns))


def _was_answered(logs: Logs, request: Entry, sequel: Entry) -> bool:
    """Whether the exchange had the request. The answer to a copy may be stamped a little before it."""
    session, until_ns = logs.senders.all[request.sender].session, sequel.time_ns + MAX_RESEND_NS
    if sequel.msg_type == request.msg_type:
        until_ns = max((request.time_ns + sequel.time_ns) // 2, sequel.time_ns - MAX_SKEW_NS)
    refs = {request.ref, *_CL_ORD_ID.findall(request.raw)}
    return any(logs.recording.answers(session, ref, request.time_ns - MAX_SKEW_NS, until_ns) for ref in refs)
