"""The TCP segments in a pcap or pcapng file, through VLAN tags and the tunnels that carry mirrored traffic.

Only the offsets of a few headers are needed, and they do not change. The libraries that read them either
lack some of pcapng's packet blocks and these tunnels (dpkt), or are under the GPL (Scapy).
"""

import struct
from collections.abc import Iterator
from typing import IO, Final, NamedTuple

from gateway.replay.read.unpacking.streams import DamagedFileError

PCAPNG: Final = b"\n\r\r\n"
PCAP_ORDERS: Final = {  # with microseconds, and with nanoseconds
    **dict.fromkeys((b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1"), "<"),
    **dict.fromkeys((b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d"), ">"),
}

_MAX_BLOCK_BYTES: Final = 1 << 24
_MAX_HEADERS: Final = 24

# pcapng's block types.
_INTERFACE: Final = 1
_OBSOLETE_PACKET: Final = 2
_SIMPLE_PACKET: Final = 3
_ENHANCED_PACKET: Final = 6

# EtherTypes.
_IPV4: Final = 0x0800
_IPV6: Final = 0x86DD
_ETHERNET: Final = 0x6558
_VLAN_TAGS: Final = (0x8100, 0x88A8, 0x9100)
_MPLS: Final = 0x8847
_ERSPAN_2: Final = 0x88BE  # type I too, which has no header
_ERSPAN_3: Final = 0x22EB
_ANY_IP: Final = -1  # its first byte gives the version

# IP protocols.
_TCP: Final = 6
_UDP: Final = 17
_GRE: Final = 47
_IP_IN_IP: Final = (4, 41)
_IPV6_OPTIONS: Final = (0, 43, 60)
_IPV6_FRAGMENT: Final = 44

_VXLAN_PORTS: Final = (4789, 8472)
_GENEVE_PORT: Final = 6081

# By link type: its header's size, and where that has the EtherType.
_COOKED_LINKS: Final = {113: (16, 14), 276: (20, 0)}
# By link type: its header's size, and what follows.
_PLAIN_LINKS: Final = {
    1: (0, _ETHERNET),
    **dict.fromkeys((0, 108), (4, _ANY_IP)),  # BSD loopback
    **dict.fromkeys((12, 14, 101, 228, 229), (0, _ANY_IP)),
}

_UINT16: Final = struct.Struct("!H").unpack_from
_TCP_HEADER: Final = struct.Struct("!HHI4xBB").unpack_from
_SYN: Final = 2

Addresses = tuple[bytes, int, bytes, int]  # the source and its port, then the destination and its port


class Packet(NamedTuple):
    link_type: int
    data: bytes
    is_cut: bool  # by the capture's snap length

    @property
    def why_cut(self) -> str:
        return f"were cut to {len(self.data)} bytes by the snap length (tcpdump -s)"


class Segment(NamedTuple):
    addresses: Addresses
    seq: int
    is_syn: bool
    data: bytes


class UnreadablePacketError(Exception):
    """It may hold a part of a TCP stream. The text goes on from a count of packets."""


def packets(stream: IO[bytes]) -> Iterator[Packet]:
    magic, number = stream.read(4), 0
    try:
        for packet in _pcapng(stream) if magic == PCAPNG else _pcap(stream, PCAP_ORDERS[magic]):
            number += 1
            yield packet
    except (struct.error, IndexError, EOFError):
        raise DamagedFileError(f"the capture is damaged or cut short after packet {number}") from None


def _take(stream: IO[bytes], size: int) -> bytes:
    if not 0 <= size <= _MAX_BLOCK_BYTES or len(data := stream.read(size)) < size:
        raise EOFError
    return data


def _pcap(stream: IO[bytes], order: str) -> Iterator[Packet]:
    link_type = struct.unpack(f"{order}16xI", stream.read(20))[0] & 0xFFFF
    sizes = struct.Struct(f"{order}8xII").unpack
    while header := stream.read(16):
        kept, size = sizes(header)
        yield Packet(link_type, _take(stream, kept), kept < size)


def _pcapng(stream: IO[bytes]) -> Iterator[Packet]:
    order, interfaces, head = "<", list[tuple[int, int]](), PCAPNG + stream.read(8)
    while head:
        if head.startswith(PCAPNG):  # a new section
            order, interfaces = "<" if head[8] == 0x4D else ">", []
        kind, length = struct.unpack_from(f"{order}II", head)
        body = (head[8:] + _take(stream, length - 12))[:-4]
        if kind == _INTERFACE:
            interfaces.append(struct.unpack_from(f"{order}H2xI", body))
        elif kind == _SIMPLE_PACKET:
            (link_type, snap_length), (size,) = interfaces[0], struct.unpack_from(f"{order}I", body)
            data = body[4 : 4 + min(size, snap_length or size)]
            yield Packet(link_type, data, len(data) < size)
        elif kind in (_ENHANCED_PACKET, _OBSOLETE_PACKET):
            layout = f"{order}I8xII" if kind == _ENHANCED_PACKET else f"{order}H10xII"
            interface, kept, size = struct.unpack_from(layout, body)
            yield Packet(interfaces[interface][0], body[20 : 20 + kept], kept < size)
        head = stream.read(12)


def segment_in(packet: Packet) -> Segment | None:
    """None if it is not TCP."""
    data, link_type = packet.data, packet.link_type
    try:
        if link_type in _COOKED_LINKS:
            at, type_at = _COOKED_LINKS[link_type]
            return _inside(data, at, _UINT16(data, type_at)[0])
        if link_type in _PLAIN_LINKS:
            return _inside(data, *_PLAIN_LINKS[link_type])
    except (struct.error, IndexError):
        if packet.is_cut:
            raise UnreadablePacketError(packet.why_cut) from None
        return None
    raise UnreadablePacketError(f"have the unknown link type {link_type}")


def _inside(data: bytes, at: int, kind: int) -> Segment | None:
    """`kind` is the EtherType of what begins at `at`."""
    for _ in range(_MAX_HEADERS):
        if kind == _ETHERNET:
            at, kind = at + 14, _UINT16(data, at + 12)[0]
        elif kind in _VLAN_TAGS:
            at, kind = at + 4, _UINT16(data, at + 2)[0]
        elif kind == _MPLS:
            at, kind = at + 4, _ANY_IP if data[at + 2] & 1 else _MPLS
        elif kind in (_IPV4, _IPV6, _ANY_IP) and data[at] >> 4 in (4, 6):
            source, destination, protocol, at, end = (_ipv4 if data[at] >> 4 == 4 else _ipv6)(data, at)
            if protocol == _TCP:
                source_port, port, seq, words, flags = _TCP_HEADER(data, at)
                payload = data[at + (words >> 4) * 4 : end]
                return Segment((source, source_port, destination, port), seq, bool(flags & _SYN), payload)
            at, kind = _in_tunnel(data, at, protocol)
        else:
            break
    return None


def _ipv4(data: bytes, at: int) -> tuple[bytes, bytes, int, int, int]:
    """The addresses, the protocol, and where the payload starts and ends."""
    protocol, start = data[at + 9], at + (data[at] & 15) * 4
    if fragment := _UINT16(data, at + 6)[0] & 0x3FFF:
        is_first = not fragment & 0x1FFF
        if protocol == _TCP or (is_first and _in_tunnel(data, start, protocol)[1]):
            raise UnreadablePacketError("are IP fragments")
        protocol = 0
    length = _UINT16(data, at + 2)[0] or len(data)  # 0 where the network card is to cut it into segments
    return data[at + 12 : at + 16], data[at + 16 : at + 20], protocol, start, at + length


def _ipv6(data: bytes, at: int) -> tuple[bytes, bytes, int, int, int]:
    protocol, start = data[at + 6], at + 40
    end = start + (_UINT16(data, at + 4)[0] or len(data))
    while protocol in _IPV6_OPTIONS:
        protocol, start = data[start], start + 8 + data[start + 1] * 8
    if protocol == _IPV6_FRAGMENT and data[start] == _TCP:
        raise UnreadablePacketError("are IP fragments")
    return data[at + 8 : at + 24], data[at + 24 : at + 40], protocol, start, end


def _in_tunnel(data: bytes, at: int, protocol: int) -> tuple[int, int]:
    """Where the carried packet begins, and its EtherType. That is 0 if this is no tunnel."""
    if protocol in _IP_IN_IP:
        return at, _ANY_IP
    if protocol == _UDP and (port := _UINT16(data, at + 2)[0]) in (*_VXLAN_PORTS, _GENEVE_PORT):
        if port == _GENEVE_PORT:
            return at + 16 + (data[at + 8] & 0x3F) * 4, _UINT16(data, at + 10)[0]
        return at + 16, _ETHERNET
    if protocol != _GRE:
        return at, 0
    flags, kind = data[at], _UINT16(data, at + 2)[0]
    at += 4 + 4 * (flags & 0xB0).bit_count()  # a checksum, a key and a sequence number
    if kind == _ERSPAN_2:
        return at + (8 if flags & 0x10 else 0), _ETHERNET
    if kind == _ERSPAN_3:
        return at + (20 if data[at + 11] & 1 else 12), _ETHERNET
    return at, kind
