import pytest

from gateway.fix.wire.versions import FIX44, FIXT11
from tests.fix.ends import Cable, End, Recorder, framed


def test_acceptor_answers_with_the_peers_heartbeat_interval(version):
    end = End("acceptor", version).connect()
    assert end.said() == []
    end.hear(end.logon(heartbeat_s=7))
    assert end.said() == [f"35=A|34=1|98=0|108=7{end.appl_ver}"]
    assert end.app.calls == ["logon"]


def test_initiator_speaks_first_and_is_up_only_after_the_answer(version):
    end = End("initiator", version, heartbeat_s=20).connect()
    assert end.said() == [f"35=A|34=1|98=0|108=20{end.appl_ver}"]
    assert not end.session.is_up
    end.hear(end.logon(heartbeat_s=20))
    assert (end.said(), end.app.calls) == ([], ["logon"])


def test_an_order_in_the_same_read_as_the_logon_is_handed_on(role):
    end = End(role).connect()
    end.hear(end.logon(), "35=D|34=2|11=a")
    assert end.app.ids == ["a"]


def test_numbers_carry_on_across_connections(end):
    end.hear("35=0|34=2")
    end.drop()
    end.connect().hear(end.logon(3))
    assert end.said() == [end.logon(2)]
    assert end.app.calls == ["logon", "logout: the line dropped", "logon"]


def test_logon_ahead_of_its_turn_is_taken_and_the_gap_asked_for(role, version):
    end = End(role, version).connect()
    end.hear(end.logon(3))
    assert end.said() == [end.logon(1), "35=2|34=2|7=1|16=0"]
    end.hear("35=4|34=1|43=Y|36=2|123=Y", "35=D|34=2|43=Y|122=NOW|11=a")
    assert (end.app.ids, end.numbers) == (["a"], (4, 3))


def test_logon_with_a_used_number_gets_a_logout_that_says_so(end):
    end.drop()
    end.connect().hear(end.logon(1))
    assert end.said()[-1].endswith("|58=MsgSeqNum too low, expecting 2 but received 1")
    assert end.is_closed
    assert end.app.calls.count("logon") == 1


BAD_LOGONS = {
    "35=0|34=2": "must be a Logon",
    "35=A|34=1|98=0|141=Y": "Required tag missing (tag 108)",
    "35=A|34=1|98=0|108=-5|141=Y": "Incorrect data format for value (tag 108)",
    "35=A|34=1|98=0|108=999999|141=Y": "Value is incorrect (tag 108)",
    "35=A|34=1|98=1|108=30|141=Y": "Use TLS",
    "35=A|34=0|98=0|108=30|141=Y": "from 1",
    "35=A|34=x|98=0|108=30|141=Y": "from 1",
    "35=A|34=1|98=0|108=30|141=yes": "(tag 141)",
    "35=A|34=1|98=0|108=30|141=Y|554=a|554=b": "more than once",
    "35=A|34=1|52=20010101-00:00:00|98=0|108=30|141=Y": "SendingTime",
    "35=A|34=1|49=OTHER|98=0|108=30|141=Y": "49=OTHER",
    "35=A|34=1|56=OTHER|98=0|108=30|141=Y": "56=OTHER",
}


@pytest.mark.parametrize(("logon", "why"), BAD_LOGONS.items())
def test_a_failed_logon_gets_no_answer_and_changes_nothing(logon, why):
    end = End(reset_on_logon=True).log_on()
    end.drop()
    calls = list(end.app.calls)
    end.connect().hear(logon)
    assert (end.said(), end.is_closed) == ([], True)
    assert (end.numbers, end.app.calls) == ((2, 2), calls)
    assert why in end.events[-1]


@pytest.mark.parametrize("logon", BAD_LOGONS)
def test_initiator_hangs_up_on_a_bad_answer(logon):
    end = End("initiator").connect()
    end.hear(logon)
    assert end.said()[1].startswith("35=5|34=2|58=bad answer to Logon: ")
    assert (end.is_closed, end.numbers, end.app.calls) == (True, (1, 3), [])


