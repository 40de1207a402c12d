"""iLink 3 traffic as a pcap file, which `replay`, `decode` and Wireshark read.

The frames are real, but for their masked keys. The packets around them are made up: each session is one TCP
connection on loopback, however often it reconnects.
"""

import struct
from typing import Final

from gateway.clock import SECOND, Instant
from gateway.engine.store import Traffic
from gateway.simulator.traffic_log import Write

_RAW_IP: Final = 101
_MAX_PACKET_BYTES: Final = 65_535
_SEGMENT_BYTES: Final = 1460
_LOOPBACK: Final = bytes([127, 0, 0, 1])
_VENUE_PORT: Final = 9879
_FIRST_CLIENT_PORT: Final = 49_152
_SEQUENCE_SPACE: Final = 1 << 32
_TCP: Final = 6
_SYN: Final = 0x02
_ACK: Final = 0x10
_NANOSECOND_PCAP: Final = 0xA1B23C4D

FILE_HEADER: Final = struct.pack("<IHH8xII", _NANOSECOND_PCAP, 2, 4, _MAX_PACKET_BYTES, _RAW_IP)

_Ports = tuple[int, int]  # the source and the destination


class Capture:
    """`write` appends to a file that starts with FILE_HEADER."""

    def __init__(self, write: Write, now: Instant) -> None:
        self._write = write
        self._first_seq = now.wall_ns // 1000 % _SEQUENCE_SPACE  # so that each run has new connections
        self._client_ports: dict[str, int] = {}
        self._next_seq: dict[_Ports, int] = {}
        self._packets: list[bytes] = []

    def add(self, name: str, traffic: Traffic) -> None:
        if name not in self._client_ports:
            port = self._client_ports[name] = _FIRST_CLIENT_PORT + len(self._client_ports)
            self._add_packet((port, _VENUE_PORT), _SYN, b"")
            self._add_packet((_VENUE_PORT, port), _SYN | _ACK, b"")
        port = self._client_ports[name]
        for ports, frames in (
            ((port, _VENUE_PORT), traffic.received + traffic.set_aside),
            ((_VENUE_PORT, port), traffic.resent + traffic.sent),
        ):
            for frame in frames:
                for start in range(0, len(frame), _SEGMENT_BYTES):
                    self._add_packet(ports, _ACK, frame[start : start + _SEGMENT_BYTES])

    def flush(self, now: Instant) -> None:
        if self._packets:
            seconds, nanoseconds = divmod(now.wall_ns, SECOND)
            records = [
                struct.pack("<4I", seconds, nanoseconds, len(it), len(it)) + it for it in self._packets
            ]
            self._write(b"".join(records))
            self._packets.clear()

    def _add_packet(self, ports: _Ports, flags: int, data: bytes) -> None:
        source, destination = ports
        seq, ack = self._next_seq.get(ports, self._first_seq), self._next_seq.get((destination, source), 0)
        self._next_seq[ports] = (seq + (len(data) or 1)) % _SEQUENCE_SPACE  # a SYN takes one number
        tcp = struct.pack("!HHIIBBH4x", source, destination, seq, ack, 5 << 4, flags, 0xFFFF) + data
        ip = struct.pack("!BxH4xBB2x", 0x45, 20 + len(tcp), 64, _TCP) + 2 * _LOOPBACK
        pseudo_header = 2 * _LOOPBACK + struct.pack("!HH", _TCP, len(tcp))
        self._packets.append(_with_checksum(ip, 10) + _with_checksum(tcp, 16, pseudo_header))


def _with_checksum(data: bytes, at: int, pseudo_header: bytes = b"") -> bytes:
    """RFC 1071. The ones' complement sum of 16-bit words is the remainder by 0xFFFF."""
    words = int.from_bytes(pseudo_header + data + bytes(len(data) % 2))
    return data[:at] + (-words % 0xFFFF).to_bytes(2) + data[at + 2 :]
