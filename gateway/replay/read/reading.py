"""Reads every file of a replay into one recording, whatever its format."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Final

from gateway.clock import NEVER, SECOND
from gateway.errors import InputError
from gateway.fix.wire.codec import number
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.guard.decision import Decision
from gateway.replay.progress import Advance, Progress
from gateway.replay.read.files import BLOCK_BYTES, DamagedFileError, LogFile, as_utf8, is_capture, read_blocks
from gateway.replay.read.journals import JournalLog
from gateway.replay.read.recording import Entry, Keys, Recording, Repeat
from gateway.replay.read.scanner import Found, Scanner
from gateway.replay.read.selection import Selection
from gateway.replay.read.senders import Sender, Senders, shows_ilink
from gateway.replay.read.tally import Flaw, Tally

_LATEST_NS: Final = 4_102_444_800 * SECOND  # the year 2100

# With its ID, these tell a message from another.
_CONTENT_TAGS: Final = (b"17", b"38", b"39", b"41", b"44", b"45", b"48", b"54", b"55", b"60", b"107", b"150")
_FIELD: Final = re.compile(
    rb"\x01(%b|11|34|35|43|49|52|56|97|131|320|379|548|20540)=([^\x01]*)" % b"|".join(_CONTENT_TAGS)
)
_ID_TAGS: Final = {
    **dict.fromkeys((b"R", b"b", b"AG", b"AI"), b"131"),
    **dict.fromkeys((b"s", b"t", b"u"), b"548"),
    **dict.fromkeys((b"c", b"d"), b"320"),
    b"j": b"379",
}
_ANSWERS: Final = frozenset({b"8", b"9", b"b", b"d", b"j", b"AG", b"AI"})
_NO_DELIMITERS: Final = re.compile(rb"8=FIXT?\.\d\.\d9=\d")


class Logs:
    """What was read. It lasts as long as `cleanup`."""

    def __init__(self, selection: Selection, cleanup: ExitStack) -> None:
        self.selection = selection
        self.tally = Tally()
        self.senders = Senders()
        self.recording = cleanup.enter_context(closing(Recording()))
        self.starts_ns: list[int] = []  # of each file
        self.last_ns = 0
        self.alerts: list[Decision] = []  # about holds, which only a journal knows of

    @property
    def first_ns(self) -> int:
        return min(self.starts_ns, default=NEVER)

    def read(self, files: Sequence[LogFile], progress: Progress) -> None:
        advance = progress("Reading", sum(file.size for file in files))
        with_orders: list[tuple[int, LogFile, int]] = []
        for file in files:
            index, messages, flaws = self._begin_file(file.name), self.tally.messages, self.tally.flaws.copy()
            if self._read_file(index, file, self.tally, advance):
                with_orders.append((index, file, self.selection.followed_count))
            if self.tally.messages == messages:
                self.tally.restore(flaws)  # one note for the file, not one for each of its lines
                self._note_empty(file)
        # An order may be declared in one file, and replaced or sent on in one that was read before it.
        again = [entry for entry in with_orders if entry[2] < self.selection.followed_count]
        advance = progress("Following orders", sum(file.size for _, file, _ in again)) if again else advance
        for index, file, _ in again:
            self.recording.forget(index)
            self._read_file(index, file, Tally(), advance)
        if not self.tally.messages:
            names = self.tally.files
            where = names[0] if len(names) == 1 else f"{names[0]} or the {len(names) - 1} other files"
            raise InputError(f"no FIX messages in {where}. A message runs from 8=FIX to its CheckSum (10).")
        self.tally.repeats = self.recording.put_in_order()

    def _begin_file(self, name: str) -> int:
        self.tally.files.append(name)
        self.starts_ns.append(NEVER)
        return len(self.starts_ns) - 1

    def _add(self, found: Found, file: int, sender: Sender | None = None) -> bool:
        """False if the message has no time to be placed by."""
        raw = found.raw
        fields = dict(_FIELD.findall(raw)[::-1])  # each tag's first value
        get = fields.get
        stamp, msg_type, seq_num = get(b"52", b""), get(b"35", b""), number(get(b"34"))
        time_ns = parse_timestamp(stamp)
        if time_ns is None or not 0 < time_ns < _LATEST_NS:
            return False
        sender = sender or self.senders.find(fields, raw, found.prefix, file)
        sender.saw(msg_type, seq_num, time_ns, file, found.line)
        sender.speaks_ilink = sender.speaks_ilink or shows_ilink(fields)
        if time_ns < self.starts_ns[file]:
            self.starts_ns[file] = time_ns
        if time_ns > self.last_ns:
            self.last_ns = time_ns

        ref = get(_ID_TAGS.get(msg_type, b"11")) or b"\x01%d" % seq_num
        repeat = (
            Repeat.POSS_RESEND if get(b"97") == b"Y" else Repeat.POSS_DUP if get(b"43") == b"Y" else Repeat.NO
        )
        content = hash(tuple(map(get, _CONTENT_TAGS)))
        self.recording.add(
            Entry(time_ns, b"." in stamp, sender.number, msg_type, seq_num, ref, file, found.line, raw),
            Keys(
                sender.session, sender.direction, content, repeat.value, get(b"20540"), msg_type in _ANSWERS
            ),
        )
        return True

    def _read_file(self, index: int, file: LogFile, tally: Tally, advance: Advance) -> bool:
        """Returns whether the file may hold orders."""
        if file.is_journal:
            journal = JournalLog(file, tally, advance)
            for found, sender in journal.messages(self.selection, self.senders):
                self._add(found, index, sender)
            self.alerts += journal.alerts
            return False  # it is in order, so there is nothing to go back for
        scanner = Scanner(file.name, tally, self.selection)
        first, blocks = read_blocks(file, advance)
        if is_capture(first):
            from gateway.replay.read.capture import read_capture  # dpkt is slow to import

            messages = read_capture(file.name, first, blocks, tally, self.selection)
        else:
            messages = _read_text(scanner, as_utf8(first, blocks))
        line = 0
        try:
            for found in messages:
                line = found.line
                if not self._add(found, index):
                    tally.note(Flaw.NO_SENDING_TIME, file.name, line)
        except DamagedFileError as error:
            tally.note(Flaw.DAMAGED, file.name, line)
            tally.warn(f"{file.name}: {error}. What follows the damage was not read.")
        return is_capture(first) or scanner.has_orders

    def _note_empty(self, file: LogFile) -> None:
        """In a folder, event logs and sequence files are to be expected. A named file is a mistake."""
        if not file.named:
            self.tally.note(Flaw.NO_FIX, file.name, 1)
            return
        if file.is_journal:
            raise InputError(f"{file.name}: no FIX messages found. No session has logged on to this gateway.")
        first, _ = read_blocks(file, lambda _: None)
        if damage := [warning for warning in self.tally.warnings if warning.startswith(f"{file.name}: ")]:
            raise InputError(damage[0].removesuffix(" What follows the damage was not read."))
        if is_capture(first):
            cause = "Its TCP streams hold none; traffic under TLS cannot be read."
        elif _NO_DELIMITERS.search(first):
            cause = "Its fields have lost their delimiters, as happens on pasting; use the original file."
        else:
            cause = "A message runs from 8=FIX to its CheckSum (10)." if first else "The file is empty."
        raise InputError(f"{file.name}: no FIX messages found. {cause}")


def _read_text(scanner: Scanner, blocks: Iterator[bytes]) -> Iterator[Found]:
    # glibc gives freed memory back once it passes twice the largest buffer freed so far. Without this one,
    # every block's arrays would be faulted in again, which takes a third of the reading time.
    bytes(16 * BLOCK_BYTES)
    try:
        for block in blocks:
            yield from scanner.feed(block)
    except DamagedFileError:
        yield from scanner.flush()
        raise
    yield from scanner.flush()
