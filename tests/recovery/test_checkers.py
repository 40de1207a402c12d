"""Each checker passes a sound record, and fails the same record once it is doctored."""

import pytest

from tests.recovery import scripts
from tests.recovery.checkers import Record, answers_wrong, entered_twice, fills_lost, sides_mixed
from tests.recovery.invariants import SECOND, Seen
from tests.recovery.peer import with_header

ORDER, OTHER = scripts.order("N"), scripts.order("M")
ACK, FILL = "35=8|11=N|17=EX1|150=0|39=0|", "35=8|11=N|17=EX2|150=F|39=2|"
CROSS = "35=s|548=X|552=2|54=1|11=Xa|38=1|439=ONE|54=2|11=Xb|38=1|439=TWO|7928=SMP|55=ESH7|20539=G|"
NEWS = "35=B|148=Reports may have been lost|"


def seen(text, time_s=1, **labels):
    message = Seen(time_s * SECOND, text)
    vars(message).update({"route": "a", "written_ns": message.time_ns, "seq": 2} | labels)
    return message


def record(**doctored):
    """Order N enters, and its acknowledgement and fill reach the trader."""
    answers = [seen(ACK, 2, about=["N"]), seen(FILL, 2, about=["N"])]
    sound = {"asked": [seen(ORDER)], "entered": [seen(ORDER)], "reported": answers, "sent": answers}
    return Record(**sound | {"told": told()} | doctored)


def told(*more):
    return [seen(ACK, 3), seen(FILL, 3), *[seen(text, 4) for text in more]]


def faults(check, **doctored):
    return [fault.partition(": ")[0] for fault in check(record(**doctored))]


@pytest.mark.parametrize("check", [entered_twice, fills_lost, answers_wrong, sides_mixed])
def test_a_sound_record_passes(check):
    assert faults(check) == []


@pytest.mark.parametrize(
    ("copy", "second_entry", "is_fault"),
    [
        (None, "", True),
        (None, "43=Y|", True),
        (None, "97=Y|", True),
        ("43=Y|", "", True),
        ("97=Y|", "97=Y|", False),
    ],
)
def test_only_a_traders_own_flagged_copy_may_enter_again(copy, second_entry, is_fault):
    asked = [seen(ORDER)] + [seen(with_header(ORDER, copy or ""), 5)] * bool(copy)
    entered = [seen(ORDER), seen(with_header(ORDER, second_entry), 5)]
    assert faults(entered_twice, asked=asked, entered=entered) == ["order N entered 2 times"] * is_fault


def test_a_copy_of_a_cross_may_not_enter_again():
    both = [seen(CROSS), seen(with_header(CROSS, "97=Y|"), 5)]
    assert len(faults(entered_twice, asked=both, entered=both)) == 2


def test_an_order_may_be_resent_only_while_the_exchange_has_given_no_sign():
    entered = [seen(ORDER), seen(with_header(ORDER, "43=Y|"), 5)]
    assert faults(entered_twice, entered=entered, told=[]) == []
    logged = [(4 * SECOND, "a", "a/exchange: disconnected: MsgSeqNum too low")]
    assert faults(entered_twice, entered=entered, told=[], logged=logged) == ["order N entered 2 times"]


@pytest.mark.parametrize(
    ("is_reset", "news", "log", "fault"),
    [
        (False, [NEWS], "reports may be lost", "though both sessions kept their numbers"),
        (True, [], "reports may be lost", "and the trader was not told"),
        (True, [f"{NEWS}58=Ask about M|"], "reports may be lost", "and the trader was not told"),
        (True, [NEWS], "logged on", "and the operator was not told"),
        (True, [NEWS], "reports may be lost", None),
    ],
)
def test_a_fill_is_lost_only_with_the_numbers_and_then_both_are_told(is_reset, news, log, fault):
    found = faults(
        fills_lost,
        asked=[seen(ORDER), seen(OTHER, seq=3)],
        told=[seen(text, 4) for text in [ACK, *news]],
        breaks=[(3 * SECOND, "a", "exchange")] * is_reset,
        logged=[(4 * SECOND, "a", log)],
    )
    assert found == [f"fill EX2 of N was lost, {fault}"] * bool(fault)


