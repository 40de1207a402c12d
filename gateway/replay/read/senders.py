"""Who is who in a log. No FIX header says which end is the firm, so it is told from what each sends."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Final, NamedTuple

from gateway.clock import NEVER
from gateway.errors import InputError
from gateway.fix.wire.codec import decode
from gateway.guard.policy import Policy
from gateway.replay.read.found import Lack
from gateway.rulebook.instruments.symbols import has_globex_form

MAX_SENDERS: Final = 10_000

FROM_FIRM: Final = frozenset(
    {b"D", b"E", b"F", b"G", b"H", b"c", b"q", b"s", b"t", b"u", b"AB", b"AC", b"CA"}
)
FROM_EXCHANGE: Final = frozenset({b"8", b"9", b"b", b"d", b"f", b"r", b"W", b"X", b"AG", b"BZ"})

_DIRECTION: Final = re.compile(
    rb"(?<![a-z])(?:(in|incoming|inbound|recv|received?|rx|from(?:app|admin))"
    rb"|out|outgoing|outbound|sen[dt]|sending|tx|to(?:app|admin))(?![a-z])",
    re.IGNORECASE,
)


class Party(Enum):
    FIRM = auto()
    EXCHANGE = auto()
    BOTH = auto()  # one CompID at both ends, and nothing in the log to tell the directions apart
    UNKNOWN = auto()


class Journalled(NamedTuple):
    """What a journal says of one of its sessions."""

    route: str
    firm: str
    dialect: str
    policy: Policy
    faces_trader: bool


@dataclass(eq=False, slots=True)
class Sender:
    """One direction of one session."""

    number: int
    session: int  # the same for both directions
    direction: int  # the same for all senders with these CompIDs in this order
    comp_id: str
    target_comp_id: str
    begin_string: str  # empty for iLink 3
    party: Party = Party.UNKNOWN
    msg_types: set[bytes] = field(default_factory=set)
    first_ns: int = NEVER
    last_ns: int = 0
    first_file: int = 0
    files: set[int] = field(default_factory=set)
    starts_at_one: bool = False  # its earliest message is the first of the session
    first_logon: tuple[int, int, int] = (NEVER, 0, 0)  # its time, file and line
    speaks_ilink2: bool = False
    lacks: Lack = Lack.NOTHING
    journalled: Journalled | None = None

    def __str__(self) -> str:
        return f"{self.comp_id}->{self.target_comp_id}"

    @property
    def scope(self) -> str:
        """The name of its route if a journal gives it, which links a trader's hop to the exchange's."""
        return self.journalled.route if self.journalled else ""

    @property
    def faces_trader(self) -> bool:
        return self.journalled is not None and self.journalled.faces_trader

    def saw(self, msg_type: bytes, seq_num: int, time_ns: int, file: int, line: int) -> None:
        self.msg_types.add(msg_type)
        self.files.add(file)
        if time_ns > self.last_ns:
            self.last_ns = time_ns
        if time_ns < self.first_ns or (time_ns == self.first_ns and seq_num == 1):
            self.first_ns, self.first_file, self.starts_at_one = time_ns, file, seq_num == 1
        if msg_type == b"A":
            self.first_logon = min(self.first_logon, (time_ns, file, line))

    @property
    def is_binary(self) -> bool:
        return not self.begin_string

    @property
    def dialect(self) -> str:
        if self.is_binary:
            return "ilink3"
        if self.journalled:
            return self.journalled.dialect
        if self.begin_string.startswith(("FIXT", "FIX.5")):
            return "fix50sp2"
        if self.begin_string in ("FIX.4.0", "FIX.4.1", "FIX.4.2"):
            return "ilink2" if self.speaks_ilink2 else "fix42"
        return "fix44"

    def party_of(self, msg_type: bytes) -> Party:
        """Who sent one message: its type may say so even where its sender is in doubt."""
        if msg_type in FROM_EXCHANGE:
            return Party.EXCHANGE
        return Party.FIRM if msg_type in FROM_FIRM else self.party


def shows_ilink2(fields: Mapping[bytes, bytes]) -> bool:
    """iLink 2 names the instrument in 107, and only its group in 55."""
    description = fields.get(b"107")
    if description is None:
        return False
    return has_globex_form(decode(description)) and not has_globex_form(decode(fields.get(b"55", b"")))


class Senders:
    def __init__(self) -> None:
        self.all: list[Sender] = []
        self._by_key: dict[tuple[bytes, bytes, object], Sender] = {}
        self._numbers: dict[object, int] = {}

    def find(self, fields: Mapping[bytes, bytes], raw: bytes, prefix: bytes, file: int) -> Sender:
        comp_id, target = fields.get(b"49", b""), fields.get(b"56", b"")
        key = (comp_id, target, _direction(prefix, file) if comp_id == target else None)
        return self._by_key.get(key) or self.add(key, raw[2 : raw.find(b"\x01")])

    def add(self, key: tuple[bytes, bytes, object], begin_string: bytes, scope: object = "") -> Sender:
        """`key` is the two CompIDs, and whatever else tells this sender from one with the same.

        The same CompIDs make one session only within a `scope`.
        """
        if len(self.all) == MAX_SENDERS:
            raise InputError(f"these logs hold over {MAX_SENDERS // 2:,} sessions. Replay fewer at a time.")
        self._by_key[key] = sender = Sender(len(self.all), 0, 0, "", "", decode(begin_string))
        self.rename(sender, decode(key[0]), decode(key[1]), scope)
        self.all.append(sender)
        return sender

    def add_binary(self, party: Party, scope: object) -> Sender:
        """One direction of an iLink 3 connection. `rename` it once its session is known."""
        ends = (b"firm", b"exchange") if party is Party.FIRM else (b"exchange", b"firm")
        sender = self.add((*ends, scope), b"", scope)
        sender.party = party
        return sender

    def rename(self, sender: Sender, comp_id: str, target: str, scope: object) -> None:
        sender.comp_id, sender.target_comp_id = comp_id, target
        sender.session = self._numbers.setdefault((scope, frozenset((comp_id, target))), len(self._numbers))
        sender.direction = self._numbers.setdefault((scope, comp_id, target), len(self._numbers))

    def settle(self, configured: Iterable[tuple[str, str]]) -> None:
        """Gives each sender its party, by the best evidence. `configured` are the firm's directions."""
        for sender in (sender for sender in self.all if sender.party is Party.UNKNOWN):
            orders, answers = sender.msg_types & FROM_FIRM, sender.msg_types & FROM_EXCHANGE
            if orders:
                sender.party = Party.BOTH if answers & {b"8", b"b"} else Party.FIRM
            elif answers:
                sender.party = Party.EXCHANGE
        self._settle_by_direction({*configured, *self._firm_directions()})
        self._settle_by_name()
        self._settle_by_logon()

    def _doubtful(self) -> list[Sender]:
        return [s for s in self.all if s.party is Party.UNKNOWN and s.comp_id != s.target_comp_id]

    def _firm_directions(self) -> set[tuple[str, str]]:
        return {(s.comp_id, s.target_comp_id) for s in self.all if s.party is Party.FIRM} | {
            (s.target_comp_id, s.comp_id) for s in self.all if s.party is Party.EXCHANGE
        }

    def _settle_by_direction(self, firm_directions: set[tuple[str, str]]) -> None:
        for sender in self._doubtful():
            if (sender.comp_id, sender.target_comp_id) in firm_directions:
                sender.party = Party.FIRM
            elif (sender.target_comp_id, sender.comp_id) in firm_directions:
                sender.party = Party.EXCHANGE

    def _settle_by_name(self) -> None:
        """By the role that either CompID has in other sessions, unless it has both, as a gateway's does."""
        directions = self._firm_directions()
        firms, exchanges = {pair[0] for pair in directions}, {pair[1] for pair in directions}
        firms, exchanges = firms - exchanges, exchanges - firms
        for sender in self._doubtful():
            if sender.comp_id in exchanges or sender.target_comp_id in firms:
                sender.party = Party.EXCHANGE
            elif sender.comp_id in firms or sender.target_comp_id in exchanges:
                sender.party = Party.FIRM

    def _settle_by_logon(self) -> None:
        """Firms connect to exchanges, so the firm logs on first."""
        logons = {(s.comp_id, s.target_comp_id): s.first_logon for s in self.all if s.first_logon[0] < NEVER}
        self._settle_by_direction({pair for pair, at in logons.items() if at < logons.get(pair[::-1], at)})


def _direction(prefix: bytes, file: int) -> object:
    """Tells apart the two directions of a session that has one CompID at both ends."""
    words = _DIRECTION.findall(prefix)
    return ("in" if words[-1] else "out") if words else file
