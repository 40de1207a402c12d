"""Reads every file of a replay into one recording, whatever its format."""

import re
from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Final

from gateway.clock import NEVER, SECOND
from gateway.dialects.ilink3.sides import is_on_demand
from gateway.errors import InputError
from gateway.fix.wire.codec import number
from gateway.fix.wire.timestamps import parse_timestamp
from gateway.guard.decision import Decision
from gateway.ilink3.wire import Message, parse
from gateway.replay.progress import Advance, Progress
from gateway.replay.read import ilink3_sessions as ilink3
from gateway.replay.read.files import LogFile
from gateway.replay.read.formats import empty_file_error, read_file
from gateway.replay.read.found import Found, FoundFix, FoundFrame, is_frame
from gateway.replay.read.journals import JournalLog, KnownSenders, msg_type_of
from gateway.replay.read.rebuilding.rebuilder import Rebuilder
from gateway.replay.read.recording import Entry, Keys, Recording, Repeat
from gateway.replay.read.selection import Selection
from gateway.replay.read.senders import Party, Sender, Senders, shows_ilink2
from gateway.replay.read.survey.batches import Single
from gateway.replay.read.survey.fields import Integers
from gateway.replay.read.survey.rows import FIX_TYPES
from gateway.replay.read.survey.sequences import Gap, Run
from gateway.replay.read.survey.survey import Survey
from gateway.replay.read.tally import Flaw, Tally

_LATEST_NS: Final = 4_102_444_800 * SECOND  # the year 2100

