"""Messages as they wait to be asked for by number."""

import re
from collections.abc import Iterator
from typing import Final, NamedTuple

from gateway.replay.read.found import FoundFix, Lack
from gateway.replay.read.survey.fields import Integers, Places

_NOT_A_DELIMITER: Final = re.compile(rb"\x01(?!-?\d+=)")


class TextBatch(NamedTuple):
    """FIX messages that are still in the text of their log."""

    text: bytes
    places: (
        Integers  # a row for each: its number, its line, and where its prefix starts, it starts, and it ends
    )
    delimiter: bytes  # what the log has in place of SOH
    direction: bytes  # if it is known, it stands for each prefix
    lacks: Lack

    def messages(self, which: Places) -> Iterator[FoundFix]:
        text, delimiter = self.text, self.delimiter
        for number, line, prefix_at, start, end in self.places[which].tolist():
            raw = text[start:end]
            if delimiter != b"\x01":
                raw = _NOT_A_DELIMITER.sub(lambda _: delimiter, raw)  # it was part of a value
            yield FoundFix(raw + b"\x01", line, self.direction or text[prefix_at:start], self.lacks, number)


class Single(NamedTuple):
    """A frame, or a FIX message of a journal."""

    number: int
    sender: int
    time_ns: int
    line: int
    raw: bytes
    details: tuple["Single", ...] = ()  # the on-demand party details that came before it
