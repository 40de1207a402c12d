"""An acceptor's answer to one RetransmitRequest, read from the store a slice at a time."""

from collections.abc import Iterator
from typing import Final

from gateway.engine.store import Sent
from gateway.ilink3.wire import Message, parse

_SLICE: Final = 64  # messages in one step, so that a long answer starves no other session


class Retransmission:
    def __init__(self, request: Message, source: Iterator[Sent | None]) -> None:
        self.request = request
        self.first = request.integer("FromSeqNo")
        self.last = self.first + request.integer("MsgCount") - 1
        self.next_seq = self.first
        self.is_over = False  # complete if `next_seq` is past `last`; if not, the store lacks that message
        self._source = source

    def next_slice(self) -> list[bytes]:
        frames: list[bytes] = []
        for sent in self._source:
            if sent is None:
                return frames
            if sent.seq != self.next_seq:
                break
            frames.append(parse(sent.raw, keep_unknown=True).restamped(sent.seq, poss_retrans=True))
            self.next_seq += 1
            if sent.seq == self.last:
                break
            if len(frames) == _SLICE:
                return frames
        self.is_over = True
        return frames
