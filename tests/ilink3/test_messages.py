import decimal
import json
import random
from decimal import Decimal

import pytest

from gateway.ilink3.wire import NULL_SEQ_NUM, EncodeError, decode, encode, find_layout, parse, templates
from gateway.ilink3.wire.schema import LAYOUTS
from tests.ilink3.samples import VERSIONS, every_frame, random_frame, random_values

ORDER = {
    "Price": "-4500.25",
    "OrderQty": 5,
    "SecurityID": -7,
    "Side": "Sell",
    "SeqNum": 3,
    "SenderID": "ALICE",
    "ClOrdID": "A1",
    "PartyDetailsListReqID": 0,
    "OrderRequestID": 2**64 - 1,
    "SendingTimeEpoch": 1_800_000_000_000_000_000,
    "Location": "US,IL",
    "OrdType": "2",
    "TimeInForce": 0,
    "ManualOrderIndicator": False,
    "ExecInst": 5,
}
SIDE = {"ClOrdID": "A", "PartyDetailsListReqID": 1, "OrderQty": 5, "Side": 1, "SideTimeInForce": 0}


def order(version=9, **changes):
    return parse(encode(templates.NEW_ORDER_SINGLE, ORDER | changes, version))


def sample(template, version=9, **values):
    return parse(random_frame(random.Random(0), template, version, **values))


@pytest.mark.parametrize("version", VERSIONS)
def test_every_template_makes_the_round_trip(version):
    rng = random.Random(version)
    for template in [*LAYOUTS[version]] * 8:
        values = random_values(rng, template, version)
        message = parse(encode(template, values, version, max_frame_bytes=4000))
        assert (message.template, message.version, message.values()) == (template, version, values)
        plain = json.loads(json.dumps(decode(message)), parse_float=pytest.fail)
        assert list(plain["fields"]) == list(values)
        assert "unread_bytes" not in plain


def test_each_template_has_a_constant_of_its_name():
    constants = {it: name.replace("_", "") for name, it in vars(templates).items() if name.isupper()}
    assert constants == {template: layout.name.upper() for template, layout in LAYOUTS[9].items()}


def test_a_keep_alive_byte_by_byte():
    values = {"UUID": 258, "NextSeqNo": 3, "KeepAliveIntervalLapsed": "Lapsed"}
    expected = "1a00 feca 0e00 fa01 0800 0900 0201000000000000 03000000 ff 01"
    assert encode(templates.SEQUENCE, values) == bytes.fromhex(expected)


def test_single_fields_are_read_in_place():
    message = order()
    assert (message.name, message.seq_num, message.is_business) == ("NewOrderSingle", 3, True)
    assert [message.integer(it) for it in ("SecurityID", "Side", "OrderRequestID")] == [-7, 2, 2**64 - 1]
    assert [message.text(it) for it in ("ClOrdID", "Location", "ExecutionMode")] == ["A1", "US,IL", ""]
    assert (message.nanos("Price"), message.price("Price")) == (-4_500_250_000_000, Decimal("-4500.25"))
    assert (message.optional_integer("MinQty"), message.price("StopPx")) == (None, None)
    assert (message.has("StopPx"), message.has("CrossID")) == (True, False)


def test_groups_and_constants_are_read():
    cross = sample(templates.NEW_ORDER_CROSS, NoSides=[SIDE, SIDE | {"ClOrdID": "B", "Side": 2}])
    assert [(it.text("ClOrdID"), it.integer("Side")) for it in cross.group("NoSides")] == [("A", 1), ("B", 2)]
    assert cross.text("CrossType") == "3"


def test_what_an_older_version_lacks_reads_as_null():
    assert order(5).price("DiscretionPrice") is None
    assert sample(templates.ORDER_CANCEL_REQUEST, 7).text("OrigOrderUser") == ""
    assert sample(templates.SECURITY_DEFINITION_REQUEST, 7).group("NoBrokenDates") == []
    assert find_layout(templates.REQUEST_FOR_CROSS, 8) is None


def test_a_mistaken_read_fails_whatever_the_value():
    with pytest.raises(KeyError, match="NewOrderSingle has no field Symbol"):
        order().text("Symbol")
    with pytest.raises(TypeError, match="MinQty can be null"):
        order(MinQty=1).integer("MinQty")
    with pytest.raises(TypeError, match="MDTradeEntryID can be null"):
        sample(templates.EXECUTION_REPORT_TRADE_ADDENDUM_OUTRIGHT).integer("MDTradeEntryID")
    with pytest.raises(TypeError, match="Price is another kind"):
        order().optional_integer("Price")


def test_decode_gives_plain_values():
    fields = decode(order(StopPx="0.000000001", DiscretionPrice=Decimal("1E+2")))["fields"]
    assert [fields[it] for it in ("Price", "StopPx", "DiscretionPrice")] == ["-4500.25", "0.000000001", "100"]
    assert fields["Side"] == {"value": 2, "name": "Sell"}
    assert fields["ExecInst"] == {"value": 5, "names": ["AON", "NH"]}
    assert fields["MinQty"] is None


