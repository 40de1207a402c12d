"""Faults that users of other FIX engines have reported. A full disk and crashes are in tests/recovery."""

from datetime import time
from zoneinfo import ZoneInfo

import pytest

from gateway.engine.limits import Limits
from gateway.engine.schedule import Schedule
from tests.fix.ends import Cable, Clock, End, Recorder


def test_both_ends_have_a_gap_so_each_asks_once_and_recovery_ends(version):
    cable = Cable(version).connect()
    for end in cable.ends:
        end.send(*[f"35=D|11={index}" for index in range(100)])
    cable.cut()
    cable.connect().wait(60)
    assert sorted(entry[0] for entry in cable.log if "35=2|" in entry) == ["A", "I"]
    assert cable.initiator.app.ids == cable.acceptor.app.ids == [str(index) for index in range(100)]
    assert cable.initiator.numbers == cable.acceptor.numbers[::-1]


def test_a_gap_fill_jumps_past_the_range_asked_for_and_recovery_goes_on_from_there(end):
    end.hear("35=0|34=5", "35=4|34=2|43=Y|122=NOW|36=9|123=Y", "35=D|34=9|11=a")
    end.wait(20)
    assert (end.said(), end.app.ids) == (["35=2|34=2|7=2|16=0"], ["a"])


def test_a_resend_ends_in_admin_messages_and_the_closing_gap_fill_takes_the_next_number(end):
    end.send("35=8|11=a", "35=8|11=b")
    end.hear("35=1|34=2|112=x", "35=1|34=3|112=y", "35=2|34=4|7=2|16=0")
    assert end.said()[-2:] == ["35=8|34=3|43=Y|122=*|11=b", "35=4|34=4|43=Y|122=*|36=6|123=Y"]


def test_a_gap_is_never_filled_and_that_session_alone_ends_at_the_limit(role):
    end = End(role, limits=Limits(messages_behind_gap=50)).log_on()
    other = End(role, them="OTHER", beside=end).log_on()
    for seq in range(3, 54):
        assert not end.is_closed
        end.hear(f"35=D|34={seq}|11=a")
        other.hear(f"35=D|34={seq - 1}|11=b")
    assert (end.is_closed, end.app.ids, other.app.ids) == (True, [], ["b"] * 51)


def test_a_huge_resend_goes_in_small_steps_while_other_sessions_keep_moving(role):
    end = End(role).log_on()
    other = End(role, them="OTHER", beside=end).log_on()
    end.send(*["35=8|11=a"] * 2000)
    end.connection.handle.take()
    end.hear("35=2|34=2|7=2|16=0")
    slices = [len(end.said())]
    while end.session.outbox.is_resending:
        other.hear(f"35=1|34={other.numbers[0]}|112=x")
        assert len(other.said()) == 1
        end.tick()
        slices.append(len(end.said()))
    assert (sum(slices), max(slices)) == (2000, 32)


def test_a_resend_races_a_first_send_and_the_original_never_follows_its_copy(end):
    end.send(*["35=8|11=old"] * 100)
    end.session.send(b"8", b"11=same-step\x01", end.clock.now)
    end.hear("35=2|34=2|7=2|16=0")
    end.send("35=8|11=during")
    end.hear("35=2|34=3|7=90|16=0")
    end.wait(0)
    assert [text for text in end.said() if "11=old" not in text] == [
        "35=8|34=102|11=same-step",
        "35=8|34=102|43=Y|122=*|11=same-step",
        "35=8|34=103|11=during",
    ]


@pytest.mark.parametrize("echo_seq", [1, 2])
def test_the_peer_echoes_a_reset_and_there_is_only_one(role, version, echo_seq):
    end = End(role, version, reset_on_logon=True).connect()
    end.hear(end.logon(1, "|141=Y"), end.logon(echo_seq, "|141=Y"), f"35=D|34={echo_seq + 1}|11=a")
    assert end.said() == [end.logon(1, "|141=Y")]
    assert (end.app.calls, end.app.ids) == (["reset", "logon"], ["a"])


