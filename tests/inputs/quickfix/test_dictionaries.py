import sys
from pathlib import Path

import pytest

from gateway.dialects.dialect import DIALECTS
from gateway.errors import InputError
from gateway.fix.wire.codec import frame
from gateway.fix.wire.faults import SessionRejectReason as Why
from gateway.fix.wire.message import parse
from gateway.inputs.quickfix.dictionaries import load_validator
from gateway.resources import FIX_SPECS_DIR

STOCK = Path(sys.prefix, "share/quickfix")
FILES = {
    "fix42": [STOCK / "FIX42.xml"],
    "fix44": [STOCK / "FIX44.xml"],
    "fix50sp2": [STOCK / "FIXT11.xml", FIX_SPECS_DIR / "FIX50SP2.xml"],  # the stock one is slow to load
    "ilink2": [FIX_SPECS_DIR / "ILINK2.xml"],
}
ORDER = b"11=x|21=1|55=ESH7|54=1|60=20261221-12:00:00|38=1|40=1|"


def verdict(dialect, msg_type, body):
    fields = b"35=%b|34=2|49=A|52=20261221-12:00:00|56=B|%b" % (msg_type, body)
    message = parse(frame(DIALECTS[dialect].version.begin_string, fields.replace(b"|", b"\x01")))
    fault = load_validator(FILES[dialect], DIALECTS[dialect])(message)
    return fault and (fault.reason, fault.tag)


@pytest.mark.parametrize("dialect", ["fix42", "fix44"])
@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (ORDER, None),
        (ORDER + b"58=caf\xe9|", None),
        (ORDER + b"354=9|355=\xff\x00|40=9|\x80|", None),
        (b"212=3|213=a|b|" + ORDER + b"93=2|89=|\xfe|", None),
        (ORDER + b"20539=G|20540=link|20541=1|", None),
        (ORDER + b"20542=1|", (Why.INVALID_TAG_NUMBER, 20542)),
        (ORDER[5:], (Why.REQUIRED_TAG_MISSING, 11)),
        (ORDER[5:] + b"58=caf\xe9|20539=G|", (Why.REQUIRED_TAG_MISSING, 11)),
        (ORDER + b"112=a|", (Why.TAG_NOT_DEFINED_FOR_THIS_MESSAGE_TYPE, 112)),
        (ORDER + b"58=|", (Why.TAG_SPECIFIED_WITHOUT_A_VALUE, 58)),
        (ORDER + b"59=\xe9|", (Why.VALUE_IS_INCORRECT, 59)),
        (ORDER + b"44=abc|", (Why.INCORRECT_DATA_FORMAT_FOR_VALUE, 44)),
        (ORDER + b"40=1|", (Why.TAG_APPEARS_MORE_THAN_ONCE, 40)),
        (ORDER + b"78=2|79=a|", (Why.INCORRECT_NUMINGROUP_COUNT, 78)),
        (ORDER + b"355=abc|", (Why.REQUIRED_TAG_MISSING, 354)),
        (ORDER + b"354=0|355=|", (Why.TAG_SPECIFIED_WITHOUT_A_VALUE, 355)),
    ],
)
def test_an_order_against_a_stock_dictionary(dialect, body, expected):
    assert verdict(dialect, b"D", body) == expected


def test_an_unknown_message_type_names_no_tag():
    assert verdict("fix44", b"ZZ", ORDER) == (Why.INVALID_MSGTYPE, None)


def test_fixt_judges_session_and_application_messages_by_their_own_dictionaries():
    assert verdict("fix50sp2", b"A", b"98=0|108=30|1137=9|") is None
    assert verdict("fix50sp2", b"A", b"98=0|108=30|") == (Why.REQUIRED_TAG_MISSING, 1137)
    assert verdict("fix50sp2", b"D", ORDER) is None
    assert verdict("fix50sp2", b"D", ORDER[5:]) == (Why.REQUIRED_TAG_MISSING, 11)


def test_a_fix42_logon_may_carry_a_password_that_its_dictionary_lacks():
    assert verdict("fix42", b"A", b"98=0|108=30|553=desk|554=hunter2|") is None
    assert verdict("fix42", b"D", ORDER + b"554=hunter2|") == (Why.INVALID_TAG_NUMBER, 554)


@pytest.mark.parametrize("length", [b"999999999", b"-99", b"x"])
def test_a_false_length_never_reaches_quickfix(length):
    logon = b"98=0|108=30|1401=%b|1402=abc|" % length
    assert verdict("ilink2", b"A", logon) == (Why.INCORRECT_DATA_FORMAT_FOR_VALUE, 1401)


@pytest.mark.parametrize(
    ("content", "problem"),
    [("", "not a QuickFIX dictionary"), ("<html/>", "not a QuickFIX dictionary"), (None, "no such file")],
)
def test_a_bad_dictionary_is_named(tmp_path, content, problem):
    path = tmp_path / "FIX44.xml"
    if content is not None:
        path.write_text(content)
    with pytest.raises(InputError, match=f"FIX44.xml: {problem}"):
        load_validator([path], DIALECTS["fix44"])


def test_a_dictionary_of_another_version_is_refused():
    with pytest.raises(InputError, match=r"is for FIX\.4\.2, not FIX\.4\.4"):
        load_validator(FILES["fix42"], DIALECTS["fix44"])
    with pytest.raises(InputError, match="the transport's comes first"):
        load_validator(FILES["fix50sp2"][::-1], DIALECTS["fix50sp2"])


def test_routes_share_a_dictionary(tmp_path, monkeypatch):
    import quickfix

    path, loads, original = tmp_path / "FIX44.xml", [], quickfix.DataDictionary
    path.write_bytes((FIX_SPECS_DIR / "FIX44.xml").read_bytes())
    monkeypatch.setattr(quickfix, "DataDictionary", lambda name: loads.append(name) or original(name))
    for _ in range(3):
        load_validator([path], DIALECTS["fix44"])
    assert loads == [str(path)]