def test_a_fill_that_comes_again_is_flagged():
    assert faults(fills_lost, told=told(with_header(FILL, "97=Y|"))) == []
    assert faults(fills_lost, told=told(FILL)) == ["fill EX2 of N was repeated to the trader with no flag"]


@pytest.mark.parametrize(
    ("request_text", "answer", "refusals", "is_answer"),
    [
        (OTHER, "35=8|11=M|17=XG-1|150=A|39=A|", "business", False),
        (OTHER, "35=8|11=M|17=XG-1|150=8|39=8|", "order", True),
        (OTHER, "35=j|45=3|379=M|", "business", True),
        (OTHER, "35=j|45=3|379=M|", "order", False),
        (scripts.cancel("M", "N"), "35=9|11=M|41=N|39=2|", "order", True),
        (scripts.status("M", "N"), "35=8|11=N|17=XG-1|150=F|39=2|", "order", False),
        (scripts.status("M", "N"), "35=8|11=N|17=XG-1|150=I|39=2|790=M|", "order", True),
    ],
)
def test_a_request_needs_an_answer_that_ends_it(request_text, answer, refusals, is_answer):
    asked = [seen(ORDER), seen(request_text, seq=3)]
    found = faults(answers_wrong, asked=asked, told=told(answer), refusals=refusals)
    assert found == [f"request M (35={request_text[3]}) got no answer that an order system understands"] * (
        not is_answer
    )


def test_a_traders_reset_excuses_only_what_the_gateway_may_not_have_had():
    breaks = [(9 * SECOND, "a", "trader")]
    assert faults(answers_wrong, asked=[seen(ORDER), seen(OTHER, seq=3)], breaks=breaks) == []
    assert len(faults(answers_wrong, asked=[seen(OTHER, seq=1), seen(ORDER)], breaks=breaks)) == 1


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        ("35=8|11=N|17=XG-1|150=8|39=8|", "order N is 39=2 at the exchange, but the gateway said 39=8"),
        ("35=8|11=N|17=XG-1|150=4|39=4|", "order N is 39=2 at the exchange, but the gateway said 39=4"),
        ("35=9|11=K|41=N|39=8|", "order N is 39=2 at the exchange, but the gateway said 39=8"),
        ("35=8|11=N|17=XG-1|150=A|39=A|", "order N had ended at the exchange, but the gateway said 39=A"),
        ("35=8|11=M|17=XG-1|150=0|39=0|", "order M never entered, but the gateway said 39=0"),
        ("35=j|45=2|379=N|", "order N is at the exchange, but the gateway refused it"),
        ("35=j|45=2|379=M|", "the 45 of a reject names N, which it is not about"),
        ("35=3|45=2|58=EX9 Bad value|", "the 45 of a reject names N, which it is not about"),
    ],
)
def test_no_answer_contradicts_the_exchange(answer, fault):
    assert faults(answers_wrong, told=told(answer)) == [fault]


def test_a_side_cancelled_while_held_is_not_then_called_rejected():
    answers = [seen("35=8|11=M|17=XG-1|150=4|39=4|"), seen("35=9|11=K|41=M|39=8|58=EX3|", seq=3)]
    assert faults(answers_wrong, told=told() + answers) == [
        "order M was cancelled while held, but the exchange was asked about it"
    ]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("439=ONE|", []),
        ("439=ONE|7928=SMP|", ["order Xa has the other side's 7928=SMP in a 35=D"]),
        ("", ["order Xa entered without its own 439=ONE"]),
    ],
)
def test_an_order_has_its_own_sides_fields_and_no_others(fields, expected):
    entered = [seen(scripts.order("Xa", more=fields))]
    assert faults(sides_mixed, asked=[seen(CROSS)], entered=entered) == expected


def test_a_report_has_nothing_of_the_other_side():
    report = seen("35=8|11=Xa|17=XG-1|39=A|439=TWO|")
    assert faults(sides_mixed, asked=[seen(CROSS)], told=[report]) == [
        "order Xa has the other side's 439=TWO in a 35=8"
    ]