def test_logon_in_another_version_is_refused(role):
    end = End(role).connect()
    end.feed(end.compose(end.logon(), "FIX.4.2"))
    assert (end.is_closed, end.app.calls) == (True, [])


@pytest.mark.parametrize(
    "data", [b"GET / HTTP/1.1\r\n", b"\x16\x03\x01\x02\x00", framed("35=A")[:-2] + b"x\x01"]
)
def test_what_is_not_fix_is_turned_away_at_once(data):
    end = End().connect()
    end.feed(data)
    assert (end.said(), end.is_closed) == ([], True)


def test_a_duplicate_logon_changes_nothing_in_the_live_session(version):
    end = End("acceptor", version).log_on()
    second = end.open()
    end.feed(end.compose(end.logon(1, "|141=Y")) + end.compose("35=D|34=2|11=intruder"), second)
    end.engine.lost(second, "closed", end.clock.now)
    assert (second.handle.data, second.handle.is_closed) == (b"", True)
    end.hear("35=1|34=2|112=x")
    assert end.said() == ["35=0|34=2|112=x"]
    assert (end.app.calls, end.app.ids) == (["logon"], [])


def test_the_late_close_of_an_old_connection_leaves_the_new_one_alone(end):
    old = end.connection
    end.hear("35=5|34=2")
    end.log_on(3)
    end.engine.lost(old, "closed", end.clock.now)
    assert end.session.is_up


def test_admit_decides_before_anything_changes():
    end = End(admit=lambda logon, connection: None if logon.get(554) == b"right" else "wrong password")
    end.connect().hear(end.logon(1, "|141=Y|554=wrong"))
    assert (end.said(), end.is_closed, end.app.calls) == ([], True, [])
    assert end.events == ["connection refused: PEER: wrong password"]
    end.log_on(1, "|554=right")


def test_initiator_signs_the_logon_that_it_sends():
    def sign(logon):
        return [(554, b"/".join([logon[34], logon[52], logon[50], logon[108]]))]

    end = End("initiator", credentials=sign, header=((50, b"desk"),), last_msg_seq_num_processed=True)
    assert end.connect().said() == ["35=A|34=1|369=0|50=desk|98=0|108=30|554=1/20270112-14:00:00.000/desk/30"]
    [stored] = end.store.read("PEER", 0, 1)
    assert b"\x01554=********\x01" in stored.raw


def test_initiator_reports_why_the_peer_refused_it():
    end = End("initiator").connect()
    end.hear("35=5|34=1|58=bad password")
    assert (end.is_closed, end.numbers) == (True, (2, 2))
    assert end.events == ["disconnected: the peer refused the Logon: bad password"]


@pytest.mark.parametrize("version_field", ["", "|1137=6"])
def test_fixt_logon_must_name_our_application_version(role, version_field):
    end = End(role, FIXT11).connect()
    end.hear(f"35=A|34=1|98=0|108=30{version_field}")
    assert end.is_closed
    assert "DefaultApplVerID (1137) must be 9" in end.events[-1]


def test_what_was_sent_during_the_handshake_is_delivered_without_waiting_for_a_heartbeat():
    cable = Cable()
    cable.acceptor.connect()
    cable.initiator.connect().send("35=D|11=early")
    cable.wait(0)
    assert cable.acceptor.app.ids == ["early"]


