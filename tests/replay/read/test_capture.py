import gzip
import random
import struct
from contextlib import suppress

import dpkt
import pytest

from gateway.errors import InputError
from gateway.replay.read.tally import Flaw
from tests.replay.support import Log, read


def traffic():
    log = Log()
    for number in range(12):
        log.rfq(1 + number, f"Q{number}")
    return log.messages


MESSAGES = traffic()


def segments(size, first_seq=1000):
    """Each direction's SYN, then its stream in pieces that ignore where messages end."""
    found = []
    for sender, ports in ((b"49=DESK", (50000, 9878)), (b"49=CME", (9878, 50000))):
        stream = b"".join(message for message in MESSAGES if sender in message)
        found.append(segment(ports, first_seq - 1, b"", dpkt.tcp.TH_SYN))
        found += [
            segment(ports, first_seq + at, stream[at : at + size]) for at in range(0, len(stream), size)
        ]
    return found


def segment(ports, seq, data, flags=dpkt.tcp.TH_ACK):
    return dpkt.tcp.TCP(sport=ports[0], dport=ports[1], seq=seq % 2**32, flags=flags, data=data)


def ipv4(tcp):
    return dpkt.ip.IP(src=b"\x7f\0\0\1", dst=b"\x7f\0\0\1", p=6, data=tcp)


def ipv6(tcp):
    return dpkt.ip6.IP6(src=bytes(15) + b"\1", dst=bytes(15) + b"\1", nxt=6, plen=len(tcp), data=tcp)


def ethernet(packet, kind=b"\x08\0"):
    return bytes(12) + kind + bytes(packet) + bytes(4)  # a frame check, which is no part of the packet


def tunnelled(protocol, header):
    def wrap(tcp):
        payload = header + ethernet(ipv4(tcp))
        return ethernet(dpkt.ip.IP(src=b"\n\0\0\1", dst=b"\n\0\0\2", p=protocol, data=payload))

    return 1, wrap


LINKS = {
    "two VLANs": (1, lambda tcp: ethernet(ipv4(tcp), b"\x88\xa8\0\5\x81\0\0\7\x08\0")),
    "MPLS": (1, lambda tcp: ethernet(ipv4(tcp), b"\x88\x47\0\1\0\x40\0\2\1\x40")),
    "Linux cooked with VLAN": (113, lambda tcp: bytes(14) + b"\x81\0\0\7\x08\0" + bytes(ipv4(tcp))),
    "VXLAN": tunnelled(17, bytes(dpkt.udp.UDP(dport=4789)) + b"\x08" + bytes(7)),
    "Geneve": tunnelled(17, bytes(dpkt.udp.UDP(dport=6081)) + b"\2\0\x65\x58" + bytes(12)),
    "GRE with a key": tunnelled(47, b"\x20\0\x65\x58" + bytes(4)),
    "ERSPAN I": tunnelled(47, b"\0\0\x88\xbe"),
    "ERSPAN II": tunnelled(47, b"\x10\0\x88\xbe" + bytes(4) + b"\x10" + bytes(7)),
    "ERSPAN III": tunnelled(47, b"\x10\0\x22\xeb" + bytes(4) + b"\x20" + bytes(11)),
    "ERSPAN III with a subheader": tunnelled(47, b"\0\0\x22\xeb\x20" + bytes(10) + b"\1" + bytes(8)),
    "Ethernet": (1, lambda tcp: bytes(12) + b"\x08\0" + bytes(ipv4(tcp))),
    "VLAN": (1, lambda tcp: bytes(12) + b"\x81\0\0\7\x08\0" + bytes(ipv4(tcp))),
    "IPv6": (1, lambda tcp: bytes(12) + b"\x86\xdd" + bytes(ipv6(tcp))),
    "Linux cooked": (113, lambda tcp: bytes(14) + b"\x08\0" + bytes(ipv4(tcp))),
    "Linux cooked 2": (276, lambda tcp: b"\x08\0" + bytes(18) + bytes(ipv4(tcp))),
    "BSD loopback": (0, lambda tcp: b"\2\0\0\0" + bytes(ipv4(tcp))),
    "raw IP": (101, lambda tcp: bytes(ipv4(tcp))),
}


@pytest.fixture
def capture(tmp_path):
    def write(tcp_segments, link="Ethernet", container=dpkt.pcap):
        link_type, wrap = LINKS[link]
        with (path := tmp_path / "capture").open("wb") as file:
            writer = container.Writer(file, linktype=link_type)
            for tcp in tcp_segments:
                writer.writepkt(wrap(tcp), 0)
        return path

    return write


@pytest.mark.parametrize("container", [dpkt.pcap, dpkt.pcapng])
@pytest.mark.parametrize("link", LINKS)
def test_each_container_and_link_layer(capture, link, container):
    result = read(capture(segments(61), link, container))
    assert (result.raws, result.tally.flaws) == (MESSAGES, {})