# Two FIX messages with the same ID are copies of each other only if these fields agree too.
_CONTENT_TAGS: Final = (b"17", b"38", b"39", b"41", b"44", b"45", b"48", b"54", b"55", b"60", b"107", b"150")
_FIELD: Final = re.compile(
    rb"\x01(%b|11|34|35|43|49|52|56|97|131|320|379|548|20540)=([^\x01]*)" % b"|".join(_CONTENT_TAGS)
)
_SENDING_TIME: Final = re.compile(rb"\x0152=([^\x01]*)")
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

    def __init__(self, selection: Selection, cleanup: ExitStack, *, indexes_orders: bool = False) -> None:
        self.selection = selection
        self.tally = Tally()
        self.senders = Senders()
        self.recording = cleanup.enter_context(closing(Recording()))
        self.survey = cleanup.enter_context(closing(Survey(self._sender_of, indexes_orders=indexes_orders)))
        selection.survey = self.survey
        self.starts_ns: list[int] = []  # of each file
        self.last_ns = 0
        self.gaps: list[Gap] = []
        self.alerts: list[Decision] = []  # about holds, which only a journal knows of
        self._connections = ilink3.Connections(self.senders)
        self._party_details: dict[Sender, list[Single]] = {}
        self._files: list[tuple[LogFile, int]] = []  # each with the number of its first message
        self._journalled: dict[int, KnownSenders] = {}  # by file
        self._file = 0  # the one being read

    @property
    def first_ns(self) -> int:
        return min(self.starts_ns, default=NEVER)

    @property
    def journals(self) -> list[Path]:
        return [file.path for file, _ in self._files if file.is_journal]

    def read(self, files: Sequence[LogFile], progress: Progress) -> None:
        """Call `put_in_order` next."""
        advance, selection = progress("Reading", sum(file.size for file in files)), self.selection
        with_orders: list[tuple[int, int]] = []
        for index, file in enumerate(files):
            self.starts_ns.append(NEVER)
            self._files.append((file, self.survey.next_number))
            selection.saw_orders = False
            with counting_file(file, self.tally):
                self._read_file(index, file, self.tally, advance)
            if selection.saw_orders:
                with_orders.append((index, selection.followed_count))
        # An order may be declared in one file, and replaced or sent on in one that was read before it.
        self.read_again([index for index, count in with_orders if count < selection.followed_count], progress)
        check_any_found(self.tally)
        self.survey.flush()
        self._connections.join()
        self.recording.rename(
            (it.number, it.session, it.direction) for it in self.senders.all if it.is_binary
        )
        self.last_ns = max([self.last_ns, *(sender.last_ns for sender in self.senders.all)])
        self.gaps = self.survey.sequences.gaps()
        self.recording.index()

    def rebuild(self, progress: Progress) -> None:
        """Adds the orders and crosses that only the exchange's reports show."""
        survey = self.survey
        rebuilder = Rebuilder(self.senders, self.recording, self.tally, with_orders=survey.indexes_orders)
        whole = rebuilder.files_of_reports()
        indexes = sorted(whole | survey.files_with_unsent_crosses(), key=self.starts_ns.__getitem__)
        if not indexes:
            return
        advance = progress("Rebuilding", sum(self._files[index][0].size for index in indexes))
        for index in indexes:
            self._file = index
            survey.begin_file(index)
            for found in rebuilder.read(self._files[index][0], advance, of_crosses=index not in whole):
                self._add_single(found, index, self._sender_of(found))
        survey.flush()
        self.recording.index()

    def read_again(self, indexes: Sequence[int], progress: Progress) -> None:
        """Records what the selection has come to want since these files were read."""
        if not indexes:
            return
        advance = progress("Following orders", sum(self._files[index][0].size for index in indexes))
        survey, next_number = self.survey, self.survey.next_number
        survey.is_on = False
        for index in indexes:
            file, survey.next_number = self._files[index]
            self._read_file(index, file, Tally(), advance)
        survey.is_on, survey.next_number = True, next_number
        self.recording.index()

    def record(self, numbers: Integers, watched: Container[int]) -> None:
        """Adds the indexed messages that have these sorted numbers."""
        for file, found in self.survey.fetch(numbers):
            self._file, is_watched = file, found.number in watched
            if isinstance(found, FoundFix):
                self._add_fix(found, file, None, is_watched)
            elif is_frame(found.raw):
                self._record_frame(found, parse(found.raw, keep_unknown=True), file, is_watched)
            else:
                fix = FoundFix(found.raw, found.line, b"", number=found.number)
                self._add_fix(fix, file, self.senders.all[found.sender], is_watched)

    def put_in_order(self) -> None:
        self.tally.repeats = self.recording.put_in_order()

    def _read_file(self, index: int, file: LogFile, tally: Tally, advance: Advance) -> None:
        self._file = index
        self.survey.begin_file(index)
        for found, sender in self._messages(file, tally, advance):
            if isinstance(found, FoundFrame):
                has_time = self._add_frame(found, index, sender, tally)
            elif found.number:  # the survey has seen it in its block
                has_time = self._add_fix(found, index, None)
            else:
                has_time = self._add_single(found, index, sender or self._sender_of(found))
            if not has_time:
                is_cross = isinstance(found, FoundFix) and b"\x0135=s\x01" in found.raw
                tally.note(Flaw.NO_SENDING_TIME, file.name, found.line, is_cross=is_cross)

    def _messages(
        self, file: LogFile, tally: Tally, advance: Advance
    ) -> Iterator[tuple[Found, Sender | None]]:
        """Only a journal says who sent each."""
        if file.is_journal:
            journal = JournalLog(file, tally, advance)
            yield from journal.messages(self.senders, self._journalled.setdefault(self._file, {}))
            self.alerts += journal.alerts if self.survey.is_on else []
        else:
            for found in read_file(file, tally, self.selection, advance):
                yield found, None

    def _sender_of(self, found: FoundFix) -> Sender:
        return self.senders.find(_fields_of(found.raw), found.raw, found.prefix, self._file)

    def _add_single(self, found: FoundFix, file: int, sender: Sender) -> bool:
        """A message of a journal, or one that a reader built. False if it has no time to be placed by."""
        survey, raw, msg_type = self.survey, found.raw, msg_type_of(found.raw)
        serial, stamp = survey.take_numbers(), _SENDING_TIME.search(raw)
        time_ns = parse_timestamp(stamp[1]) if stamp else None
        if time_ns is None or not self._note_time(time_ns, file):
            return False
        if survey.is_on and survey.indexes_orders and msg_type in FIX_TYPES and not sender.faces_trader:
            survey.add_single(Single(serial, sender.number, time_ns, found.line, raw))
        if survey.is_on and sender.journalled and msg_type == b"A" and b"\x0134=1\x01" in raw:
            survey.sequences.add(sender, Run(1, 1, time_ns, time_ns))  # the numbers start again
        sender.last_ns = max(sender.last_ns, time_ns)
        if found.lacks:
            sender.lacks |= found.lacks
        if (
            self.selection.wants(msg_type, raw)
            or msg_type not in sender.msg_types
            or time_ns < sender.first_ns
        ):
            self._add_fix(found._replace(number=serial), file, sender)
        return True

    def _add_fix(self, found: FoundFix, file: int, sender: Sender | None, is_watched: bool = False) -> bool:
        """False if the message has no time to be placed by."""
        raw = found.raw
        fields = _fields_of(raw)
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
        place = file, found.line, raw, found.number
        self.recording.add(
            Entry(time_ns, b"." in stamp, sender.number, msg_type, seq_num, ref, *place, is_watched),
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
        survey = self.survey
        if message.is_business:
            sender.saw(msg_type, seq_num, time_ns, file, found.line)
            if survey.is_on:
                survey.sequences.add(sender, Run(seq_num, seq_num, time_ns, time_ns, message.poss_retrans))
        sender.last_ns = max(sender.last_ns, time_ns)
        # On-demand party details belong to the next message, and are kept only if that is.
        details, serial = self._party_details.pop(sender, [])[-_MAX_PARTY_DETAILS:], survey.take_numbers()
        if is_on_demand(message):
            self._party_details[sender] = [
                *details,
                Single(serial, sender.number, time_ns, found.line, message.raw),
            ]
            return True
        is_wanted = self.selection.wants_frame(msg_type, message)
        is_indexed = survey.indexes_orders and survey.is_on and not sender.faces_trader
        if is_wanted or is_indexed:
            single = Single(serial, sender.number, time_ns, found.line, message.raw, tuple(details))
            if (is_indexed and survey.add_frame(message, single)) or is_wanted:
                self._record_frame(single, message, file, is_watched=False)
        return True

    def _record_frame(self, single: Single, message: Message, file: int, is_watched: bool) -> None:
        for details in single.details:
            self._record_frame(details, parse(details.raw), file, is_watched=False)
        sender, msg_type, seq_num = (
            self.senders.all[single.sender],
            ilink3.msg_type_of(message),
            message.seq_num,
        )
        ref, place = (
            ilink3.id_of(message) or b"\x01%d" % seq_num,
            (file, single.line, single.raw, single.number),
        )
        entry = Entry(single.time_ns, True, sender.number, msg_type, seq_num, ref, *place, is_watched)
        self.recording.add(entry, ilink3.keys_of(message, sender))

    def _note_time(self, time_ns: int, file: int) -> bool:
        """False if it cannot be a message's time."""
        if not 0 < time_ns < _LATEST_NS:
            return False
        if time_ns < self.starts_ns[file]:
            self.starts_ns[file] = time_ns
        if time_ns > self.last_ns:
            self.last_ns = time_ns
        return True


def _fields_of(raw: bytes) -> dict[bytes, bytes]:
    """Each tag's first value."""
    return dict(_FIELD.findall(raw)[::-1])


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
