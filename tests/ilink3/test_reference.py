"""Our layouts against CME's XML, and our values against PyPI's `sbe`."""

import random

import dpkt
import pytest

from gateway.ilink3.wire import Framer, encode, layout
from gateway.ilink3.wire.schema import LAYOUTS
from tests.ilink3.oracle import assert_sbe_agrees, reference_folder, schema_xml
from tests.ilink3.samples import VERSIONS, random_frame, random_values

pytestmark = pytest.mark.reference

FORMATS = {"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q", "int8": "b", "int32": "i", "int64": "q"}
KINDS = {
    "PRICE9": layout.PRICE,
    "PRICENULL9": layout.PRICE,
    "Decimal32NULL": layout.DECIMAL,
    "Decimal64NULL": layout.DECIMAL,
    "MaturityMonthYear": layout.MONTH_YEAR,
}
NULL_IN_A_REAL_PACKET = {"OrderType", "TimeInForce"}  # though the XML of version 5 requires them
# We use the later names in every version.
RENAMED = {
    "Clearingfirmtradingforitsproprietaryaccount": "Memberfirmtradingforitsproprietaryaccount",
    "Membertradingforanothermember": "Membertradingforanothermemberornonmember",
}


def since(element):
    return int(element.get("sinceVersion", 0))


def struct_format(type):
    return FORMATS.get(type.get("primitiveType")) or type.get("length", "1") + "s"


def check_field(ours, element, types):
    assert (ours.name, ours.tag, ours.since) == (element.get("name"), int(element.get("id")), since(element))
    assert ours.offset == int(element.get("offset", -1))
    type = types[element.get("type")]
    if element.tag == "data":
        assert (ours.type.kind, "<" + struct_format(type[0])) == (layout.DATA, layout.DATA_HEADER.format)
        return
    parts = list(type) if type.tag == "composite" else [types.get(type.get("encodingType"), type)]
    is_text = parts[0].get("primitiveType") == "char"
    value = str if is_text else int
    plain_kind = layout.BYTES if ours.name == "HMACSignature" else layout.TEXT if is_text else layout.INTEGER
    assert ours.type.kind == KINDS.get(type.get("name"), plain_kind)
    if ours.type.kind == layout.PRICE:
        assert int(parts.pop().text) == layout.PRICE_EXPONENT
    assert ours.type.struct.format == "<" + "".join(map(struct_format, parts))
    assert ours.constant == (value(type.text) if type.get("presence") == "constant" else None)
    is_optional = parts[0].get("presence") == "optional"
    assert ours.optional == (is_optional or type.get("name") in NULL_IN_A_REAL_PACKET)
    if is_optional:
        nulls = {
            layout.DECIMAL: [ours.type.highest, layout.NULL_EXPONENT],
            layout.MONTH_YEAR: list(layout.MONTH_YEAR_NULLS.values()),
        }
        assert nulls.get(ours.type.kind, [ours.type.highest]) == [int(it.get("nullValue", 0)) for it in parts]
    names = {value(it.text): it.get("name") for it in type.findall("validValue")}
    assert ours.type.names == {it: RENAMED.get(name, name) for it, name in names.items()}
    assert ours.type.bits == {int(it.text): it.get("name") for it in type.findall("choice")}


def check_block(ours, element, types, version):
    assert ours.since == since(element)
    if version not in (6, 7):  # whose XML is cut from that of 8, and so states its lengths
        assert ours.size == int(element.get("blockLength"))
    for field, it in zip(ours.fields, [it for it in element if it.tag != "group"], strict=True):
        check_field(field, it, types)


@pytest.mark.parametrize("version", VERSIONS)
def test_every_layout_is_as_cme_has_it(version):
    root = schema_xml(version)
    types = {it.get("name"): it for it in root.find("types")}
    messages = {int(it.get("id")): it for it in root.findall("{*}message")}
    assert int(root.get("id")) == layout.SCHEMA_ID
    assert LAYOUTS[version].keys() == messages.keys()
    for template, message in messages.items():
        ours = LAYOUTS[version][template]
        assert f"{ours.name}{template}" == message.get("name")
        if (version, template) != (5, 544):  # that XML calls a cross "c"; later ones say "s", as FIX does
            assert ours.msg_type == (message.get("semanticType") if ours.seq_num_at else "")
        check_block(ours.block, message, types, version)
        for group, element in zip(ours.groups, message.findall("group"), strict=True):
            assert (group.name, group.tag) == (element.get("name"), int(element.get("id")))
            dimensions = types[element.get("dimensionType")]
            assert "<" + "".join(map(struct_format, dimensions)) == layout.GROUP_HEADER.format
            check_block(group, element, types, version)


@pytest.mark.parametrize("version", VERSIONS)
def test_sbe_reads_what_we_write(version):
    rng = random.Random(version)
    for template in [*LAYOUTS[version]] * 4:
        values = random_values(rng, template, version)
        assert_sbe_agrees(encode(template, values, version, max_frame_bytes=4000), **values)


@pytest.mark.parametrize(
    ("name", "template"),
    [("Sequence", 506), ("QuoteCancel", 528), ("ExecutionReportStatus", 532), ("QuoteCancelAck", 563)],
)
def test_real_packets_are_read_as_sbe_reads_them(name, template):
    framer = Framer()
    with (reference_folder() / "captures" / f"{name}.pcap").open("rb") as file:
        for _, packet in dpkt.pcap.Reader(file):
            framer.feed(dpkt.ethernet.Ethernet(packet).data.data.data)
    messages = list(iter(framer.next, None))
    assert {(it.template, it.version) for it in messages} == {(template, 5)}
    for message in messages:
        assert encode(template, assert_sbe_agrees(message.raw), 5) == message.raw


def test_the_oracle_can_disagree():
    frame = random_frame(random.Random(0), 506, NextSeqNo=1)
    with pytest.raises(AssertionError, match="was meant"):
        assert_sbe_agrees(frame, NextSeqNo=2)
    with pytest.raises(AssertionError, match="KeepAliveIntervalLapsed"):
        assert_sbe_agrees(frame[:-1] + b"\x09")
