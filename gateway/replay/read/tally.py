"""What reading found besides crosses: how many messages, and everything that was skipped or looked wrong."""

from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Final

MAX_PLACES: Final = 100  # kept for each kind of flaw; the counts go on
MAX_WARNINGS: Final = 100
MAX_UNEXAMINED: Final = 1000
MAX_CAUSES: Final = 20  # of bad frames, so that they leave room for other warnings


class Flaw(StrEnum):
    NOISE = "noise"
    CUT_OFF = "cut_off"
    CUT_OFF_CROSS = "cut_off_cross"
    NO_SENDING_TIME = "no_sending_time"
    GARBLED = "garbled"
    BAD_FRAME = "bad_frame"
    BAD_ROW = "bad_row"
    NO_FIX = "no_fix"
    DAMAGED = "damaged"
    LOST_PACKETS = "lost_packets"
    WRONG_LENGTH = "wrong_length"
    WRONG_CHECKSUM = "wrong_checksum"

    @property
    def skipped(self) -> bool:
        return self not in (Flaw.WRONG_LENGTH, Flaw.WRONG_CHECKSUM)

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS: Final = {
    Flaw.NOISE: "Lines without FIX",
    Flaw.CUT_OFF: "Cut-off messages",
    Flaw.CUT_OFF_CROSS: "Cut-off RFQs and crosses",
    Flaw.NO_SENDING_TIME: "Messages without a readable time",
    Flaw.GARBLED: "Messages with a garbled header",
    Flaw.BAD_FRAME: "Unreadable iLink 3 frames",
    Flaw.BAD_ROW: "Unreadable rows of an audit trail",
    Flaw.NO_FIX: "Files without FIX",
    Flaw.DAMAGED: "Files that end in damage",
    Flaw.LOST_PACKETS: "Gaps in captured streams",
    Flaw.WRONG_LENGTH: "Wrong BodyLength",
    Flaw.WRONG_CHECKSUM: "Wrong CheckSum",
}


@dataclass(frozen=True, slots=True)
class Place:
    file: str
    line: int  # the packet in a capture, the record in a journal, the frame in a file of frames

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


@dataclass(slots=True)
class Tally:
    files: list[str] = field(default_factory=list)
    messages: int = 0
    repeats: int = 0
    lost_crosses: int = 0  # and RFQs, that could not be read
    # Skipped rows that may be RFQs, by their time if that could be read. No sequence gap shows these.
    lost_rfqs: dict[int | None, Place] = field(default_factory=dict)
    flaws: Counter[Flaw] = field(default_factory=Counter)
    places: dict[Flaw, list[Place]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    unexamined: dict[str, str] = field(default_factory=dict)  # why, by what

    def has_room(self, flaw: Flaw) -> bool:
        return self.flaws[flaw] < MAX_PLACES

    def note(self, flaw: Flaw, file: str, line: int, *, is_cross: bool = False) -> None:
        self.lost_crosses += is_cross or flaw is Flaw.CUT_OFF_CROSS
        if self.has_room(flaw):
            self.places.setdefault(flaw, []).append(Place(file, line))
        self.flaws[flaw] += 1

    def note_bad_frame(self, cause: str, file: str, line: int) -> None:
        if self.flaws[Flaw.BAD_FRAME] < MAX_CAUSES:
            self.warn(f"{Place(file, line)}: {cause}. The frame was skipped.")
        self.note(Flaw.BAD_FRAME, file, line)

    def restore(self, flaws: Counter[Flaw]) -> None:
        """Takes back what was noted since the counts were these."""
        self.flaws = flaws
        self.places = {flaw: places[: flaws[flaw]] for flaw, places in self.places.items() if flaws[flaw]}

    def warn(self, text: str) -> None:
        if text in self.warnings:
            return
        if len(self.warnings) < MAX_WARNINGS:
            self.warnings.append(text)
        else:
            self.warnings[-1] = f"There are more warnings than the {MAX_WARNINGS - 1} shown."

    def not_examined(self, what: str, why: str) -> None:
        """Names a part of the input for the report's coverage: a file, a session or a kind of message."""
        if len(self.unexamined) < MAX_UNEXAMINED:
            self.unexamined.setdefault(what, why)
        elif what not in self.unexamined:
            self.unexamined["More"] = f"only the first {MAX_UNEXAMINED:,} are named"

    @property
    def skipped(self) -> int:
        return sum(count for flaw, count in self.flaws.items() if flaw.skipped)

    def skipped_parts(self) -> list[tuple[str, str]]:
        """What was skipped that could have held an order, and why. Lines of other text are to be expected."""
        flaws = (flaw for flaw in Flaw if flaw.skipped and flaw is not Flaw.NOISE and self.flaws[flaw])
        return [
            (f"{it.label}: {self.flaws[it]:,}", f"unreadable, first at {self.places[it][0]}") for it in flaws
        ]

    def flaws_to_json(self) -> list[dict[str, Any]]:
        return [
            {
                "flaw": flaw.value,
                "skipped": flaw.skipped,
                "count": self.flaws[flaw],
                "places": [{"file": place.file, "line": place.line} for place in self.places[flaw]],
            }
            for flaw in Flaw
            if flaw in self.places
        ]
