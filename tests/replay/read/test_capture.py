import gzip
import random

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


LINKS = {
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


def test_a_capture_without_fix_is_an_error(capture):
    with pytest.raises(InputError, match="under TLS cannot be read"):
        read(capture([segment((443, 50001), 7, bytes(range(200)))]))
