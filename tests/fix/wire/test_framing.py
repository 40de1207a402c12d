"""Bytes to messages, and what is refused because two engines could read it differently."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.fix.wire.codec import checksum, encode
from gateway.fix.wire.framing import split_messages
from gateway.fix.wire.groups import GroupError, check_counts, split_group
from gateway.fix.wire.message import parse
from gateway.fix.wire.timestamps import format_timestamp, parse_timestamp
from gateway.fix.wire.versions import FIX42, FIX44, FIXT11
from tests.fix.ends import End, framed, unix_ns, wire
from tests.fix.wire.readings import HEADER, SHAPES, read, read_by_field

ORDER = framed(f"35=D|{HEADER}|11=a")


def raws(*chunks):
    return [reading[0] for reading in read(chunks)]


@given(st.binary(max_size=2000) | st.integers(0, 2000).map(lambda size: b"\xff" * size))
def test_checksum_is_the_sum_of_the_bytes(data):
    assert checksum(data) == sum(data) % 256


def test_messages_may_share_a_read_or_come_a_byte_at_a_time():
    stream = ORDER + b"\r\n" + ORDER
    assert raws(stream) == raws(*[bytes([byte]) for byte in stream]) == [ORDER, ORDER]
    assert split_messages(ORDER * 2) == [ORDER, ORDER]


@pytest.mark.parametrize(
    "garbled",
    [
        b"noise",
        ORDER.replace(b"11=a", b"11=b"),
        ORDER.replace(b"\x019=5", b"\x019=3"),
        ORDER.replace(b"\x019=", b"\x019=-"),
        ORDER[:-4] + b"0\x01",
        wire("35=0|8=FIX.4.4|9=5|34=2|10=121|"),
        framed(f"{HEADER}|35=D"),
        framed(f"035=D|{HEADER}"),
        framed("35=0|34=2|4x9=PEER|52=20270112-14:00:00|56=GW"),
    ],
)
def test_the_message_after_a_garbled_one_is_found(garbled):
    *skipped, found = raws(garbled + ORDER)
    assert (set(skipped), found) == ({"garbled"}, ORDER)


def test_a_message_inside_one_with_a_wrong_checksum_is_not_found():
    inner = ORDER.decode().replace("\x01", "|")
    outer = framed(f"35=D|{HEADER}|95={len(inner)}|96={inner}|11=b").replace(b"11=b", b"11=c")
    assert raws(outer) == ["garbled"]


@pytest.mark.parametrize(
    ("fields", "tag"),
    [
        ("35=s|11=a", 35),
        ("11=a|35=s", 35),
        ("34=3|11=a", 34),
        ("49=PEER|49=PEER|11=a", 49),
        ("11=a|8=FIX.4.4", 8),
        ("11=a|9=5", 9),
        ("10=000|11=a", 10),
        ("11=a|50=desk", 50),  # a header field in the body
        ("93=1|89=x|11=a", 11),  # a body field in the trailer
        ("11=a|035=s", 35),
        ("11=a|020539=G", 20539),
        ("11=a|+55=ES", 55),
        ("11=a| 55=ES", 55),
        ("11=a|55 =ES", 55),
        ("11=a|4294967331=s", None),  # 35, to a reader with 32 bits
        ("11=a||55=ES", None),
        ("11=a|55", None),
        ("11=a|354=3|355=x|55=ES", 354),  # the length ends inside another field
        ("11=a|354=1|355=xy", 354),
        ("11=a|354=999|355=x", 354),
        ("11=a|354=8|355=x", 354),  # or takes in the trailer
        ("11=a|354=-1|355=x", 354),
        ("354=7|11=a|355=x|55=ES", 354),  # or stands apart from data that holds SOH
        ("11=a|354=1|354=7|355=x|55=ES", 354),
        ("11=a|354=7|355=x|55=ES|355=x|55=NQ", 354),
    ],
)
def test_what_is_ambiguous_is_rejected(end, fields, tag):
    end.hear(f"35=D|34=2|{fields}")
    [reject] = end.said()
    assert reject.startswith("35=3|34=2|")
    assert f"|45=2|{f'371={tag}|' if tag else ''}372=D|" in reject
    assert end.app.messages == []


@pytest.mark.parametrize(("version", "is_data"), [(FIX42, False), (FIX44, False), (FIXT11, True)])
def test_raw_data_of_a_later_version_may_hide_no_tag(version, is_data):
    end = End("acceptor", version).log_on()
    end.hear("35=D|34=2|1184=7|1185=x|55=ES", "35=D|34=3|1184=1|1185=x|55=NQ")
    assert [message.get(55) for message in end.app.messages] == [None] * is_data + [b"NQ"]


def test_raw_data_may_repeat_in_a_group_and_a_length_may_stand_apart_from_plain_data(end):
    end.hear("35=E|34=2|73=2|11=a|354=3|355=x|y|11=b|354=1|355=z", "35=D|34=3|354=1|11=c|355=x")
    assert (end.said(), end.app.ids) == ([], ["a", "c"])


ODD = ["", "0", "|", "=", "|10=000", "|55=X", "8=FIX", "x10=123", "\xff", "\n", "x" * 60]


@st.composite
def near_misses(draw):
    """A message with one odd value, in a right frame; or with one byte changed."""
    fields = draw(st.sampled_from(SHAPES)).split("|")
    if draw(st.booleans()):
        index = draw(st.integers(0, len(fields) - 1))
        fields[index] = fields[index].partition("=")[0] + "=" + draw(st.sampled_from(ODD))
        return framed("|".join(fields))
    raw = bytearray(framed("|".join(fields)))
    raw[draw(st.integers(0, len(raw) - 1))] = draw(st.sampled_from(b"\x01=01x"))
    return bytes(raw)


def assert_paths_agree(*chunks):
    assert read(chunks, 120) == read_by_field(chunks, 120)


@settings(max_examples=200)
@given(st.lists(near_misses(), min_size=1, max_size=4).map(b"".join), st.integers(0, 300))
def test_the_kernel_and_the_reading_by_field_always_agree(stream, cut):
    assert_paths_agree(stream[:cut], stream[cut:])


def test_the_paths_agree_on_every_small_change_to_one_message():
    raw, fields = framed(SHAPES[0]), SHAPES[0].split("|")
    for place in range(len(raw)):
        for new in (b"", b"0", b"\x01"):
            assert_paths_agree(raw[:place] + new + raw[place + 1 :] + raw)
    for index, field in enumerate(fields):
        for value in ODD:
            changed = f"{field.partition('=')[0]}={value}"
            assert_paths_agree(framed("|".join([*fields[:index], changed, *fields[index + 1 :]])))


def test_a_checksum_field_with_more_in_it_fools_neither_path():
    fields = wire(f"{SHAPES[0]}|10=x")
    head = wire(f"8=FIX.4.4|9={len(fields)}|") + fields
    stream = [head + b"10=%03d\x01" % (sum(head) % 256)]
    assert read(stream) == read_by_field(stream) == [("garbled",)]


def test_secrets_are_masked_in_what_is_kept_or_shown():
    message = parse(framed(f"35=A|{HEADER}|95=3|96=a|b|553=me|554=hunter2"))
    assert message.masked() == framed(f"35=A|{HEADER}|95=8|96=********|553=me|554=********")
    assert "hunter2" not in repr(message)


def test_text_cannot_end_its_own_field():
    assert encode([(58, "a\x0135=s\né"), (11, None), (1, ""), (371, 0)]) == b"58=a 35=s ?\x01371=0\x01"


@pytest.mark.parametrize(
    "text",
    ["", "20270112", "20271312-14:00:00", "20270112-24:00:00", "20270112-14:00:00.", "20270112-14:00:00Z"],
)
def test_not_a_timestamp(text):
    assert parse_timestamp(text.encode()) is None


def test_timestamps():
    assert parse_timestamp(b"20161231-23:59:60") == unix_ns("2017-01-01T00:00:00Z")
    assert format_timestamp(unix_ns("2027-01-12T14:00:00Z") + 7_999_999) == b"20270112-14:00:00.007"


def body(text):
    return parse(framed(f"35=s|{HEADER}|{text}")).body()


def test_a_group_is_split_without_a_dictionary():
    sides, rest = split_group(body("548=x|552=2|54=1|11=a|1=A|54=2|11=b|1=B|38=5|55=ES"), 552, {38})
    assert sides == [body("54=1|11=a|1=A"), body("54=2|11=b|1=B|38=5")]
    assert rest == body("548=x|55=ES")
    assert split_group(body("552=0|55=ES"), 552) == split_group(body("55=ES"), 552) == ([], body("55=ES"))


@pytest.mark.parametrize(
    "text", ["552=1|54=1|54=2", "552=3|54=1|54=2", "552=x|54=1", "552=1", "552=1|54=1|552=2"]
)
def test_a_false_group_count_is_found(text):
    with pytest.raises(GroupError, match="552"):
        split_group(body(text), 552)
    with pytest.raises(GroupError, match="552"):
        check_counts(body(text), {552: 54})