@pytest.mark.parametrize("seed", range(5))
def test_reordered_repeated_and_overlapping_segments_across_the_sequence_wrap(capture, seed):
    pieces = segments(53, 2**32 - 300) + segments(70, 2**32 - 300)
    random.Random(seed).shuffle(pieces)
    pieces.sort(key=lambda tcp: not tcp.flags & dpkt.tcp.TH_SYN)
    result = read(capture(pieces))
    assert sorted(result.raws) == sorted(MESSAGES)
    assert (result.tally.messages, result.tally.flaws) == (len(MESSAGES), {})


def test_a_lost_packet_is_reported_and_costs_only_its_own_messages(capture):
    pieces = segments(20)
    del pieces[13]
    result = read(capture(pieces))
    assert result.tally.flaws[Flaw.LOST_PACKETS] == 1
    assert len(MESSAGES) - 2 <= len(result.raws) < len(MESSAGES)
    assert set(result.raws) < set(MESSAGES)


def test_a_capture_may_begin_inside_a_message_and_hold_other_traffic(capture):
    pieces = [segment((443, 50001), 7, bytes(range(200))), *segments(40)[2:]]
    assert read(capture(pieces)).raws == MESSAGES[1:]


def test_a_compressed_capture_that_is_cut_short(capture):
    path = capture(segments(61))
    path.write_bytes(gzip.compress(path.read_bytes()[:-90]))
    result = read(path)
    assert len(result.raws) >= len(MESSAGES) - 2
    assert result.tally.skipped


def block(kind, body, order):
    body += bytes(-len(body) % 4)
    return struct.pack(f"{order}II{len(body)}sI", kind, len(body) + 12, body, len(body) + 12)


def section(link_types, order="<", snap_length=0):
    header = block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order)
    interfaces = (struct.pack(f"{order}HHI", it, 0, snap_length) for it in link_types)
    return header + b"".join(block(1, it, order) for it in interfaces)


def simple_blocks(frames, snap_length=None):
    return b"".join(block(3, struct.pack("<I", len(it)) + it[:snap_length], "<") for it in frames)


def test_pcapng_with_simple_blocks_then_a_section_of_another_byte_order_and_link(tmp_path):
    pieces = segments(61)
    data = section([1]) + simple_blocks(ethernet(ipv4(it)) for it in pieces[:20]) + section([1, 101], ">")
    for packet in map(bytes, map(ipv4, pieces[20:])):
        data += block(6, struct.pack(">IQII", 1, 0, len(packet), len(packet)) + packet, ">")
    (tmp_path / "capture").write_bytes(data)
    result = read(tmp_path / "capture")
    assert (result.raws, result.tally.flaws, result.tally.warnings) == (MESSAGES, {}, [])


def test_a_short_snap_length_is_named_as_the_cause(tmp_path):
    frames = [ethernet(ipv4(it)) for it in segments(200)]
    (tmp_path / "capture").write_bytes(section([1], snap_length=96) + simple_blocks(frames, 96))
    with pytest.raises(InputError, match="were cut to 96 bytes by the snap length"):
        read(tmp_path / "capture")


def fragment(tcp):
    packet = ipv4(tcp)
    packet.mf = 1
    return bytes(packet)


@pytest.mark.parametrize(
    ("link", "data", "cause"),
    [
        (LINKS["Ethernet"], b"\x17\3\3" + bytes(50), "1 of its packets: 1 are under TLS"),
        (LINKS["Ethernet"], b"GET / HTTP/1.1", r"Its TCP streams hold none\.$"),
        ((101, fragment), MESSAGES[0], "are IP fragments"),
        ((127, bytes), MESSAGES[0], "unknown link type 127"),
    ],
    ids=range(4),
)
def test_a_capture_without_fix_is_an_error_that_gives_the_cause(capture, monkeypatch, link, data, cause):
    monkeypatch.setitem(LINKS, "Ethernet", link)
    with pytest.raises(InputError, match=cause):
        read(capture([segment((443, 50001), 7, data)]))


@pytest.mark.parametrize("container", [dpkt.pcap, dpkt.pcapng])
def test_no_damage_to_a_capture_is_a_crash(capture, container):
    path = capture(segments(200), "ERSPAN II", container)
    whole, chance, counts = path.read_bytes(), random.Random(1), []
    for _ in range(40):
        damaged = bytearray(whole)
        for _ in range(5):
            damaged[chance.randrange(len(whole))] = chance.randrange(256)
        path.write_bytes(damaged)
        with suppress(InputError):
            counts.append(read(path).tally.messages)
    assert len(counts) > 20
    assert max(counts) <= len(MESSAGES)
