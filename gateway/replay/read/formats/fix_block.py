"""Frames a block of a log, and checks the length and checksum of all its messages at once.

A log is mostly messages that the rule does not need, and a Python loop over them would cost more than all
the rest of an audit. So the usual case is array arithmetic, and the Scanner examines the rest.
"""

import re
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

Places = NDArray[np.intp]

HEAD: Final = re.compile(rb"8=FIX[\w.]{1,12}+\x01(?:9=(\d{1,9}+)\x01)?+()(?:35=(\w{1,8}+)\x01)?+")

_PADDING: Final = bytes(48)  # so that a head can be read at any place
_MAX_LENGTH_DIGITS: Final = 9


def _word(text: bytes) -> np.uint64:
    return np.uint64(int.from_bytes(text, "little"))


def type_code(msg_type: bytes) -> int:
    """A MsgType of one or two characters, as `Block.type_codes` has it."""
    return int.from_bytes((msg_type + b"\x01")[:2], "little")


_TRAILERS: Final = np.array([_word(b"\x0110=%03d" % checksum) for checksum in range(256)])


class Block:
    """The text is cut into pieces, each from one BeginString up to the next."""

    def __init__(self, text: bytes) -> None:
        self.text = text
        padded = text + _PADDING
        self._bytes = data = np.frombuffer(padded, np.uint8)
        self._words: NDArray[np.uint64] = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
        self.newlines: Places = np.flatnonzero(data == ord("\n"))

        starts: Places = np.flatnonzero(data[4:] == ord("X"))
        starts = starts[self._has(b"8=FIX", starts)]
        is_usual, bodies, lengths = self._read_heads(starts)
        is_head = is_usual.copy()
        for index in np.flatnonzero(~is_usual):
            is_head[index] = HEAD.match(text, starts[index]) is not None
        self.strays: list[int] = starts[~is_head].tolist()  # where "8=FIX" begins no head
        starts, bodies, lengths = starts[is_head], bodies[is_head], lengths[is_head]
        is_usual = is_usual[is_head]

        self.starts: Places = starts
        self.limits: Places = np.append(starts[1:], len(text))[: len(starts)]
        self.type_codes = np.where(is_usual, self._words[bodies + 3] & np.uint64(0xFFFF), np.uint64(0))
        checksums_at = np.minimum(bodies + lengths, self.limits)
        self.ends: Places = checksums_at + len(b"10=000")
        # Pieces with a trailer where their BodyLength says, and no other head inside.
        self.is_framed = is_usual & (self.ends <= self.limits) & self._has(b"\x0110=", checksums_at - 1)
        for digit in (3, 4, 5):
            self.is_framed &= data[checksums_at + digit] - np.uint8(ord("0")) < 10
        self.sums_up = self._word_at(checksums_at - 1, 7) == _TRAILERS[self._sums(starts, checksums_at)]

    def __len__(self) -> int:
        return len(self.starts)

    def piece_at(self, position: int) -> int:
        return int(self.starts.searchsorted(position, "right")) - 1

    def lines_before(self, positions: Any) -> Places:
        return np.asarray(self.newlines.searchsorted(positions))

    def _read_heads(self, starts: Places) -> tuple[NDArray[np.bool_], Places, Places]:
        """Which begin with tags 8, 9 and 35 as most do; where their bodies start; and their BodyLengths."""
        data = self._bytes
        at = starts + len(b"8=FIX.4.4") + (data[starts + 5] == ord("T"))
        is_usual = self._has(b"\x019=", at) & (data[at - 2] == ord("."))
        at += 3
        lengths = np.zeros_like(starts)
        for _ in range(_MAX_LENGTH_DIGITS):
            digits = data[at] - np.uint8(ord("0"))
            is_digit = digits < 10
            if not is_digit.any():
                break
            lengths = np.where(is_digit, lengths * 10 + digits, lengths)
            at += is_digit
        is_usual &= (lengths > 0) & self._has(b"\x0135=", at) & ((data[at + 5] == 1) | (data[at + 6] == 1))
        return is_usual, at + 1, lengths

    def _sums(self, starts: Places, ends: Places) -> NDArray[np.uint8]:
        if not len(starts):
            return np.zeros(0, np.uint8)
        sums: NDArray[np.uint8] = np.add.reduceat(
            self._bytes, np.stack((starts, ends), 1).ravel(), dtype=np.uint8
        )
        return sums[::2]

    def _word_at(self, positions: Places, size: int) -> NDArray[np.uint64]:
        return self._words[positions] & _word(b"\xff" * size)

    def _has(self, text: bytes, positions: Places) -> NDArray[np.bool_]:
        return np.equal(self._word_at(positions, len(text)), _word(text))
