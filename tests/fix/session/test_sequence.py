"""What a logged-on session does with each message that it receives."""

import pytest

from gateway.fix.wire.faults import Fault, SessionRejectReason
from gateway.fix.wire.versions import FIX42, FIX44, FIXT11
from tests.fix.ends import End, framed


def test_application_messages_and_rejects_are_handed_on_and_the_rest_are_not(end):
    end.hear("35=D|34=2|11=a", "35=0|34=3", "35=3|34=4|45=1", "35=1|34=5|112=ping", "35=U1|34=6|11=b")
    assert [(message.msg_type, message.seq) for message in end.app.messages] == [
        (b"D", 2),
        (b"3", 4),
        (b"U1", 6),
    ]
    assert end.said() == ["35=0|34=2|112=ping"]


def test_a_gap_is_asked_for_once_and_what_waited_follows_in_order(end):
    end.hear("35=D|34=4|11=c", "35=D|34=5|11=d")
    assert (end.said(), end.app.ids) == (["35=2|34=2|7=2|16=0"], [])
    end.hear(*[f"35=D|34={seq}|43=Y|122=NOW|11={name}" for seq, name in enumerate("abcd", 2)])
    assert (end.said(), end.app.ids) == ([], ["a", "b", "c", "d"])


def test_a_second_gap_behind_the_first_is_asked_for_in_its_turn(end):
    end.hear("35=0|34=3", "35=0|34=6", "35=4|34=2|43=Y|36=3|123=Y")
    assert end.said() == ["35=2|34=2|7=2|16=0", "35=2|34=3|7=4|16=0"]


def test_a_request_is_repeated_only_when_it_brings_nothing(end):
    end.hear("35=0|34=9")
    end.wait(6)
    end.hear("35=D|34=2|43=Y|122=NOW|11=a")
    end.wait(13)
    assert end.said() == ["35=2|34=2|7=2|16=0"]
    end.wait(1)
    assert end.said() == ["35=2|34=3|7=3|16=0"]


def test_a_used_number_ends_the_session(end):
    end.hear("35=D|34=2|11=a", "35=D|34=2|11=b", "35=D|34=3|11=c")
    assert end.said() == ["35=5|34=2|58=MsgSeqNum too low, expecting 3 but received 2"]
    assert (end.is_closed, end.app.ids) == (True, ["a"])


def test_a_copy_of_a_message_already_taken_is_ignored(end):
    end.hear("35=D|34=2|11=a", "35=D|34=2|43=Y|122=NOW|11=a", "35=4|34=1|43=Y|36=20|123=Y")
    assert (end.said(), end.app.ids, end.numbers) == ([], ["a"], (3, 2))


def test_poss_resend_is_for_the_application_to_judge(end):
    end.hear("35=D|34=2|11=a", "35=D|34=3|97=Y|11=a")
    assert end.app.messages[1].payload() == b"97=Y\x0111=a\x01"


@pytest.mark.parametrize("message", ["35=0", "35=0|34=", "35=0|34=-2", "35=0|34=2x", "35=0|34=" + "9" * 19])
def test_a_message_with_no_number_ends_the_session(end, message):
    end.hear(message)
    assert end.said() == ["35=5|34=2|58=MsgSeqNum (34) is missing or not a number"]
    assert end.is_closed


class TestSequenceReset:
    def test_gap_fill_in_its_turn(self, end):
        end.hear("35=4|34=2|36=20|123=Y")
        assert (end.said(), end.numbers) == ([], (20, 2))

    def test_gap_fill_ahead_of_its_turn_waits(self, end):
        end.hear("35=4|34=3|36=20|123=Y")
        assert (end.said(), end.numbers[0]) == (["35=2|34=2|7=2|16=0"], 2)
        end.hear("35=0|34=2")
        assert end.numbers[0] == 20

    @pytest.mark.parametrize("new_seq_no", [1, 2])
    def test_gap_fill_must_move_forward(self, end, new_seq_no):
        end.hear(f"35=4|34=2|36={new_seq_no}|123=Y")
        assert end.said() == ["35=3|34=2|45=2|372=4|373=5|58=NewSeqNo (36) may not go below 3"]
        assert end.numbers[0] == 3

    @pytest.mark.parametrize("seq", [0, 2, 50])
    def test_reset_acts_whatever_its_own_number(self, end, seq):
        end.hear(f"35=4|34={seq}|36=25")
        assert (end.said(), end.numbers) == ([], (25, 2))

    def test_reset_never_lowers_the_number(self, end):
        end.hear("35=4|34=0|36=2|123=N", "35=4|34=0|36=1")
        assert end.said() == ["35=3|34=2|45=0|372=4|373=5|58=NewSeqNo (36) may not go below 2"]
        assert end.numbers[0] == 2

    def test_an_order_that_the_peer_gap_fills_is_not_entered(self, end):
        end.hear("35=D|34=3|11=withdrawn", "35=D|34=4|11=kept", "35=4|34=2|43=Y|36=4|123=Y")
        assert end.app.ids == ["kept"]
        assert "message withdrawn by the peer: its SequenceReset skips 3" in end.events


