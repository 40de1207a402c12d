"""pcap and pcapng files, whose TCP streams carry FIX or iLink 3. A message's `line` is its first packet."""

from collections.abc import Iterator

from gateway.replay.read.files import LogFile
from gateway.replay.read.formats.packets import PCAP_ORDERS, PCAPNG
from gateway.replay.read.formats.tcp_streams import read_streams
from gateway.replay.read.found import Found
from gateway.replay.read.selection import Selection
from gateway.replay.read.tally import Tally


def recognises(first: bytes) -> bool:
    return first.startswith((PCAPNG, *PCAP_ORDERS))


def read(
    file: LogFile, first: bytes, blocks: Iterator[bytes], tally: Tally, selection: Selection
) -> Iterator[Found]:
    return read_streams(file.name, blocks, tally, selection)


def why_empty(first: bytes) -> str:
    return "Its TCP streams hold none."