class TestReset:
    def test_on_the_peers_flag(self, end):
        end.hear("35=1|34=2|112=x")
        end.drop()
        end.connect().hear(end.logon(1, "|141=Y"))
        assert end.said()[-1] == end.logon(1, "|141=Y")
        assert (end.numbers, end.app.calls[-2:]) == ((2, 2), ["reset", "logon"])

    def test_in_mid_session(self, end):
        end.hear("35=1|34=2|112=x", end.logon(1, "|141=Y"), "35=1|34=2|112=y")
        assert end.said() == ["35=0|34=2|112=x", end.logon(1, "|141=Y"), "35=0|34=2|112=y"]
        assert end.app.calls == ["logon", "reset"]

    def test_not_on_a_resent_logon(self, end):
        end.hear("35=0|34=2", "35=A|34=1|43=Y|122=NOW|98=0|108=30|141=Y")
        assert (end.said(), end.numbers) == ([], (3, 2))

    def test_by_setting_at_both_ends(self, version):
        cable = Cable(version, reset_on_logon=True).connect()
        cable.initiator.send("35=D|11=a")
        cable.cut()
        cable.connect()
        assert cable.log == ["I:35=A|34=1", "A:35=A|34=1"] * 2

    def test_hands_back_what_the_peer_never_had(self, end):
        end.send("35=8|11=seen")
        end.drop()
        end.send("35=8|11=missed")
        end.connect().hear(end.logon(1, "|141=Y"))
        assert [sent.seq for sent in end.app.undelivered] == [3]

    def test_hands_back_nothing_that_was_resent(self, end):
        end.drop()
        end.send("35=8|11=missed")
        end.log_on(2).hear("35=2|34=3|7=2|16=0", end.logon(1, "|141=Y"))
        assert (end.app.calls[-1], end.app.undelivered) == ("reset", [])

    def test_hands_back_what_waited_behind_a_resend(self):
        end = End().log_on()
        end.send(*["35=8|11=old"] * 100)
        end.hear("35=2|34=2|7=1|16=0")
        end.send("35=8|11=new")
        end.hear(end.logon(1, "|141=Y"))
        assert [sent.seq for sent in end.app.undelivered] == [102]

    def test_by_an_operator_makes_an_initiator_ask_once(self):
        end = End("initiator").log_on()
        end.drop()
        end.session.renumber(None, None, end.clock.now)
        end.connect().hear(end.logon(1, "|141=Y"))
        assert end.said() == [end.logon(1, "|141=Y")]
        end.drop()
        assert end.connect().said() == [end.logon(2)]

    @pytest.mark.parametrize(
        ("next_in", "next_out", "numbers"), [(9, None, (9, 4)), (None, 7, (2, 7)), (5, 2, (5, 2))]
    )
    def test_an_operator_may_set_either_number(self, role, next_in, next_out, numbers):
        end = End(role).log_on()
        end.send("35=8|11=a", "35=8|11=b")
        end.drop()
        end.session.renumber(next_in, next_out, end.clock.now)
        assert end.numbers == numbers
        end.log_on(numbers[0]).hear(f"35=2|34={numbers[0] + 1}|7=1|16=0")
        assert ("11=a" in "".join(end.said())) == (next_out != 2)  # a number used again names one message