@pytest.mark.parametrize(
    ("message", "refusal"),
    [
        ("35=1|34=2", "371=112|372=1|373=1"),
        ("35=1|34=2|112=", "371=112|372=1|373=4"),
        ("35=2|34=2|7=1", "371=16|372=2|373=1"),
        ("35=2|34=2|7=0|16=0", "371=7|372=2|373=5"),
        ("35=2|34=2|7=5|16=4", "371=7|372=2|373=5"),
        ("35=2|34=2|7=one|16=0", "371=7|372=2|373=6"),
        ("35=3|34=2", "371=45|372=3|373=1"),
        ("35=4|34=2|123=Y", "371=36|372=4|373=1"),
        ("35=4|34=2|36=9|123=y", "371=123|372=4|373=6"),
        ("35=*|34=2", "372=*|373=11"),
        ("35=D|34=2|56=|11=a", "371=56|372=D|373=4"),
        ("35=D|34=2|52=yesterday|11=a", "371=52|372=D|373=6"),
        ("35=D|34=2|52=20270230-14:00:00|11=a", "371=52|372=D|373=6"),
        ("35=D|34=2|43=Y|11=a", "371=122|372=D|373=1"),
        ("35=D|34=2|43=Y|122=then|11=a", "371=122|372=D|373=6"),
        ("35=D|34=2|43=y|11=a", "371=43|372=D|373=6"),
        ("35=D|34=2|11=a|0=b", "371=0|372=D|373=0"),
    ],
)
def test_a_faulty_message_is_rejected_and_costs_only_itself(end, message, refusal):
    end.hear(message, "35=D|34=3|11=next")
    [reject] = end.said()
    assert reject.startswith(f"35=3|34=2|45=2|{refusal}|58=")
    assert end.app.ids == ["next"]


def test_a_missing_comp_id_is_rejected(end):
    end.feed(framed(f"35=0|34=2|49=PEER|52={end.clock.stamp()}", end.begin_string))
    assert end.said() == ["35=3|34=2|45=2|371=56|372=0|373=1|58=Required tag missing (tag 56)"]


def test_a_faulty_message_behind_a_gap_is_rejected_in_its_turn(end):
    end.hear("35=1|34=3", "35=0|34=2")
    assert [text[:14] for text in end.said()] == ["35=2|34=2|7=2|", "35=3|34=3|45=3"]


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ("35=D|34=2|49=OTHER|11=a", 9),
        ("35=D|34=2|56=OTHER|11=a", 9),
        ("35=0|34=2|52=20270112-13:57:59", 10),
        ("35=0|34=2|52=20270112-14:02:01", 10),
        ("35=D|34=2|43=Y|122=20270112-14:00:01|11=a", 10),
    ],
)
def test_a_message_from_someone_else_or_another_time_is_rejected_and_ends_the_session(end, message, reason):
    end.hear(message)
    reject, logout = end.said()
    assert reject.startswith(f"35=3|34=2|45=2|372={message[3]}|373={reason}|")
    assert logout.startswith("35=5|34=3|58=")
    end.hear("35=5|34=3")
    assert (end.is_closed, end.app.ids, end.numbers) == (True, [], (4, 4))


def test_a_stale_order_is_rejected_but_a_stale_report_is_fetched_again():
    acceptor, initiator = End("acceptor").log_on(), End("initiator").log_on()
    acceptor.hear("35=D|34=2|52=20270112-13:00:00|11=a")
    assert [text[:4] for text in acceptor.said()] == ["35=3", "35=5"]

    initiator.hear("35=8|34=2|52=20270112-13:00:00|11=a", "35=5|34=3")
    assert [text[:4] for text in initiator.said()] == ["35=5"]
    initiator.log_on(4).hear("35=8|34=2|43=Y|122=20270112-13:00:00|11=a")
    assert initiator.app.ids == ["a"]


