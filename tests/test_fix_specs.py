import runpy
import xml.etree.ElementTree as ET

import pytest
import quickfix

from gateway.resources import FIX_SPECS_DIR
from tests.support.quickfix_dictionary import DICTIONARIES, STOCK_DIR, frame, validate

TIME = "60=20260101-00:00:00"
CROSS = (
    f"35=s|548=X|549=21|550=0|552=2|54=1|11=B|38=5|962=0|54=2|11=S|38=5|962=3|55=ES|{TIME}|40=2|44=-1.5|21=1"
)


def test_the_committed_dictionaries_are_current():
    rendered = runpy.run_path(str(FIX_SPECS_DIR / "generate.py"))["render_all"]()
    assert {path.name: path.read_text() for path in FIX_SPECS_DIR.glob("*.xml")} == rendered


@pytest.mark.parametrize("dialect", DICTIONARIES)
@pytest.mark.parametrize(
    "text",
    [
        "35=A|98=0|108=30|95=3|96=a|b|553=me|554=secret|789=1",
        f"35=D|11=1|21=1|55=CLF27|54=1|38=5|40=2|44=70|{TIME}|1028=N|20539=G|20540=L|20541=1",
        f"{CROSS}|20539=C",
        f"35=u|548=Y|551=X|549=3|550=0|552=1|54=1|41=B|11=B2|55=ES|{TIME}",
        f"35=q|11=1|530=7|{TIME}",
        "35=R|131=Q|146=1|55=ES|54=8|38=5",
        "35=c|320=U|321=1|762=COMBO|555=2|600=ESH7|623=1|624=1|600=ESM7|623=1|624=2",
    ],
)
def test_what_traders_send_is_valid(dialect, text):
    if dialect == "fix50sp2" and text.startswith("35=A"):
        text += "|1137=9"
    validate(dialect, frame(dialect, text))


def test_ilink2_has_the_signed_logon():
    logon = "35=A|50=OP|57=G|142=US,IL|369=0|98=0|108=30|354=3|355=KEY|1400=CME-1-SHA-256|1401=3|1402=SIG"
    validate("ilink2", frame("ilink2", f"{logon}|1603=Crossgate|1604=1|1605=Crossgate"))


@pytest.mark.parametrize("dialect", DICTIONARIES)
@pytest.mark.parametrize(
    ("text", "error"),
    [
        (f"{CROSS}|20539=X", quickfix.IncorrectTagValue),
        (f"{CROSS}|20541=1", quickfix.TagNotDefinedForMessage),
        (CROSS.replace("548=X|", ""), quickfix.RequiredTagMissing),
        (CROSS.replace("552=2", "552=3"), quickfix.RepeatingGroupCountMismatch),
    ],
)
def test_a_wrong_cross_is_invalid(dialect, text, error):
    with pytest.raises(error):
        validate(dialect, frame(dialect, text))


def read_layouts(path):
    """MsgType -> {(tag, value or None)} for everything that the message may hold."""
    root = ET.parse(path).getroot()
    fields = {field.get("name"): field for field in root.find("fields")}
    components = {component.get("name"): component for component in root.iterfind("components/component")}

    def walk(element):
        for child in element:
            if child.tag == "component":
                yield from walk(components[child.get("name")])
            else:
                field = fields[child.get("name")]
                yield int(field.get("number")), None
                yield from ((int(field.get("number")), value.get("enum")) for value in field)
                yield from walk(child)

    return {message.get("msgtype"): message for message in root.find("messages")}, walk


@pytest.mark.parametrize(
    ("name", "additions"),
    [
        (
            "FIX42.xml",
            {"8": {548}, "R": {1028}, "d": {555, 600, 602, 603, 608, 609, 610, 612, 620, 623, 624}},
        ),
        ("FIX44.xml", {"8": {(549, "20"), (549, "21")}, "R": {1028}}),
        ("FIX50SP2.xml", {"8": {(549, "20"), (549, "21")}, "R": {1028}}),
    ],
)
def test_answers_stay_within_the_stock_dictionary(name, additions):
    ours, walk_ours = read_layouts(FIX_SPECS_DIR / name)
    stock, walk_stock = read_layouts(STOCK_DIR / name)
    found = {}
    for msg_type in {"8", "9", "j", "b", "r", "R", "AG", "d", "f"} & ours.keys() & stock.keys():
        allowed = set(walk_stock(stock[msg_type]))
        for tag, value in set(walk_ours(ours[msg_type])) - allowed:
            found.setdefault(msg_type, set()).add(tag if value is None else (tag, value))
    assert found == additions