def test_a_send_races_a_reset_and_the_logon_is_still_number_one(role):
    class Eager(Recorder):
        def on_reset(self, undelivered, now):
            end.session.send(b"8", b"11=raced\x01", now)

    end = End(role, reset_on_logon=True, app=Eager())
    for _ in range(2):  # and the next logon works
        end.connect().hear(end.logon(1, "|141=Y"), "35=2|34=2|7=2|16=2")
        said = end.said()
        assert (said[0], said[-1]) == (end.logon(1, "|141=Y"), "35=8|34=2|43=Y|122=*|11=raced")
        end.drop()


@pytest.mark.parametrize("fields", ["212={}|213={}|11=a", "90={}|91={}|11=a", "11=a|354={}|355={}"])
def test_raw_data_holds_soh_and_a_trailer_split_anywhere_and_no_tag_in_it_is_read(version, fields):
    data = "x|10=123|8=FIX.4.4|9=5|35=s|55=ES|"
    payload = fields.format(len(data), data)
    end = End("acceptor", version).log_on()
    for cut in range(1, 150):
        raw = end.compose(f"35=D|34={end.numbers[0]}|{payload}")
        end.feed(raw[:cut])
        end.feed(raw[cut:])
        message = end.app.messages.pop()
        assert (message.raw, message.msg_type, message.get(55), message.get(11)) == (raw, b"D", None, b"a")
    assert len(raw) < cut
    end.session.forward(message, end.clock.now)
    end.hear(f"35=2|34={end.numbers[0]}|7=2|16=2")
    assert end.said() == [f"35=D|34=2|{payload}", f"35=D|34=2|43=Y|122=*|{payload}"]


def echoed_and_resent(end, payload):
    end.hear(f"35=s|34=2|{payload}")
    end.session.forward(end.app.messages[0], end.clock.now)
    end.hear("35=2|34=3|7=2|16=2")
    return end.said()


def test_nested_groups_keep_their_order_when_forwarded_and_resent(end):
    groups = "552=2|54=2|453=2|448=B|802=1|523=z|448=A|452=1|11=b|54=1|453=1|448=C|11=a|548=x|55=ES"
    assert echoed_and_resent(end, groups) == [f"35=s|34=2|{groups}", f"35=s|34=2|43=Y|122=*|{groups}"]


@pytest.mark.parametrize("text", ["Zürich".encode("latin-1"), "東京 €".encode(), "東京".encode("shift_jis")])
def test_latin_1_and_multi_byte_text_is_counted_in_bytes_and_resent_whole(end, text):
    fields = "58=" + text.decode("latin-1") * 100
    assert echoed_and_resent(end, fields) == [f"35=s|34=2|{fields}", f"35=s|34=2|43=Y|122=*|{fields}"]


@pytest.mark.parametrize("fraction", ["", ".123", ".123456", ".123456789", ".123456789012"])
def test_times_in_seconds_to_picoseconds_are_accepted(end, fraction):
    end.hear(f"35=D|34=2|43=Y|52=20270112-14:00:00{fraction}|122=20270112-14:00:00{fraction}|11=a")
    assert (end.said(), end.app.ids) == ([], ["a"])


@pytest.mark.parametrize("days", [(None, None), (5, 4)], ids=["daily", "weekly"])
@pytest.mark.parametrize(
    "start",
    ["2027-03-14T07:59:00Z", "2027-11-07T06:59:00Z", "2027-01-12T23:59:00Z", "2027-01-13T05:59:00Z"],
    ids=["spring forward", "fall back", "midnight UTC", "local midnight"],
)
def test_daylight_saving_and_midnight_cause_no_logout_or_reset(start, days):
    schedule = Schedule(ZoneInfo("America/Chicago"), time(17), time(16), *days)
    cable = Cable(schedule=schedule, clock=Clock(start)).connect()
    cable.wait(120)
    assert [end.app.calls for end in cable.ends] == [["logon"]] * 2
    cable.cut()
    cable.connect()
    assert [end.app.calls[2:] for end in cable.ends] == [["logon"]] * 2


def test_one_peer_stops_reading_and_it_alone_is_cut_off(role):
    """With real sockets, and both ends flooding, in test_shell.py."""
    deaf = End(role).log_on()
    other = End(role, them="OTHER", beside=deaf).log_on()
    deaf.connection.backlog_bytes = Limits().unsent_bytes + 1
    deaf.session.send(b"8", b"11=a\x01", deaf.clock.now)
    other.send("35=8|11=b")
    assert (deaf.is_closed, other.is_closed, other.said()) == (True, False, ["35=8|34=2|11=b"])
