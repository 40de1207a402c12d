import random

import pytest

from gateway.ilink3.wire import Cause, FrameError, Framer, decode, parse, templates
from tests.ilink3 import fuzzing
from tests.ilink3.fuzzing import read_all
from tests.ilink3.samples import random_frame, resized, with_header

RNG = random.Random(1)
SIDE = {"ClOrdID": "A", "PartyDetailsListReqID": 1, "OrderQty": 5, "Side": 1, "SideTimeInForce": 0}
ORDER = random_frame(RNG, templates.NEW_ORDER_SINGLE, SeqNum=41)
CROSS = random_frame(RNG, templates.NEW_ORDER_CROSS, SeqNum=42, NoSides=[SIDE, SIDE | {"ClOrdID": "B"}])
NEGOTIATE = random_frame(RNG, templates.NEGOTIATE, AccessKeyID="access-key", Credentials=b"")
SIDES_AT = 12 + parse(CROSS).layout.block.size


def patched(frame, at, data):
    return frame[:at] + data + frame[at + len(data) :]


def test_a_stream_may_be_split_at_any_byte():
    stream = NEGOTIATE + ORDER + CROSS
    splits = [[stream[:at], stream[at:]] for at in range(len(stream))]
    for chunks in [*splits, [bytes([byte]) for byte in stream]]:
        assert [it.raw for it in read_all(chunks)] == [NEGOTIATE, ORDER, CROSS]


def test_feeding_may_run_ahead_of_reading():
    framer = Framer()
    for chunk in (ORDER + CROSS[:2], CROSS[2:20], b"", CROSS[20:] + ORDER[:30]):
        framer.feed(chunk)
    assert [it.raw for it in iter(framer.next, None)] == [ORDER, CROSS]
    assert framer.pending == 30


FATAL = [
    (b"8=FI", "wrong magic number: 0x4946, not 0xCAFE"),
    (with_header(ORDER, length=0), "wrong length: 0 bytes cannot hold a header"),
    (with_header(ORDER, length=143), "wrong length: 143 for a block of 132"),
    (with_header(ORDER, length=9000)[:12], "wrong length: 9000 for a block of 132"),
    (with_header(ORDER, block_length=133), "wrong length: 144 for a block of 133"),
    (resized(CROSS + ORDER), f"wrong length: {len(CROSS + ORDER)} for a message of {len(CROSS)}"),
    (with_header(CROSS, length=16385)[:4], "frame too long: 16385 bytes, limit 16384"),
    (with_header(ORDER, schema=1), "wrong schema: 1, not 8"),
]


@pytest.mark.parametrize(("bad", "text"), FATAL, ids=[text for _, text in FATAL])
def test_a_fatal_fault_ends_the_stream_after_the_frames_before_it(bad, text):
    framer = Framer()
    framer.feed(ORDER + bad)
    assert framer.next().raw == ORDER
    for _ in range(2):
        with pytest.raises(FrameError) as caught:
            framer.next()
        assert (str(caught.value), caught.value.is_fatal) == (text, True)
        framer.feed(ORDER)


SKIPPED = [
    (with_header(ORDER, template=999), "unknown template: 999 in version 9", None),
    (with_header(CROSS, template=566, version=8), "unknown template: 566 in version 8", 42),
    (with_header(ORDER, version=4), "version too old: 4, oldest is 5", 41),
    (resized(ORDER[:-1], block_length=131), "short block: 131 of 132 bytes in 514", 41),
    (resized(ORDER[:12], block_length=0), "short block: 0 of 132 bytes in 514", None),
    (patched(CROSS, SIDES_AT, b"\0\0\xff"), "short block: 0 of 34 bytes in NoSides", 42),
    (patched(CROSS, SIDES_AT + 2, b"\3"), "group overruns: NoSides, 3 of 34 bytes", 42),
    (resized(CROSS[: SIDES_AT + 2]), "group overruns: NoSides is missing", 42),
    (NEGOTIATE[:-2] + b"\1\0", "data overruns: Credentials, 1 bytes", None),
    (resized(NEGOTIATE[:-2]), "data overruns: Credentials is missing", None),
]


@pytest.mark.parametrize(("bad", "text", "seq_num"), SKIPPED, ids=[text for _, text, _ in SKIPPED])
def test_any_other_fault_skips_one_frame(bad, text, seq_num):
    error, message = read_all([bad + ORDER])
    assert (str(error), error.is_fatal, error.seq_num, len(error.raw)) == (text, False, seq_num, len(bad))
    assert b"access-key" not in error.raw
    assert message.raw == ORDER


def test_the_limit_can_be_set():
    framer = Framer(max_frame_bytes=len(ORDER))
    framer.feed(ORDER + CROSS)
    assert framer.next().raw == ORDER
    with pytest.raises(FrameError) as caught:
        framer.next()
    assert caught.value.cause is Cause.OVERSIZE


@pytest.mark.parametrize("raw", [b"", ORDER[:5], ORDER[:-1], ORDER + ORDER], ids=len)
def test_parse_takes_exactly_one_frame(raw):
    with pytest.raises(FrameError, match="wrong length"):
        parse(raw)


def test_a_later_version_may_lengthen_blocks_and_add_groups():
    first, second = CROSS[SIDES_AT + 3 : -34], CROSS[-34:]
    later = CROSS[:SIDES_AT] + b"new" + b"\x24\0\2" + first + b"++" + second + b"++" + b"\1\0\1x"
    message = parse(resized(later, block_length=SIDES_AT - 12 + 3, version=10))
    assert message.values() == parse(CROSS).values()
    assert (message.version, decode(message)["unread_bytes"]) == (10, 11)
    assert message.restamped(42) == message.raw


def test_an_unknown_template_from_the_exchange_can_be_passed_on():
    report = random_frame(RNG, templates.EXECUTION_REPORT_NEW, SeqNum=5, UUID=6)
    [message] = read_all([with_header(report, template=999)], keep_unknown=True)
    assert (message.is_known, message.template, message.values()) == (False, 999, {"SeqNum": 5, "UUID": 6})
    assert message.restamped(8, 1, 9) == with_header(parse(report).restamped(8, uuid=9), template=999)


def test_spoiled_streams_give_only_messages_and_named_faults():
    rng, causes = random.Random(2), set()
    for _ in range(1000):
        data = bytearray(b"".join(rng.choices(fuzzing.SEEDS, k=2)))
        for _ in range(rng.randint(1, 3)):
            at = rng.choice([rng.randrange(12), rng.randrange(len(data)), -rng.randint(1, 4)])
            data[at] = rng.choice([0, 255, rng.randrange(256), data[at] ^ 1])
        causes |= {it.cause for it in fuzzing.check(bytes(data)) if isinstance(it, FrameError)}
    assert causes == set(Cause)
