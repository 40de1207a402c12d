"""Looks at every message once: numbers it, follows its sender's sequence, and indexes the orders."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Final

import numpy as np

from gateway.dialects.fix.refusals import listed_orders
from gateway.fix.wire import tags
from gateway.fix.wire.faults import GarbledError
from gateway.fix.wire.groups import GroupError
from gateway.fix.wire.message import parse
from gateway.ilink3.wire import Message
from gateway.replay.read.found import FoundFix, Lack
from gateway.replay.read.senders import Sender
from gateway.replay.read.survey.batches import Single, TextBatch
from gateway.replay.read.survey.fields import MIXER, Fields, Hashes, Integers, Mask, Places, Values
from gateway.replay.read.survey.rows import CHANGE, ORDER, ROW, UNREADABLE, Rows, binary_row, fix_rows
from gateway.replay.read.survey.sequences import Run, Sequences
from gateway.replay.read.survey.spools import BatchSpool, RowSpool, picked

MAX_PENDING: Final = 2000
# Orders that are recorded whatever the search finds, since the same order on two sessions shows a gateway.
FIRST_SAMPLES: Final = 8  # of each sender
SAMPLE_BITS: Final = 8  # and one in 256 of the rest, chosen by its ID

NEW_SEQ_NO: Final = re.compile(rb"\x0136=(\d{1,18})\x01")

_POSS_DUP: Final = b"\x0143=Y\x01"
_LIST, _CROSS, _REPORT = (int.from_bytes(it + b"\x01", "little") for it in (b"E", b"s", b"8"))
_MAX_SEEN: Final = 100_000


class Survey:
    def __init__(self, sender_of: Callable[[FoundFix], Sender], *, indexes_orders: bool) -> None:
        self.sequences = Sequences()
        self.indexes_orders = indexes_orders
        self.rows = RowSpool()
        self.unreadable_orders = 0
        self.next_number = 1
        self.is_on = True  # off while a file is read again
        self._sender_of = sender_of
        self._batches: BatchSpool[tuple[int, TextBatch | list[Single]]] = BatchSpool()
        self._file = 0
        self._senders: dict[int, Sender] = {}  # by a hash of its CompIDs
        self._seen: set[int] = set()  # senders and MsgTypes, in this file
        self._samples: dict[int, int] = {}  # how many orders, by sender
        self._sent_crosses: list[Hashes] = [np.empty(0, np.uint64)]  # by CrossID, as is the next
        self._reported_crosses: dict[int, list[Hashes]] = {}  # by file
        self._singles: list[Single] = []
        self._binary_rows: list[tuple[int | float, ...]] = []

    def close(self) -> None:
        self.rows.close()
        self._batches.close()

    def begin_file(self, file: int) -> None:
        self.flush()
        self._file = file
        self._seen.clear()

    def take_numbers(self, count: int = 1) -> int:
        """The first of so many. A message has the same number each time that its file is read."""
        self.next_number += count
        return self.next_number - count

    def fetch(self, numbers: Integers) -> Iterator[tuple[int, FoundFix | Single]]:
        """The messages with these sorted numbers, each after the index of its file."""
        for (file, batch), wanted in self._batches.holding(numbers):
            if isinstance(batch, TextBatch):
                found = batch.messages(np.flatnonzero(np.isin(batch.places[:, 0], wanted)))
                yield from ((file, it) for it in found)
            else:
                chosen = set(wanted.tolist())
                yield from ((file, it) for it in batch if it.number in chosen)

    # A block of a FIX log

    def add_block(self, fields: Fields, whole: Places, type_codes: Hashes, batch: TextBatch) -> Mask:
        """`whole` are those of the fields' messages that the batch has. Returns which to record."""
        comp_ids = [
            fields.hashes(fields.first(tag).at(whole)) for tag in (tags.SENDER_COMP_ID, tags.TARGET_COMP_ID)
        ]
        keys, stamps = comp_ids[0] * MIXER + comp_ids[1], fields.first(tags.SENDING_TIME)
        is_sample = self._first_of_their_kind(keys + type_codes)
        senders, which = self._senders_of(keys, batch)
        numbers = fields.integers(fields.first(tags.MSG_SEQ_NUM).at(whole))
        self._follow(senders, which, numbers, fields, stamps.at(whole), batch)
        self._note_crosses(fields, whole, type_codes)
        if self.indexes_orders:
            rows = fix_rows(fields, stamps).take(whole)
            rows["number"], rows["sender"] = (
                batch.places[:, 0],
                np.array([it.number for it in senders])[which],
            )
            is_sample |= self._index(rows)
            lists = np.flatnonzero(type_codes == _LIST)
            self._index_lists(rows.take(lists), [it.raw for it in batch.messages(lists)])
            self._batches.add((self._file, batch), int(rows["number"][0]), int(rows["number"][-1]))
        return is_sample

    def files_with_unsent_crosses(self) -> set[int]:
        """Those with a report on a cross that no FIX log shows being sent."""
        sent, reported = np.concatenate(self._sent_crosses), self._reported_crosses
        return {file for file in reported if not np.isin(np.concatenate(reported[file]), sent).all()}

    def _note_crosses(self, fields: Fields, whole: Places, type_codes: Hashes) -> None:
        cross_ids = fields.first(tags.CROSS_ID).at(whole)
        if len(named := np.flatnonzero(cross_ids.sizes)):
            hashes, types = fields.hashes(cross_ids.at(named)), type_codes[named]
            self._sent_crosses.append(hashes[types == _CROSS])
            self._reported_crosses.setdefault(self._file, []).append(hashes[types == _REPORT])

    def _first_of_their_kind(self, kinds: Hashes) -> Mask:
        """They show who is the firm, and its dialect."""
        is_first = np.zeros(len(kinds), np.bool_)
        for kind in _distinct(kinds).tolist():
            if kind not in self._seen and len(self._seen) < _MAX_SEEN:
                self._seen.add(kind)
                is_first[(kinds == np.uint64(kind)).argmax()] = True
        return is_first

    def _senders_of(self, keys: Hashes, batch: TextBatch) -> tuple[list[Sender], Places]:
        """The block's senders, and which of them sent each message."""
        distinct = _distinct(keys)
        which = distinct.searchsorted(keys)
        new = [index for index, key in enumerate(distinct.tolist()) if key not in self._senders]
        firsts = np.sort(np.array([(which == index).argmax() for index in new], np.intp))
        for key, found in zip(keys[firsts].tolist(), batch.messages(firsts), strict=True):
            self._senders[key] = self._sender_of(found)
        return [self._senders[key] for key in distinct.tolist()], which

    def _follow(
        self,
        senders: list[Sender],
        which: Places,
        numbers: Integers,
        fields: Fields,
        stamps: Values,
        batch: TextBatch,
    ) -> None:
        """Cuts each sender's messages into runs. Only those at the ends of a run need their times read."""
        # With one CompID at both ends, the two directions cannot be told apart here.
        is_followed = [
            it.comp_id != it.target_comp_id and Lack.SEQUENCE_NUMBERS not in batch.lacks for it in senders
        ]
        order = which.astype(np.uint16).argsort(kind="stable")
        which, numbers = which[order], numbers[order]
        is_break, is_last = numbers[1:] != numbers[:-1] + 1, which[1:] != which[:-1]
        if not all(is_followed):
            is_break &= np.array(is_followed)[which[1:]]
        is_break &= (numbers[1:] > 0) | (numbers[:-1] > 0)
        with_holes = set(which[1:][is_break & ~is_last].tolist()) if self.sequences.is_full else set()
        cuts = np.flatnonzero(is_last if with_holes else is_last | is_break)
        ends = np.concatenate(([0], np.repeat(cuts, 2), [len(order) - 1]))
        ends[2::2] += 1
        times, seq_nums = fields.times(stamps.at(order[ends])).tolist(), numbers[ends].tolist()
        raws = [batch.text[start:end] for start, end in batch.places[order[ends], 3:].tolist()]
        for at, index in zip(range(0, len(ends), 2), which[ends[::2]].tolist(), strict=True):
            sender, first_ns, last_ns = senders[index], times[at] or times[at + 1], times[at + 1] or times[at]
            sender.last_ns = max(sender.last_ns, last_ns)
            if is_followed[index] and seq_nums[at] and first_ns:
                reset = b"\x0135=4\x01" in raws[at + 1] and NEW_SEQ_NO.search(raws[at + 1])
                last = max(seq_nums[at + 1], int(reset[1]) - 1 if reset else 0)
                is_resent = _POSS_DUP in raws[at]
                self.sequences.add(
                    sender, Run(seq_nums[at], last, first_ns, last_ns, is_resent, index in with_holes)
                )

    # The index

    def _index(self, rows: Rows) -> Mask:
        """Returns which to record: a few orders, and whatever has no time, to be counted as a flaw."""
        flags = rows["flags"]
        is_useful, has_time = flags != 0, rows["time_ns"] > 0
        self.unreadable_orders += int(np.count_nonzero(flags & UNREADABLE))
        self.rows.add(picked(rows, is_useful & has_time))
        is_new = flags & (ORDER | CHANGE) == ORDER
        is_sample: Mask = is_useful & ~has_time
        if len(self._senders) > 2:
            is_sample |= is_new & (rows["id"] >> np.uint64(64 - SAMPLE_BITS) == 0)
        for sender in np.flatnonzero(np.bincount(rows["sender"][is_new])).tolist():
            if (room := FIRST_SAMPLES - self._samples.get(sender, 0)) > 0:
                firsts = np.flatnonzero(is_new & (rows["sender"] == sender))[:room]
                is_sample[firsts], self._samples[sender] = True, FIRST_SAMPLES - room + len(firsts)
        return is_sample

    def _index_lists(self, rows: Rows, raws: Sequence[bytes]) -> None:
        """Each order of a 35=E gets a row, under the list's number."""
        listed: list[tuple[int, int, bytes]] = []
        for index, raw in enumerate(raws):
            self.unreadable_orders += 1
            with suppress(GarbledError, GroupError):
                listed += [(index, part, it.raw) for part, it in enumerate(listed_orders(parse(raw)))]
                self.unreadable_orders -= 1
        if listed:
            indexes, parts, orders = zip(*listed, strict=True)
            fields, lists = Fields.of(orders), rows.take(indexes)
            each = fix_rows(fields, fields.first(tags.SENDING_TIME))
            each["part"] = parts
            for column in ("time_ns", "number", "sender"):
                each[column] = lists[column]
            self._index(each)

    # Messages that come one at a time

    def add_frame(self, message: Message, single: Single) -> bool:
        """Returns whether to record it as a sample."""
        row = binary_row(message, single.time_ns, single.number, single.sender)
        if row is None:
            return False
        self._binary_rows.append(row)
        self.add_single(single)
        if message.layout.msg_type != "D":
            return False
        count = self._samples[single.sender] = self._samples.get(single.sender, 0) + 1
        return count <= FIRST_SAMPLES or int(row[2]) >> 64 - SAMPLE_BITS == 0

    def add_single(self, single: Single) -> None:
        self._singles.append(single)
        if len(self._singles) >= MAX_PENDING:
            self.flush()

    def flush(self) -> None:
        singles, self._singles = self._singles, []
        if self._binary_rows:
            self.rows.add(np.array(self._binary_rows, ROW))
            self._binary_rows.clear()
        if texts := [it for it in singles if it.raw.startswith(b"8=FIX")]:
            fields = Fields.of([it.raw for it in texts])
            rows = fix_rows(fields, fields.first(tags.SENDING_TIME))
            rows["number"], rows["sender"] = [it.number for it in texts], [it.sender for it in texts]
            self._index(rows)
            lists = fields.messages_with(b"35=E\x01")
            self._index_lists(rows.take(lists), [texts[it].raw for it in lists.tolist()])
        if singles:
            self._batches.add((self._file, singles), singles[0].number, singles[-1].number)


def _distinct(keys: Hashes) -> Hashes:
    """As `np.unique`, which is far slower on a few values that repeat."""
    keys = np.sort(keys)
    return keys.compress(np.append(True, keys[1:] != keys[:-1]))