def test_another_begin_string_ends_the_session(end):
    end.feed(end.compose("35=D|34=2|11=a", "FIX.4.1"))
    assert (end.said(), end.app.ids) == (["35=5|34=2|58=Incorrect BeginString"], [])


def test_a_garbled_message_is_ignored_and_recovered_as_a_gap(end):
    end.feed(end.compose("35=D|34=2|11=a").replace(b"11=a", b"11=b"))
    assert (end.said(), end.numbers) == ([], (2, 2))
    end.hear("35=0|34=3")
    assert end.said() == ["35=2|34=2|7=2|16=0"]


def test_a_read_full_of_noise_is_reported_once(end):
    end.feed(b"8=FIX?" * 1000)
    assert sum(event.startswith("garbled") for event in end.events) == 1


def test_a_reject_retraces_the_route(end):
    end.hear("35=1|34=2|50=desk|115=FIRM|116=sub|145=CHI")
    assert end.said()[0].startswith("35=3|34=2|57=desk|128=FIRM|129=sub|144=CHI|45=2|")


def test_a_dictionary_has_its_say_on_every_message(role):
    fault = Fault(SessionRejectReason.TAG_NOT_DEFINED_FOR_THIS_MESSAGE_TYPE, 55)
    end = End(role, validate=lambda message: fault if message.has(55) else None).log_on()
    end.hear("35=0|34=2|55=ES", "35=D|34=3|55=ES", "35=5|34=4|55=ES")
    assert ["|371=55|" in text and "|373=2|" in text for text in end.said()] == [True] * 3
    assert (end.app.messages, end.is_closed) == ([], False)


@pytest.mark.parametrize(("version", "reason"), [(FIX42, ""), (FIX44, "373=14|"), (FIXT11, "373=14|")])
def test_a_reject_gives_only_reasons_that_its_version_defines(role, version, reason):
    end = End(role, version).log_on()
    end.hear("35=D|11=a|34=2")
    assert end.said() == [
        f"35=3|34=2|45=2|371=34|372=D|{reason}58=Tag specified out of required order (tag 34)"
    ]


def test_fixt_takes_only_the_sessions_application_version(role):
    end = End(role, FIXT11).log_on()
    end.hear("35=D|34=2|1128=9|11=a", "35=D|34=3|1128=6|11=b")
    assert end.said()[0].startswith("35=3|34=2|45=3|371=1128|372=D|373=18|")
    assert end.app.ids == ["a"]


@pytest.mark.parametrize("version", [FIX44, FIXT11])
def test_hops_may_repeat_in_the_header(role, version):
    end = End(role, version).log_on()
    end.hear("35=D|34=2|627=2|628=A|630=1|628=B|630=2|11=a")
    assert end.app.ids == ["a"]


class TestHeartbeats:
    def test_one_goes_after_an_interval_with_nothing_sent(self, end):
        end.wait(20)
        end.send("35=8|11=a")
        end.hear("35=0|34=2")
        end.wait(29.999)
        assert end.said() == ["35=8|34=2|11=a"]
        end.wait(0.001)
        assert end.said() == ["35=0|34=3"]

    def test_a_silent_peer_is_tested_and_then_dropped(self, end):
        end.wait(36)
        assert end.said() == ["35=0|34=2", "35=1|34=3|112=3"]
        end.wait(35.999)
        assert not end.is_closed
        end.wait(0.001)
        assert (end.is_closed, end.app.calls[-1]) == (True, "logout: the peer fell silent")

    def test_any_message_answers_the_test(self, end):
        end.wait(40)
        end.hear("35=D|34=2|11=a")
        end.wait(35)
        assert (end.said()[2:], end.is_closed) == (["35=0|34=4"], False)

    def test_a_late_timer_does_not_shorten_the_peers_turn(self, end):
        end.clock.now = end.clock.now.after(100 * 10**9)
        end.wait(35)
        assert (end.said(), end.is_closed) == (["35=1|34=2|112=2"], False)

    def test_an_interval_of_zero_means_none(self, role):
        end = End(role, heartbeat_s=0).connect()
        end.hear(end.logon(heartbeat_s=0))
        end.wait(86_400)
        assert (len(end.said()), end.is_closed) == (1, False)

    def test_setting_the_wall_clock_moves_no_timer(self, end):
        end.clock.set_wall("2027-01-12T20:00:00Z")
        end.wait(29)
        assert end.said() == []
