"""kernel.c against kernel.py, and both against the reading by field. The C is compiled here, with $CFLAGS."""

import importlib.util
import os
import random
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.fix.wire import layout
from gateway.fix.wire.layout import TAG_KINDS
from gateway.fix.wire.message import read_regular
from tests.fix.ends import framed
from tests.fix.wire.readings import HEADER, SHAPES, read, read_by_field

SOURCE = Path(layout.__file__).parent
MESSAGE_COUNT = int(os.environ.get("CROSSGATE_KERNEL_MESSAGES", "6000"))
LIMIT = 100_000

# 1035 and 1079 share the C kernel's buckets with 11 and 55.
BODY_TAGS = [1, 11, 21, 38, 40, 44, 54, 55, 59, 60, 448, 1035, 1079, 20539, 65591, 9_876_543]
HEADER_TAGS = [43, 50, 57, 97, 122, 369, 628, 1128]
ODD_TAGS = b"8,9,10,34,35,49,50,89,90,91,93,95,96,354,355,554,1402,1527".split(b",")
ODD_TAGS += b",0,011,+1,x,1/,1:,1\xb1,12345678,4294967351".split(b",")
ODD_VALUES = [*b",=,1,3,-1,a\x01b,\x0110=000,\x00\xff\n".split(b","), b"9" * 18, b"9" * 19, b"x" * 600]
MSG_TYPES = [b"D"] * 24 + b"8,AB,0,A,BE,U1234567,U12345678,D ,\xc4,@,".split(b",")
BEGIN_STRINGS = [*TAG_KINDS] * 6 + [b"FIX.4.3", b"FIX.4.44", b"FIX.4."]


def load(path):
    spec = importlib.util.spec_from_file_location("kernel", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="module")
def plain():
    return load(SOURCE / "kernel.py")


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    library = tmp_path_factory.mktemp("kernel") / "kernel.so"
    flags = ["-O3", "-shared", "-fPIC", *os.environ.get("CFLAGS", "").split()]
    flags += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    headers = ["-isystem", sysconfig.get_paths()["include"]]
    subprocess.run(["cc", *flags, *headers, "-o", library, SOURCE / "kernel.c"], check=True)
    return load(library)


def message(chance):
    """About a third are regular. Most of the rest have one flaw, in a frame that is right."""
    header = [b"34=%d" % chance.getrandbits(chance.choice((4, 40))), b"49=PEER", b"52=now", b"56=GW"]
    header += [b"%d=h" % tag for tag in chance.sample(HEADER_TAGS, chance.randrange(3))]
    chance.shuffle(header)
    body = [b"%d=%d" % (chance.choice(BODY_TAGS), index) for index in range(chance.randrange(9))]
    for data in chance.choices([b"x", b"x=y", b"x\x0155=y"], k=chance.choice((0, 0, 0, 1, 2))):
        tag = chance.choice((96, 355, 1185))
        body.insert(chance.randint(0, len(body)), b"%d=%d\x01%d=%b" % (tag - 1, len(data), tag, data))
    fields = b"\x01".join([b"35=" + chance.choice(MSG_TYPES), *header, *body]).split(b"\x01")
    for _ in range(chance.choice((0, 0, 1, 1, 2))):
        spoil(fields, chance)
    text = b"\x01".join([*fields, b""])
    length = chance.choice([b"%d"] * 20 + [b"%09d", b"%010d", b"1%d"]) % len(text)
    raw = b"8=%b\x019=%b\x01%b" % (chance.choice(BEGIN_STRINGS), length, text)
    raw += b"10=%03d\x01" % (sum(raw) % 256)
    place = chance.randrange(len(raw))
    return chance.choice([raw] * 18 + [raw[:place], raw[:place] + chance.randbytes(1) + raw[place + 1 :]])


