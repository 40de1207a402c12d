"""Nothing that the exchange could take for a cross gets past unjudged, and nothing ambiguous gets past."""

import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.rig import (
    CORN_OPTION,
    CRUDE,
    INDEX_OPTION,
    Rig,
    cancel,
    cross,
    holds_of,
    linked,
    order,
    replace,
    report,
    rfq,
    worked,
)

LAWFUL = cross(symbol=INDEX_OPTION)


def test_the_cross_that_these_tests_spoil_is_lawful(rig):
    rig.trader.send(LAWFUL, LAWFUL.replace("1=BUYER", "453=1|448=P|452=1|802=1|523=S").replace("X1", "X2"))
    assert rig.verdicts == ["forwarded"] * 2


@pytest.mark.parametrize(
    "text",
    [
        f"{LAWFUL}55={CORN_OPTION}",
        f"{LAWFUL}548=X2",
        f"{LAWFUL}549=20",
        f"{LAWFUL}20539=C|20539=R",
        f"{LAWFUL}20539=c",
        f"{LAWFUL}20539=",
        f"{LAWFUL}54=1|11=THIRD|38=1",
        f"{LAWFUL}38=1",
        f"{LAWFUL}552=2",
        LAWFUL.replace("552=2", "552=1"),
        LAWFUL.replace("552=2", "552=3"),
        LAWFUL.replace("552=2", "552=0"),
        LAWFUL.replace("552=2", "552=x"),
        LAWFUL.replace("552=2|", ""),
        LAWFUL.replace("54=2", "54=1"),
        LAWFUL.replace("54=2", "54=8"),
        LAWFUL.replace("548=X1|", ""),
        LAWFUL.replace("11=X1-S|", ""),
        LAWFUL.replace("1=SELLER|38=73|", ""),
        LAWFUL.replace("38=73", "38=0"),
        LAWFUL.replace("44=41.875", "44=1e3"),
        LAWFUL.replace("44=41.875|", ""),
        LAWFUL.replace(f"55={INDEX_OPTION}|", ""),
        LAWFUL.replace("1=BUYER", "1=BUYER|1=OTHER"),
        LAWFUL.replace("1=BUYER", "48=42"),
        LAWFUL.replace("1=BUYER", "453=2|448=P"),
        worked("G") + "167=OPT|202=70",
        worked("G").replace("X1-S", "X1-B"),
        linked("G", 1) + "|20541=2",
        linked("G", 1) + "|461=OCAFPS",
        order(side=8),
    ],
)
def test_a_malformed_cross_is_rejected(rig, text):
    rig.trader.send(text)
    answers = rig.trader.take()
    assert {it.reason for it in answers} == {"MALFORMED_CROSS"}
    assert all("; " in it[58] for it in answers)  # what is wrong; what to do
    assert (rig.verdicts, rig.exchange.take()) == (["rejected MALFORMED_CROSS"], [])


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        (order() + "35=s", "3"),
        (order() + "020539=G", "3"),
        (f"{LAWFUL}055={CORN_OPTION}", "3"),
        (order() + "354=99|355=a|20539=G", "3"),
        (order() + "55=CLG7", "j"),
        (order(price="seventy"), "j"),
        (cross().replace("35=s", "35=t"), "j"),
        (replace("O1", "O2", extra="20539=G|20540=L|20541=2"), "j"),
        (replace("O1", "O2", extra="41=O3"), "j"),
        ("35=AB|11=O1|20539=G|20540=L|20541=2", "j"),
        ("35=E|66=L|20540=L", "j"),
        (rfq() + f"55={CRUDE}", "j"),
        (rfq().replace("146=1", "146=2"), "j"),
        (rfq() + "131=Q2", "j"),
    ],
)
def test_what_is_ambiguous_is_refused(rig, text, answer):
    seq = rig.trader.send(text)
    assert (rig.trader.one().pick(35, 45), rig.exchange.take()) == ((answer, str(seq)), [])


