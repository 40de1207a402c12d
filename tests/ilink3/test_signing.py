import pytest

from gateway.ilink3.wire import EncodeError, decode, encode, encode_signed, parse, templates, verify
from gateway.ilink3.wire.message import SECRET_FIELDS
from gateway.ilink3.wire.schema import LAYOUTS

KEY = b"0123456789abcdef0123456789abcdef"
NEGOTIATE = {
    "RequestTimestamp": 1608733940000000000,
    "UUID": 1608733940000000,
    "Session": "ABC",
    "Firm": "00123",
}
ESTABLISH = NEGOTIATE | {
    "TradingSystemName": "Crossgate",
    "TradingSystemVersion": "1.0",
    "TradingSystemVendor": "ACME",
    "NextSeqNo": 17,
    "KeepAliveInterval": 30000,
}
BOTH = pytest.mark.parametrize(
    ("template", "values"), [(templates.NEGOTIATE, NEGOTIATE), (templates.ESTABLISH, ESTABLISH)]
)
# From `openssl dgst -sha256 -hmac KEY`, over the values above joined by newlines.
SIGNATURES = {
    templates.NEGOTIATE: "2c163d989dc2dcddeacd32a4f973fb2d68b0a3dc6843072b65b4802309730d32",
    templates.ESTABLISH: "3b174dc5461c4efd2a21f9fcfbc8a045e3cebc5f862ee6b84114a21c1623c488",
}


def signed(template, values):
    return parse(encode_signed(template, values | {"AccessKeyID": "access-key"}, KEY))


@BOTH
def test_the_signature_is_what_openssl_gives(template, values):
    message = signed(template, values)
    assert message.raw[12:44].hex() == SIGNATURES[template]
    assert verify(message, KEY)
    assert not verify(message, KEY[::-1])


@BOTH
def test_a_change_to_any_signed_field_is_caught(template, values):
    sent = signed(template, values).values()
    for name, value in values.items():
        changed = sent | {name: "X" if isinstance(value, str) else value + 1}
        assert not verify(parse(encode(template, changed)), KEY), name


def test_no_other_template_is_signed():
    values = {"UUID": 1, "NextSeqNo": 1, "KeepAliveIntervalLapsed": 0}
    assert not verify(parse(encode(templates.SEQUENCE, values)), KEY)
    with pytest.raises(EncodeError, match="506 has no signature"):
        encode_signed(templates.SEQUENCE, values, KEY)


@BOTH
def test_secrets_are_blotted_out(template, values):
    message = signed(template, values | {"Credentials": b"password"})
    blots = {"HMACSignature": b"*" * 32, "AccessKeyID": "*" * 20, "Credentials": b"*" * 8}
    assert parse(message.masked()).values() == message.values() | blots
    assert [decode(message)["fields"][name] for name in blots] == ["***"] * 3
    assert "access-key" not in repr(message)


def test_each_template_with_a_secret_has_the_credentials_by_which_masking_knows_it():
    secret = [it for it in LAYOUTS[9].values() if it.block.known.keys() & SECRET_FIELDS]
    assert [(it.template, it.data.name) for it in secret] == [(it, "Credentials") for it in (500, 501, 503)]
