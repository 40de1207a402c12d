"""pcap and pcapng files, whose TCP streams carry FIX or iLink 3. A message's `line` is its first packet."""

from collections.abc import Iterator
from typing import Final

from gateway.replay.read.found import Found
from gateway.replay.read.selection import Selection
from gateway.replay.read.tally import Tally

_MAGIC_NUMBERS: Final = (
    *(b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4"),  # pcap in either byte order
    *(b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d"),  # the same with nanoseconds
    b"\n\r\r\n",  # pcapng
)


def recognises(first: bytes) -> bool:
    return first.startswith(_MAGIC_NUMBERS)


def read(
    file: str, first: bytes, blocks: Iterator[bytes], tally: Tally, selection: Selection
) -> Iterator[Found]:
    from gateway.replay.read.formats.tcp_streams import read_streams  # dpkt is slow to import

    return read_streams(file, first, blocks, tally, selection)


def why_empty(first: bytes) -> str:
    return "Its TCP streams hold none; traffic under TLS cannot be read."
