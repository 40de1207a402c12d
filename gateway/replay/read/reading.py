"""Reads every file of a replay into one recording, whatever its format."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Final

from gateway.clock import NEVER, SECOND
from gateway.dialects.ilink3.sides import is_on_demand
from gateway.errors import InputError
from gateway.fix.wire.codec import number
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.guard.decision import Decision
from gateway.replay.progress import Advance, Progress
from gateway.replay.read import ilink3_sessions as ilink3
from gateway.replay.read.files import LogFile
from gateway.replay.read.formats import empty_file_error, read_file
from gateway.replay.read.found import Found, FoundFix, FoundFrame
from gateway.replay.read.journals import JournalLog
from gateway.replay.read.recording import Entry, Keys, Recording, Repeat
from gateway.replay.read.selection import Selection
from gateway.replay.read.senders import Party, Sender, Senders, shows_ilink2
from gateway.replay.read.tally import Flaw, Tally

_LATEST_NS: Final = 4_102_444_800 * SECOND  # the year 2100

# Two FIX messages with the same ID are copies of each other only if these fields agree too.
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
_MAX_PARTY_DETAILS: Final = 2  # one for each side of a cross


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
        self._connections = ilink3.Connections(self.senders)
        self._party_details: dict[Sender, list[tuple[Entry, Keys]]] = {}

    @property
    def first_ns(self) -> int:
        return min(self.starts_ns, default=NEVER)

    def read(self, files: Sequence[LogFile], progress: Progress) -> None:
        advance, selection = progress("Reading", sum(file.size for file in files)), self.selection
        with_orders: list[tuple[int, LogFile, int]] = []
        for index, file in enumerate(files):
            self.starts_ns.append(NEVER)
            selection.saw_orders = False
            with counting_file(file, self.tally):
                self._read_file(index, file, self.tally, advance)
            if selection.saw_orders:
                with_orders.append((index, file, selection.followed_count))
        # An order may be declared in one file, and replaced or sent on in one that was read before it.
        again = [entry for entry in with_orders if entry[2] < selection.followed_count]
        advance = progress("Following orders", sum(file.size for _, file, _ in again)) if again else advance
        for index, file, _ in again:
            self.recording.forget(index)
            self._read_file(index, file, Tally(), advance)
        check_any_found(self.tally)
        self._connections.join()
        self.tally.repeats = self.recording.put_in_order()

    def _read_file(self, index: int, file: LogFile, tally: Tally, advance: Advance) -> None:
        for found, sender in self._messages(file, tally, advance):
            if isinstance(found, FoundFix):
                has_time = self._add_fix(found, index, sender)
            else:
                has_time = self._add_frame(found, index, sender, tally)
            if not has_time:
                tally.note(Flaw.NO_SENDING_TIME, file.name, found.line)

    def _messages(
        self, file: LogFile, tally: Tally, advance: Advance
    ) -> Iterator[tuple[Found, Sender | None]]:
        """Only a journal says who sent each."""
        if file.is_journal:
            journal = JournalLog(file, tally, advance)
            yield from journal.messages(self.selection, self.senders)
            self.alerts += journal.alerts
        else:
            for found in read_file(file, tally, self.selection, advance):
                yield found, None

    def _add_fix(self, found: FoundFix, file: int, sender: Sender | None) -> bool:
        """False if the message has no time to be placed by."""
        raw = found.raw
        fields = dict(_FIELD.findall(raw)[::-1])  # each tag's first value
        get = fields.get
        stamp, msg_type, seq_num = get(b"52", b""), get(b"35", b""), number(get(b"34"))
        time_ns = parse_timestamp(stamp)
        if time_ns is None or not self._note_time(time_ns, file):
            return False
        sender = sender or self.senders.find(fields, raw, found.prefix, file)
        sender.saw(msg_type, seq_num, time_ns, file, found.line)
        sender.speaks_ilink2 = sender.speaks_ilink2 or shows_ilink2(fields)
        if found.lacks:
            sender.lacks |= found.lacks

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

    def _add_frame(self, found: FoundFrame, file: int, sender: Sender | None, tally: Tally) -> bool:
        """False if the message has no time to be placed by."""
        message, sender = found.message, sender or self._connections.sender_of(found, file)
        if not message.is_known and sender.party is Party.FIRM:  # it could be a cross
            tally.note_bad_frame(f"unknown template: {message.template}", self.tally.files[file], found.line)
        if not (msg_type := ilink3.msg_type_of(message)):  # such as a keep-alive
            return True
        time_ns, seq_num = ilink3.time_of(found, sender), message.seq_num
        if time_ns is None or not self._note_time(time_ns, file):
            return not message.is_business
        if message.is_business:
            sender.saw(msg_type, seq_num, time_ns, file, found.line)
        sender.last_ns = max(sender.last_ns, time_ns)
        # On-demand party details belong to the next message, and are kept only if that is.
        details, is_details = self._party_details.pop(sender, []), is_on_demand(message)
        if is_details or self.selection.wants_frame(msg_type, message):
            ref = ilink3.id_of(message) or b"\x01%d" % seq_num
            entry = Entry(time_ns, True, sender.number, msg_type, seq_num, ref, file, found.line, message.raw)
            rows = [*details[-_MAX_PARTY_DETAILS:], (entry, ilink3.keys_of(message, sender))]
            if is_details:
                self._party_details[sender] = rows
            else:
                for row in rows:
                    self.recording.add(*row)
        return True

    def _note_time(self, time_ns: int, file: int) -> bool:
        """False if it cannot be a message's time."""
        if not 0 < time_ns < _LATEST_NS:
            return False
        if time_ns < self.starts_ns[file]:
            self.starts_ns[file] = time_ns
        if time_ns > self.last_ns:
            self.last_ns = time_ns
        return True


@contextmanager
def counting_file(file: LogFile, tally: Tally) -> Iterator[None]:
    """Wraps the reading of one file. It is an error if the user named the file and it has no messages.

    In a folder, such files are to be expected: event logs, for example.
    """
    tally.files.append(file.name)
    messages, flaws = tally.messages, tally.flaws.copy()
    yield
    if tally.messages == messages:
        if file.named:
            raise empty_file_error(file, tally)
        tally.restore(flaws)  # one note for the file, not one for each of its lines
        tally.note(Flaw.NO_FIX, file.name, 1)


def check_any_found(tally: Tally) -> None:
    if not tally.messages:
        names = tally.files
        where = names[0] if len(names) == 1 else f"{names[0]} or the {len(names) - 1} other files"
        raise InputError(f"no FIX messages in {where}, and no iLink 3 frames.")