@pytest.mark.parametrize("flags", ["43=Y|122=<NOW>", "97=Y"])
def test_a_possible_copy_is_judged_like_any_cross(rig, flags):
    rig.trader.send(cross().replace("35=s", f"35=s|{flags}"))
    assert (rig.verdicts, rig.exchange.take()) == (["rejected NO_RFQ"], [])


def test_a_tag_inside_raw_data_is_data(rig):
    rig.trader.send(cross().replace("1=BUYER", "354=9|355=a|20539=C"), order(extra="354=9|355=a|20539=G"))
    assert rig.verdicts == ["rejected NO_RFQ"]
    assert "355=a|20539=G|" in rig.exchange.one().text


@pytest.mark.parametrize("text", [cancel("O1"), "35=q|11=M|530=7", "35=u|548=X", rfq(), "35=H|11=O1"])
def test_private_tags_are_taken_off_what_always_passes(rig, text):
    rig.trader.send(f"{text.rstrip('|')}|20539=G|20540=L")
    assert f"{text[5:].rstrip('|')}|10=" in rig.exchange.one().text


_MESSAGES = [
    *[
        cross(),
        LAWFUL,
        worked("G"),
        worked("A"),
        rfq(),
        order(),
        order(side=2),
        cancel("X1-B"),
        cancel("L1-1"),
    ],
    *[linked(protocol, role) for protocol in "GA" for role in (1, 2)],
    *[
        replace("L1-1", "NEW"),
        "35=u|551=X1|552=1|54=1|41=X1-B|11=K",
        "35=q|530=1",
        "35=H|11=X1-B",
        "35=H|11=L1-1",
    ],
    *["35=c|320=C|555=1|600=ZCH7", "35=j|45=2|372=8"],
]
_ANSWERS = [
    *[report(order_id, status) for order_id in ("L1-1", "X1-B", "X1-S", "NEW") for status in "028"],
    *["35=b|131=Q1|297=0", "35=j|45=2|372=D|379=L1-1", "35=3|45=3", "35=9|11=NEW", "35=d|320=C|48=1|55=UD:X"],
    "35=2|7=1|16=0",
]
_EDITS = st.lists(
    st.tuples(st.integers(1, 30), st.sampled_from(["drop", "repeat", "", "0", "x", "2"])), max_size=2
)
_STEPS = st.tuples(st.sampled_from(_MESSAGES + _ANSWERS), _EDITS, st.sampled_from([0, 0, 1, 6]))


def _spoil(text, edits):
    fields = text.rstrip("|").split("|")
    for place, edit in edits:
        if place < len(fields):
            changed = [f"{fields[place].partition('=')[0]}={edit}"]
            fields[place : place + 1] = {"drop": [], "repeat": [fields[place]] * 2}.get(edit, changed)
    return "|".join(fields)


@settings(suppress_health_check=list(HealthCheck))
@given(st.lists(_STEPS, min_size=5, max_size=30), st.sampled_from(["enforce", "monitor"]), st.booleans())
def test_no_message_breaks_the_route_or_leaves_a_hold_behind(tmp_path_factory, steps, mode, rfq_ack):
    with contextlib.closing(
        Rig(tmp_path_factory.mktemp("rig"), mode=mode, rfq_ack=rfq_ack, undeclared="hold")
    ) as rig:
        elapsed_s = 0
        for text, edits, pause_s in steps:
            elapsed_s += pause_s
            (rig.exchange if text in _ANSWERS else rig.trader).send(_spoil(text, edits))
            rig.at(elapsed_s)
            if pause_s == 1 and not edits:
                rig.restart()
        rig.at(elapsed_s + 70)
        assert holds_of(rig.guard) == []
        assert not any(tag >= 20539 for message in rig.exchange.history for tag in message)
        assert mode == "monitor" or not any(
            CORN_OPTION in it.text and it[35] == "s" and it.at_ns < 5e9 for it in rig.exchange.history
        )