def spoil(fields, chance):
    place = chance.randrange(len(fields))
    tag, _, value = fields[place].partition(b"=")
    fields[place : place + 1] = chance.choice(
        [
            [],
            [tag],
            [chance.choice(ODD_TAGS) + b"=" + value],
            [tag + b"=" + chance.choice(ODD_VALUES)],
            [fields[place], chance.choice(fields)],
            [fields[place], chance.choice(ODD_TAGS) + b"=1"],
        ]
    )


@pytest.fixture(scope="module")
def messages():
    chance = random.Random(539)
    return [message(chance) for _ in range(MESSAGE_COUNT)]


def scanned(kernel, buffer, start=0, max_bytes=LIMIT):
    found = kernel.scan(buffer, start, max_bytes, TAG_KINDS)
    if found is None:
        return None
    fields = found[4]
    asked = (*BODY_TAGS, *HEADER_TAGS, 8, 10, 34, 355, 0, -1, 2**32 + 55, 2**70)
    answers = [(fields[tag], tag in fields) for tag in asked]
    return (
        found[:4],
        found[5:],
        fields.pairs(b""),
        fields.pairs(b"\1\0" * 25),
        fields.payload(),
        fields.pick(asked),
        answers,
    )


def test_the_kernels_agree_on_good_and_bad_messages(plain, compiled, messages):
    regular_count = 0
    for index, raw in enumerate(messages):
        before, after = messages[index - 1][: index % 3 * 40], messages[index - 2][: index % 2 * 40]
        given = (before + raw + after, len(before), len(raw) - (index % 16 == 0))
        expected = scanned(plain, *given)
        assert scanned(compiled, *given) == expected, raw
        regular_count += expected is not None
    assert len(messages) / 5 < regular_count < len(messages) / 2


def test_the_kernel_vouches_only_for_what_the_reading_by_field_finds_whole(messages):
    for raw in messages:
        assert read([raw], LIMIT) == read_by_field([raw], LIMIT), raw


@pytest.mark.parametrize("raw", [framed(it) for it in SHAPES])
def test_ordinary_messages_are_regular_from_their_first_byte_to_their_last(plain, compiled, raw):
    assert read_regular(raw, 0, LIMIT).raw == raw
    for kernel in (plain, compiled):
        assert scanned(kernel, raw)[0][0] == raw
        assert not any(scanned(kernel, raw[:end]) for end in range(len(raw)))
        assert not any(scanned(kernel, raw, start) for start in range(1, len(raw) + 2))


@pytest.mark.parametrize(("count", "is_regular"), [(992, True), (993, False)])
def test_a_message_of_very_many_fields_is_left_to_the_reading_by_field(plain, compiled, count, is_regular):
    raw = framed(f"35=i|{HEADER}" + "|299=x" * count)
    assert scanned(compiled, raw) == scanned(plain, raw)
    assert (scanned(plain, raw) is not None) == is_regular
    assert read([raw], LIMIT) == read_by_field([raw], LIMIT)


@given(st.binary(max_size=9), st.binary(max_size=3), st.integers(0, 2**63), st.binary(), st.integers(0, 1100))
def test_the_kernels_compose_alike(plain, compiled, begin_string, msg_type, seq, header, size):
    given = (begin_string, msg_type, seq, header, random.Random(size).randbytes(size))
    assert compiled.compose(*given) == plain.compose(*given)


def test_the_compiled_kernel_refuses_arguments_of_the_wrong_type(compiled):
    raw = framed(SHAPES[0])
    fields = compiled.scan(raw, 0, LIMIT, TAG_KINDS)[4]
    for call in (
        lambda: compiled.scan(raw.decode(), 0, LIMIT, TAG_KINDS),
        lambda: compiled.scan(raw, None, LIMIT, TAG_KINDS),
        lambda: compiled.scan(raw, 0, LIMIT, {b"FIX.4.4": None}),
        lambda: compiled.compose(b"FIX.4.4", "D", 1, b"", b""),
        lambda: fields["55"],
        lambda: fields.pick([55]),
        lambda: fields.pick((55, "11")),
        lambda: type(fields)(),
    ):
        with pytest.raises(TypeError):
            call()