def test_an_unlisted_enum_value_is_shown_without_a_name():
    raw = bytearray(order().raw)
    raw[order().layout.block.frame_offset("Side")] = 9
    assert decode(parse(bytes(raw)))["fields"]["Side"] == {"value": 9, "name": None}


def test_prices_are_exact_in_any_decimal_context():
    with decimal.localcontext(prec=3):
        assert str(order(Price="9223372036.854775806000").price("Price")) == "9223372036.854775806"


def test_restamping_changes_only_the_fields_of_the_hop():
    hop = {"SeqNum": 11, "SendingTimeEpoch": 12, "UUID": 2**63, "RefSeqNum": 14, "PossRetransFlag": 1}
    for message in map(parse, every_frame(random.Random(3))):
        if message.template <= templates.NOT_APPLIED:
            with pytest.raises(TypeError, match="session message"):
                message.restamped(1)
            continue
        values = message.values() | {name: it for name, it in hop.items() if message.has(name)}
        assert parse(message.restamped(11, 12, 2**63, 14, True)).values() == values
        assert message.restamped(message.seq_num) == message.raw


def test_restamping_keeps_bytes_that_no_field_shows():
    raw = order().raw.replace(b"A1\0\0\0", b"A1\0zz")
    assert parse(raw).restamped(4, 5) == order(SeqNum=4, SendingTimeEpoch=5).raw.replace(
        b"A1\0\0\0", b"A1\0zz"
    )


def test_restamping_can_clear_a_reference_and_a_flag():
    reject = sample(templates.BUSINESS_REJECT, RefSeqNum=4, PossRetransFlag=True)
    copy = parse(reject.restamped(1, ref_seq_num=NULL_SEQ_NUM, poss_retrans=False))
    assert (reject.poss_retrans, copy.poss_retrans, copy.get("RefSeqNum")) == (True, False, None)


@pytest.mark.parametrize(
    ("field", "value", "version", "problem"),
    [
        ("Symbol", "ES", 9, "no such field"),
        ("ClOrdID", None, 9, "is required"),
        ("OrderQty", -1, 9, "out of range"),
        ("OrderQty", 2**32, 9, "out of range"),
        ("MinQty", 2**32 - 1, 9, "out of range"),
        ("OrderQty", 5.0, 9, "must be an integer"),
        ("Side", 3, 9, "must be one of 1"),
        ("TimeInForce", "GoodForSession", 5, "must be one of"),
        ("ClOrdID", "x" * 21, 9, "too long: 21 characters, at most 20"),
        ("ClOrdID", "a\0b", 9, "without a null"),
        ("ClOrdID", "\u20ac", 9, "Latin-1"),
        ("ClOrdID", 5, 9, "must be a string"),
        ("Price", "0.0000000001", 9, "cannot be exact"),
        ("Price", Decimal("1E-999999999"), 9, "cannot be exact"),
        ("Price", Decimal("1E+999999999"), 9, "out of range"),
        ("Price", "9223372036.854775807", 9, "out of range"),
        *[("Price", it, 9, "finite Decimal") for it in (0.5, 5, "1_0", "", "NaN", Decimal("NaN"))],
        ("DiscretionPrice", "1", 5, "needs version 6"),
    ],
)
def test_a_bad_value_is_refused_by_name(field, value, version, problem):
    with pytest.raises(EncodeError, match=f"^{field}: .*{problem}") as caught:
        order(version, **{field: value})
    assert caught.value.field == field


@pytest.mark.parametrize(
    ("template", "version", "changes", "text"),
    [
        (544, 9, {"NoSides": [SIDE, SIDE | {"OrderQty": None}]}, r"NoSides\[1\].OrderQty: is required"),
        (544, 9, {"NoSides": ["A"]}, r"NoSides\[0\]: must be a mapping"),
        (544, 9, {"NoSides": [SIDE] * 256}, "NoSides: must be a list of at most 255"),
        (544, 9, {"NoSides": [SIDE] * 40}, r"NoSides: makes a frame of \d+ bytes, and the limit is 1420"),
        (544, 9, {"CrossType": 20}, "CrossType: is always '3'"),
        (516, 5, {"OrderID": None}, "OrderID: is required"),
        (560, 7, {"NoBrokenDates": [{}]}, "NoBrokenDates: needs version 8"),
        (561, 9, {"MaturityMonthYear": {"month": 255}}, "MaturityMonthYear: its month is out of range"),
        (525, 9, {"GrossTradeAmt": "1." + "1" * 19}, "GrossTradeAmt: is out of range"),
        (500, 9, {"HMACSignature": b"short"}, "HMACSignature: must be exactly 32 bytes"),
        (500, 9, {"Credentials": "text"}, "Credentials: must be bytes"),
    ],
)
def test_a_bad_part_is_refused_by_name(template, version, changes, text):
    with pytest.raises(EncodeError, match=text):
        encode(template, random_values(random.Random(0), template, version) | changes, version)


@pytest.mark.parametrize(("template", "version", "field"), [(566, 8, "template"), (514, 10, "version")])
def test_only_known_layouts_are_written(template, version, field):
    with pytest.raises(EncodeError, match=f"^{field}: "):
        encode(template, {}, version)
