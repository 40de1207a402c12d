"""One tag of many FIX messages at once, by array arithmetic."""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gateway.clock import SECOND
from gateway.fix.wire.timestamps import parse_timestamp

Places = NDArray[np.intp]
Hashes = NDArray[np.uint64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

MIXER: Final = np.uint64(0x9E3779B97F4A7C15)

_MAX_HASHED_BYTES: Final = 128  # of one value
_PADDING: Final = b"\x01" + bytes(_MAX_HASHED_BYTES + 16)  # so that any value ends, and can be read in words
_LOW_BYTES: Final = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)
_ZEROS: Final = np.uint64(0x3030303030303030)
_FEW: Final = 16  # timestamps, which a loop reads faster
_TO_TENS_OF_SECONDS: Final = len("20260101-00:00:0")
_TO_FRACTION: Final = len("20260101-00:00:00.")


class Values(NamedTuple):
    """Where some values lie in the text. One that is absent has the size 0."""

    starts: Places
    sizes: Places

    def at(self, which: Places | Mask) -> "Values":
        return Values(self.starts[which], self.sizes[which])


class Fields:
    """The text is cut into messages at `starts`."""

    def __init__(self, text: bytes, starts: Places) -> None:
        self.text, self._starts = text + _PADDING, starts
        self._bytes = data = np.frombuffer(self.text, np.uint8)
        self._words: Hashes = np.ndarray(len(data) - 7, "<u8", self.text, strides=(1,))
        self._delimiters = np.flatnonzero(data == 1)
        firsts = self._delimiters.searchsorted(starts)
        self._before = int(firsts[0]) if len(starts) else len(self._delimiters)
        self._firsts = firsts
        self._pairs = data[2:].take(self._delimiters).astype(np.uint16) << 8 | data[1:].take(self._delimiters)
        self._by_pair: dict[bytes, tuple[Places, Hashes]] = {}

    @classmethod
    def of(cls, messages: Sequence[bytes]) -> "Fields":
        sizes = np.fromiter(map(len, messages), np.intp, len(messages))
        return cls(b"".join(messages), sizes.cumsum() - sizes)

    def __len__(self) -> int:
        return len(self._starts)

    def messages_with(self, start: bytes) -> Places:
        """Once for each field that begins so. It may be 2 to 7 bytes long."""
        return self._messages_of(self._find(start))

    def first(self, tag: int) -> Values:
        """Its first value in each message."""
        name = b"%d=" % tag
        fields = self._find(name)
        found = self._values_of(fields, name)
        if (
            len(fields) == len(self)
            and (fields >= self._firsts).all()
            and (fields[:-1] < self._firsts[1:]).all()
        ):
            return found
        starts, sizes = np.zeros((2, len(self)), np.intp)
        messages = self._messages_of(fields)
        is_first = np.diff(messages, prepend=-1) != 0
        starts[messages[is_first]], sizes[messages[is_first]] = found.at(is_first)
        return Values(starts, sizes)

    def hash_of_all(self, tags: Sequence[int]) -> Hashes:
        """For each message, of every value of these tags. The order of one tag's values counts."""
        total = np.zeros(len(self), np.uint64)
        for tag in tags:
            if len(fields := self._find(name := b"%d=" % tag)):
                messages = self._messages_of(fields)
                salts = (tag << 20) + np.arange(len(fields)) - messages.searchsorted(messages)
                hashes = self.hashes(self._values_of(fields, name))
                np.add.at(total, messages, mixed(hashes + salts.astype(np.uint64)))
        return total

    def hashes(self, values: Values) -> Hashes:
        """0 for a value that is absent."""
        starts, sizes = values
        total = mixed(self.heads(values))
        for offset in range(8, min(int(sizes.max(initial=0)), _MAX_HASHED_BYTES), 8):
            word = self._words[starts + offset] & _LOW_BYTES.take(sizes - offset, mode="clip")
            total += mixed(word * np.uint64(2 * offset + 1))
        return total

    def heads(self, values: Values) -> Hashes:
        """The first eight bytes of each, as a little-endian number."""
        return self._words[values.starts] & _LOW_BYTES.take(values.sizes, mode="clip")

    def value(self, values: Values, index: int) -> bytes:
        start = values.starts[index]
        return self.text[start : start + values.sizes[index]]

    def distinct(self, values: Values) -> tuple[list[bytes], Places]:
        """Each different value once, and which of them each is."""
        _, examples, which = np.unique(self.hashes(values), return_index=True, return_inverse=True)
        return self._cut(values.at(examples)), which

    def integers(self, values: Values) -> Integers:
        """0 for what is no whole number."""
        sizes = values.sizes
        # Moved to the end of the word, so that the bytes before it can be leading zeros.
        padding = (8 - sizes) & 7
        words = self._words[values.starts] << (padding.astype(np.uint64) << np.uint64(3))
        numbers = _eight_digits(words | _ZEROS & _LOW_BYTES.take(padding))
        numbers[(numbers < 0) | (sizes == 0)] = 0
        long = np.flatnonzero(sizes > 8)
        numbers[long] = [int(it) if it.isdigit() and len(it) < 19 else 0 for it in self._cut(values.at(long))]
        return numbers

    def times(self, values: Values) -> Integers:
        """In nanoseconds; 0 for what is no timestamp."""
        starts, sizes = values
        if len(starts) <= _FEW:
            return np.array([_time(it) for it in self._cut(values)], np.int64)
        prefixes, which = self.distinct(Values(starts, np.minimum(sizes, _TO_TENS_OF_SECONDS)))
        tens = np.array([_time(it + b"0") for it in prefixes], np.int64)[which]
        seconds = self._bytes[starts + _TO_TENS_OF_SECONDS].astype(np.int64) - ord("0")
        digits = _LOW_BYTES.take(sizes - _TO_FRACTION, mode="clip")
        fractions = _eight_digits(self._words[starts + _TO_FRACTION] & digits | _ZEROS & ~digits)
        ninths = self._bytes[starts + _TO_FRACTION + 8].astype(np.int64) - ord("0")
        times = tens + seconds * SECOND + fractions * 10 + np.where(sizes > _TO_FRACTION + 8, ninths, 0)
        has_point = (sizes > _TO_FRACTION) & (self._bytes[starts + _TO_FRACTION - 1] == ord("."))
        is_sound = (tens > 0) & (seconds >= 0) & (seconds <= 9) & (fractions >= 0)
        return np.where(is_sound & (has_point | (sizes == _TO_FRACTION - 1)), times, 0)

    def _find(self, start: bytes) -> Places:
        pair = start[:2]
        if pair not in self._by_pair:
            fields = (
                np.flatnonzero(self._pairs[self._before :] == int.from_bytes(pair, "little")) + self._before
            )
            self._by_pair[pair] = fields, self._words[1:][self._delimiters.take(fields)]
        fields, words = self._by_pair[pair]
        if not len(fields):
            return fields
        return fields.compress(words & _LOW_BYTES[len(start)] == np.uint64(int.from_bytes(start, "little")))

    def _messages_of(self, fields: Places) -> Places:
        return self._firsts.searchsorted(fields, "right") - 1

    def _values_of(self, fields: Places, name: bytes) -> Values:
        starts = self._delimiters.take(fields) + (1 + len(name))
        return Values(starts, self._delimiters.take(fields + 1) - starts)

    def _cut(self, values: Values) -> list[bytes]:
        places = zip(values.starts.tolist(), values.sizes.tolist(), strict=True)
        return [self.text[start : start + size] for start, size in places]


def mixed(words: Hashes) -> Hashes:
    """Spreads the bits of each. Only 0 becomes 0."""
    words = words * MIXER
    return (words ^ words >> np.uint64(29)) * MIXER


def _time(value: bytes) -> int:
    time_ns = parse_timestamp(value) or 0
    return time_ns if 0 < time_ns < 1 << 62 else 0


def _eight_digits(words: Hashes) -> Integers:
    """The number that each spells, or -1."""
    digits = words - _ZEROS
    is_bad = (digits | digits + np.uint64(0x7676767676767676)) & np.uint64(0x8080808080808080) != 0
    for bits, scale, mask in (
        (8, 10, 0x00FF00FF00FF00FF),
        (16, 100, 0x0000FFFF0000FFFF),
        (32, 10_000, 0xFFFFFFFF),
    ):
        digits = digits * np.uint64(scale) + (digits >> np.uint64(bits)) & np.uint64(mask)
    numbers = digits.view(np.int64)
    numbers[is_bad] = -1
    return numbers
