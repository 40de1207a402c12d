"""The log lines that a decision rests on."""

from dataclasses import dataclass
from typing import Final

from gateway.guard.decision import Decision
from gateway.ilink3.wire import parse
from gateway.replay.decode.fix_fields import masked_fields
from gateway.replay.decode.ilink3_fields import one_line
from gateway.replay.read.found import is_frame
from gateway.replay.read.recording import Entry
from gateway.replay.read.tally import Place, Tally
from gateway.replay.text import printable

MAX_SHOWN_CHARACTERS: Final = 2000
ONE_FIRM: Final = "firm"  # the firm's name where no log line or config gives one


@dataclass(frozen=True, slots=True)
class LogLine:
    """Where a replayed message was read. A decision lists these as its evidence."""

    file: str
    line: int
    time_ns: int
    msg_type: bytes
    seq_num: int
    raw: bytes
    ref: bytes = b""  # the ID that it gives or answers

    @staticmethod
    def of(entry: Entry, tally: Tally) -> "LogLine":
        file = tally.files[entry.file]
        return LogLine(file, entry.line, entry.time_ns, entry.msg_type, entry.seq_num, entry.raw, entry.ref)

    @property
    def place(self) -> Place:
        return Place(self.file, self.line)

    @property
    def text(self) -> str:
        """The message on one line, with its secrets masked."""
        if is_frame(self.raw):
            text = printable(one_line(parse(self.raw, keep_unknown=True)))
        else:
            text = "".join(f"{tag}={value}|" for tag, value in masked_fields(self.raw)).replace("\x01", "|")
        return text if len(text) <= MAX_SHOWN_CHARACTERS else text[:MAX_SHOWN_CHARACTERS] + "…"


def log_lines(*decisions: Decision) -> list[LogLine]:
    """In time order, each once."""
    lines = (source for decision in decisions for source in decision.evidence if isinstance(source, LogLine))
    return sorted(dict.fromkeys(lines), key=lambda line: line.time_ns)
