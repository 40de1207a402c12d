"""What a route remembers of trouble with its sessions. It is a fact in the journal, so it outlives a restart.

It is a stored format: add fields with defaults, and rename none.
"""

import msgspec

from gateway.journal import Journal


class Stop(msgspec.Struct):
    time: str
    reason: str
    command: str  # that brings the route back

    def __str__(self) -> str:
        return f"{self.reason}. To bring it back: {self.command}"


class Advice(msgspec.Struct):
    wall_ns: int
    text: str


class Standing(msgspec.Struct, omit_defaults=True):
    stop: Stop | None = None
    advice: Advice | None = None  # the latest word of what may be missing or in doubt
    must_ask_for_reset: bool = False  # an operator has reset the exchange session, and it has yet to log on
    may_lose_reports: bool = False  # until the next logon, at which the trader is told
    # Of our numbers on the exchange session, in this epoch:
    epoch: int = 0
    withheld_through: int = 0  # these are never resent
    origins_from: int = 0  # those before this came from the trader under numbers that it has since reused


def load_standing(journal: Journal, route: str) -> Standing:
    return msgspec.json.decode(journal.facts.get(f"standing/{route}", b"{}"), type=Standing)


def save_standing(journal: Journal, route: str, standing: Standing) -> None:
    journal.set_fact(f"standing/{route}", None if standing == Standing() else msgspec.json.encode(standing))
