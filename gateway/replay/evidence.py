"""The log lines that a decision rests on."""

import re
from dataclasses import dataclass
from typing import Final

from gateway.guard.decision import Decision
from gateway.replay.read.tally import Place

MAX_SHOWN_CHARACTERS: Final = 2000

# Passwords, signatures, keys, and the raw data that venues carry them in. Raw data may hold delimiters.
_SECRET: Final = re.compile(rb"(\x01(?:89|91|96|355|554|925|1402|1404)=).*?(?=\x01\d+=|\x01?\Z)", re.DOTALL)


@dataclass(frozen=True, slots=True)
class LogLine:
    """The `source` of a replayed message."""

    file: str
    line: int
    time_ns: int
    msg_type: bytes
    raw: bytes

    @property
    def place(self) -> Place:
        return Place(self.file, self.line)

    @property
    def text(self) -> str:
        text = _SECRET.sub(rb"\1***", self.raw).replace(b"\x01", b"|").decode(errors="backslashreplace")
        return text if len(text) <= MAX_SHOWN_CHARACTERS else text[:MAX_SHOWN_CHARACTERS] + "…"


def log_lines(*decisions: Decision) -> list[LogLine]:
    """In time order, each once."""
    lines = (source for decision in decisions for source in decision.evidence if isinstance(source, LogLine))
    return sorted(dict.fromkeys(lines), key=lambda line: line.time_ns)
