"""The gateway's own journal as a log. A message's `line` is the number of its record."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any, Final, NamedTuple

from gateway.guard.decision import Decision, Verdict
from gateway.guard.policy import Policy
from gateway.ilink3.wire import FrameError, parse
from gateway.journal import Reader, Record
from gateway.replay.progress import Advance
from gateway.replay.read.files import LogFile
from gateway.replay.read.found import Found, FoundFix, FoundFrame, is_frame
from gateway.replay.read.senders import Journalled, Party, Sender, Senders
from gateway.replay.read.tally import Tally
from gateway.rulebook.terms import Kind, Reason

MAX_ALERTS: Final = 50_000

_MSG_TYPE: Final = re.compile(rb"\x0135=([^\x01]*)")
_SENDER_COMP_ID: Final = re.compile(rb"\x0149=([^\x01]*)")
_TARGET_COMP_ID: Final = re.compile(rb"\x0156=([^\x01]*)")


KnownSenders = dict[
    tuple[str, Party, bool], Sender
]  # by session, party and protocol, which a route may change


class JournalMessage(NamedTuple):
    session: str  # such as "desk1/trader"
    kind: str
    raw: bytes


def msg_type_of(raw: bytes) -> bytes:
    return _value(_MSG_TYPE, raw)


def _value(pattern: re.Pattern[bytes], raw: bytes) -> bytes:
    found = pattern.search(raw)
    return found[1] if found else b""


def incoming_messages(record: Record) -> Iterator[JournalMessage]:
    for part in record.traffic:
        yield from (JournalMessage(part.name, "received", raw) for raw in part.received)
        yield from (JournalMessage(part.name, "set_aside", raw) for raw in part.set_aside)


def outgoing_messages(record: Record) -> Iterator[JournalMessage]:
    for part in record.traffic:
        yield from (JournalMessage(part.name, "sent", raw) for raw in part.sent)
        yield from (JournalMessage(part.name, "resent", raw) for raw in part.resent)


def recorded_policy(described: Mapping[str, str]) -> Policy:
    """A journal keeps each of a route's settings as text."""
    values: dict[str, Any] = {}
    for name, default in asdict(Policy()).items():
        text = described.get(name, str(default))
        values[name] = text == "True" if isinstance(default, bool) else type(default)(text)
    return Policy(**values)


def _alert(body: Mapping[str, Any], time_ns: int) -> Decision:
    names = ("route", "firm", "cross_id", "instrument", "product_group", "edition", "detail")
    return Decision(
        time_ns=time_ns,
        kind=body["kind"] and Kind(body["kind"]),
        protocol=None,
        verdict=Verdict.ALERT,
        reason=Reason.TRADED_AHEAD,
        **{name: body[name] for name in names},
    )


class JournalLog:
    def __init__(self, file: LogFile, tally: Tally, advance: Advance) -> None:
        self.name = file.name
        self.alerts: list[Decision] = []
        self._file, self._tally, self._advance = file, tally, advance

    def records(self) -> Iterator[Record]:
        """Counts their messages too. Damage raises InputError, since an audit needs the whole journal."""
        offset = 0
        for record in Reader(self._file.path):
            self._advance(max(record.offset - offset, 0))
            offset = record.offset
            for part in record.traffic:
                self._tally.messages += sum(map(len, (part.received, part.set_aside, part.sent, part.resent)))
            yield record

    def messages(self, senders: Senders, known: KnownSenders) -> Iterator[tuple[Found, Sender]]:
        """What each trader sent, and both directions with the exchange. Causes come before their effects."""
        for record in self.records():
            for event in record.events:
                if event.kind == "decision" and event.body["reason"] == Reason.TRADED_AHEAD:
                    self._keep(_alert(event.body, record.wall_ns))
            runs = [(part.name, part.received, part.name.endswith("/trader")) for part in record.traffic]
            runs += [
                (part.name, [*part.resent, *part.sent], True)
                for part in record.traffic
                if part.name.endswith("/exchange")
            ]
            for name, messages, from_firm in runs:
                party = Party.FIRM if from_firm else Party.EXCHANGE
                for raw in messages:
                    if found := self.found(raw, record):
                        if (key := (name, party, is_frame(raw))) not in known:
                            known[key] = self._add(name, party, raw, record, senders)
                        yield found, known[key]

    def found(self, raw: bytes, record: Record) -> Found | None:
        """None for a frame that its session could not read either. The tally has the cause."""
        if not is_frame(raw):
            return FoundFix(raw, record.number, b"")
        try:
            return FoundFrame(parse(raw, keep_unknown=True), record.number, journal_ns=record.wall_ns)
        except FrameError as error:
            self._tally.note_bad_frame(str(error), self.name, record.number)
            return None

    def _keep(self, alert: Decision) -> None:
        if len(self.alerts) < MAX_ALERTS:
            self.alerts.append(alert)
        else:
            self._tally.warn(f"{self.name}: only its first {MAX_ALERTS:,} TRADED_AHEAD alerts are shown.")

    def _add(self, name: str, party: Party, raw: bytes, record: Record, senders: Senders) -> Sender:
        route, _, end = name.rpartition("/")
        if is_frame(raw):
            sender = senders.add_binary(party, name)
        else:
            key = (_value(_SENDER_COMP_ID, raw), _value(_TARGET_COMP_ID, raw), (self.name, name, party))
            sender = senders.add(key, raw[2 : raw.find(b"\x01")], scope=name)
        settings = record.routes[route]
        sender.party = party
        sender.journalled = Journalled(
            route, settings["firm"], settings["dialect"], recorded_policy(settings), end == "trader"
        )
        return sender
