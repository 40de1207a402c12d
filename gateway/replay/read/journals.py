"""The gateway's own journal as a log. A message's `line` is the number of its record."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any, Final

from gateway.guard.decision import Decision, Verdict
from gateway.guard.policy import Policy
from gateway.journal import Reader, Record
from gateway.replay.progress import Advance
from gateway.replay.read.files import LogFile
from gateway.replay.read.scanner import Found
from gateway.replay.read.selection import Selection
from gateway.replay.read.senders import Journalled, Party, Sender, Senders
from gateway.replay.read.tally import Tally
from gateway.rulebook.terms import Kind, Reason

MAX_ALERTS: Final = 50_000

_MSG_TYPE: Final = re.compile(rb"\x0135=([^\x01]*)")
_SENDER_COMP_ID: Final = re.compile(rb"\x0149=([^\x01]*)")
_TARGET_COMP_ID: Final = re.compile(rb"\x0156=([^\x01]*)")


def msg_type_of(raw: bytes) -> bytes:
    return _value(_MSG_TYPE, raw)


def _value(pattern: re.Pattern[bytes], raw: bytes) -> bytes:
    found = pattern.search(raw)
    return found[1] if found else b""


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
        self._senders: dict[tuple[str, Party], Sender] = {}

    def records(self) -> Iterator[Record]:
        """Counts their messages on the way. Damage raises InputError: half a journal proves nothing."""
        offset = 0
        for record in Reader(self._file.path):
            self._advance(max(record.offset - offset, 0))
            offset = record.offset
            for part in record.traffic:
                self._tally.messages += sum(map(len, (part.received, part.set_aside, part.sent, part.resent)))
            yield record

    def messages(self, selection: Selection, senders: Senders) -> Iterator[tuple[Found, Sender]]:
        """What each trader sent, and both directions with the exchange. Causes come before their effects."""
        for record in self.records():
            for event in record.events:
                if event.kind == "decision" and event.body["reason"] == Reason.TRADED_AHEAD:
                    self._keep(_alert(event.body, record.wall_ns))
            runs = [(part.name, part.received, part.name.endswith("/trader")) for part in record.traffic]
            runs += [
                (part.name, part.sent, True) for part in record.traffic if part.name.endswith("/exchange")
            ]
            for name, messages, from_firm in runs:
                for raw in messages:
                    if selection.wants(msg_type_of(raw), raw):
                        party = Party.FIRM if from_firm else Party.EXCHANGE
                        sender = self._senders.get((name, party)) or self._add(
                            name, party, raw, record, senders
                        )
                        yield Found(raw, record.number, b""), sender

    def _keep(self, alert: Decision) -> None:
        if len(self.alerts) < MAX_ALERTS:
            self.alerts.append(alert)
        else:
            self._tally.warn(f"{self.name}: only its first {MAX_ALERTS:,} TRADED_AHEAD alerts are shown.")

    def _add(self, name: str, party: Party, raw: bytes, record: Record, senders: Senders) -> Sender:
        route, _, end = name.rpartition("/")
        key = (_value(_SENDER_COMP_ID, raw), _value(_TARGET_COMP_ID, raw), (self._file.name, name, party))
        sender = self._senders[name, party] = senders.add(key, raw[2 : raw.find(b"\x01")], scope=name)
        facts = record.routes[route]
        sender.party = party
        sender.journalled = Journalled(
            route, facts["firm"], facts["dialect"], recorded_policy(facts), end == "trader"
        )
        return sender