class TestNextExpectedMsgSeqNum:
    @pytest.fixture(params=[FIX44, FIXT11], ids=["fix44", "fixt11"])
    def version(self, request):
        return request.param

    def test_acceptor_uses_it_only_with_a_peer_that_does(self, version):
        end = End("acceptor", version).connect()
        end.hear(end.logon(1, "|789=1"))
        assert end.said() == [end.logon(1, "|789=2")]

    def test_initiator_offers_it_by_setting(self, version):
        end = End("initiator", version, next_expected_msg_seq_num=True).connect()
        assert end.said() == [end.logon(1, "|789=1")]

    def test_what_the_peer_missed_is_resent_unasked_and_the_logon_gap_filled(self, role, version):
        end = End(role, version, next_expected_msg_seq_num=True).log_on()
        end.drop()
        end.send("35=8|11=a")
        end.connect().hear(end.logon(2, "|789=2"))
        end.wait(0)
        assert end.said()[1:] == ["35=8|34=2|43=Y|122=*|11=a", "35=4|34=3|43=Y|122=*|36=4|123=Y"]

    def test_our_own_gap_is_not_asked_for_again_unless_nothing_comes(self, role, version):
        end = End(role, version, next_expected_msg_seq_num=True).connect()
        end.hear(end.logon(5, "|789=2" if end.is_initiator else "|789=1"))
        end.wait(9)
        assert end.said() == [end.logon(1, "|789=1")]
        end.wait(1)
        assert end.said() == ["35=2|34=2|7=1|16=0"]

    def test_a_peer_that_ignores_it_is_asked_in_the_usual_way(self, version):
        end = End("initiator", version, next_expected_msg_seq_num=True).connect()
        end.hear(end.logon(5))
        assert end.said()[1:] == ["35=2|34=2|7=1|16=0"]

    def test_too_high_ends_the_connection(self, role, version):
        end = End(role, version).connect()
        end.hear(end.logon(1, "|789=9"))
        assert "58=NextExpectedMsgSeqNum too high" in end.said()[-1]
        assert (end.is_closed, end.app.calls) == (True, [])

    def test_too_high_with_a_reset_resets_nothing(self, version):
        end = End("acceptor", version).log_on()
        end.drop()
        end.connect().hear(end.logon(1, "|141=Y|789=2"))
        assert (end.is_closed, end.numbers, "reset" in end.app.calls) == (True, (2, 3), False)

    def test_both_ends_recover_with_no_resend_request(self, version):
        cable = Cable(version, next_expected_msg_seq_num=True).connect()
        cable.initiator.send("35=D|11=order")
        cable.acceptor.send("35=8|11=report")
        cable.cut()
        cable.connect().wait(60)
        assert (cable.acceptor.app.ids, cable.initiator.app.ids) == (["order"], ["report"])
        assert not [entry for entry in cable.log if "35=2|" in entry]


class TestLogout:
    @pytest.mark.parametrize("seq", [1, 2, 9])
    def test_the_peers_is_answered_whatever_its_number(self, end, seq):
        end.hear(f"35=5|34={seq}|58=done")
        assert (end.said(), end.is_closed) == (["35=5|34=2"], True)
        assert end.app.calls[-1] == "logout: the peer logged out: done"
        assert end.numbers[0] == (3 if seq == 2 else 2)

    def test_ours_waits_for_the_answer_and_serves_the_peer_meanwhile(self, end):
        end.send("35=8|11=a")
        end.session.log_out("bye", end.clock.now)
        end.hear("35=8|34=2|11=late", "35=2|34=3|7=2|16=2")
        assert end.said()[1:] == ["35=5|34=3|58=bye", "35=8|34=2|43=Y|122=*|11=a"]
        assert (end.app.ids, end.is_closed) == (["late"], False)
        end.hear("35=5|34=4")
        assert (end.said(), end.is_closed) == ([], True)
        assert end.app.calls == ["logon", "logout: bye"]

    def test_last_reports_go_ahead_of_it(self, role):
        class Polite(Recorder):
            def on_logout(self, reason, now):
                end.session.send(b"8", b"11=cancelled\x01", now)
                end.session.log_out("again", now)

        end = End(role, app=Polite()).log_on()
        end.engine.stop("stopping", end.clock.now)
        end.transmit()
        assert end.said() == ["35=8|34=2|11=cancelled", "35=5|34=3|58=stopping"]

    def test_nothing_is_left_for_the_next_connection_when_the_application_closes_this_one(self, role):
        class Abrupt(Recorder):
            def on_logout(self, reason, now):
                end.session.disconnect("at once", now)

        end = End(role, app=Abrupt()).log_on()
        end.hear("35=5|34=2")
        end.session.hang_up("twice", end.clock.now)
        end.connect().hear(end.logon(3))
        assert end.said() == [end.logon(2)]

    def test_no_connection_is_taken_while_stopping(self, role):
        end = End(role)
        end.engine.stop("stopping", end.clock.now)
        assert (end.connect().is_closed, end.said()) == (True, [])
