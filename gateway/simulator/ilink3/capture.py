"""iLink 3 traffic as a pcap file, which `replay`, `decode` and Wireshark read.

The frames are real, but for their masked keys. The packets around them are made up: each session is one TCP
connection on loopback, however often it reconnects.
"""

from typing import Final

import dpkt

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

FILE_HEADER: Final = bytes(
    dpkt.pcap.LEFileHdr(magic=dpkt.pcap.TCPDUMP_MAGIC_NANO, snaplen=_MAX_PACKET_BYTES, linktype=_RAW_IP)
)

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
            self._add_packet((port, _VENUE_PORT), dpkt.tcp.TH_SYN, b"")
            self._add_packet((_VENUE_PORT, port), dpkt.tcp.TH_SYN | dpkt.tcp.TH_ACK, b"")
        port = self._client_ports[name]
        for ports, frames in (
            ((port, _VENUE_PORT), traffic.received + traffic.set_aside),
            ((_VENUE_PORT, port), traffic.resent + traffic.sent),
        ):
            for frame in frames:
                for start in range(0, len(frame), _SEGMENT_BYTES):
                    self._add_packet(ports, dpkt.tcp.TH_ACK, frame[start : start + _SEGMENT_BYTES])

    def flush(self, now: Instant) -> None:
        if self._packets:
            seconds, nanoseconds = divmod(now.wall_ns, SECOND)
            records = [
                bytes(dpkt.pcap.LEPktHdr(tv_sec=seconds, tv_usec=nanoseconds, caplen=len(it), len=len(it)))
                + it
                for it in self._packets
            ]
            self._write(b"".join(records))
            self._packets.clear()

    def _add_packet(self, ports: _Ports, flags: int, data: bytes) -> None:
        source, destination = ports
        seq, ack = self._next_seq.get(ports, self._first_seq), self._next_seq.get((destination, source), 0)
        self._next_seq[ports] = (seq + (len(data) or 1)) % _SEQUENCE_SPACE  # a SYN takes one number
        tcp = dpkt.tcp.TCP(sport=source, dport=destination, seq=seq, ack=ack, flags=flags, data=data)
        self._packets.append(
            bytes(dpkt.ip.IP(src=_LOOPBACK, dst=_LOOPBACK, p=dpkt.ip.IP_PROTO_TCP, data=tcp))
        )
