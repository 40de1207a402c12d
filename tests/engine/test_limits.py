"""Each of `Limits`: what is allowed, and the refusal just beyond it."""

from gateway.clock import SECOND
from gateway.engine.limits import Limits
from tests.fix.ends import End


def test_message_bytes(role):
    size = len(End().compose("35=D|34=2|58=" + "x" * 200))
    end = End(role, limits=Limits(message_bytes=size)).log_on()
    end.hear("35=D|34=2|58=" + "x" * 200)
    end.feed(end.compose("35=D|34=3|58=" + "x" * 201)[:100])  # the header is enough
    why = f"a message of {size + 1} bytes is over the limit of {size} (limits.message_bytes)"
    assert end.said() == [f"35=3|34=2|45=3|58={why}", f"35=5|34=3|58={why}"]
    assert (len(end.app.messages), end.is_closed) == (1, True)
    assert end.numbers[0] == 4  # so it is not asked for again after each logon


def test_message_bytes_before_logon():
    end = End().connect()
    end.feed(b"8=FIX.4.4\x019=999999999\x0135=A\x01")
    assert end.is_closed
    assert "limits.message_bytes" in end.events[-1]


def test_pending_logons():
    end = End(limits=Limits(pending_logons=3))
    idle = [end.open() for _ in range(3)]
    assert not any(connection.handle.is_closed for connection in idle)
    end.log_on()  # idle connections cannot keep a trader out
    assert [connection.handle.is_closed for connection in idle] == [True, False, False]
    assert "limits.pending_logons" in end.events[0]


def test_logon_timeout(role):
    end = End(role, limits=Limits(logon_timeout_ns=3 * SECOND)).connect()
    end.wait(2.999)
    end.feed(b"8=FIX.4.4\x019=70\x0135=A")  # a trickle earns no more time
    assert not end.is_closed
    end.wait(0.001)
    assert end.is_closed
    assert "limits.logon_timeout_s" in end.events[-1]


def test_logon_timeout_runs_for_each_connection_and_ends_with_the_logon():
    end = End().log_on()
    end.wait(1)
    first = end.open()
    end.wait(5)
    second = end.open()
    end.wait(5)
    assert [first.handle.is_closed, second.handle.is_closed] == [True, False]
    end.wait(5)
    assert [second.handle.is_closed, end.is_closed] == [True, False]


def test_logout_timeout(end):
    end.session.log_out("bye", end.clock.now)
    end.wait(1.999)
    assert not end.is_closed
    end.wait(0.001)
    assert (end.is_closed, end.events[-1]) == (True, "disconnected: no answer to our Logout")


def test_messages_behind_gap(role):
    end = End(role, limits=Limits(messages_behind_gap=5)).log_on()
    end.hear(*[f"35=D|34={seq}|11=a" for seq in range(3, 8)])
    assert not end.is_closed
    end.hear("35=D|34=8|11=a")
    assert end.said()[-1].endswith("too much waits behind missing MsgSeqNum 2 (limits.messages_behind_gap)")
    assert (end.is_closed, end.numbers[0]) == (True, 2)


def test_unsent_bytes(role):
    end = End(role, limits=Limits(unsent_bytes=1000)).log_on()
    end.connection.backlog_bytes = 1000
    end.send("35=8|11=a")
    assert not end.is_closed
    end.connection.backlog_bytes = 1001
    end.send("35=8|11=b")
    assert (end.is_closed, end.app.calls[-1]) == (
        True,
        "logout: the peer is not reading (limits.unsent_bytes)",
    )


def test_unsent_bytes_bounds_what_waits_behind_a_resend(role):
    end = End(role, limits=Limits(unsent_bytes=10_000)).log_on()
    end.send(*["35=8|11=a"] * 100)
    end.hear("35=2|34=2|7=1|16=0")
    end.send("35=8|58=" + "x" * 10_000)
    assert end.is_closed


def test_unsent_bytes_bounds_what_waits_behind_a_gap(role):
    end = End(role, limits=Limits(unsent_bytes=10_000)).log_on()
    end.hear(*[f"35=D|34={seq}|58={'x' * 4000}" for seq in range(3, 7)])
    assert end.said()[-1].endswith("(limits.unsent_bytes)")


def test_clock_skew(role):
    end = End(role, limits=Limits(clock_skew_ns=5 * SECOND)).log_on()
    end.hear(f"35=0|34=2|52={end.clock.stamp(-5)}", f"35=0|34=3|52={end.clock.stamp(5)}")
    assert end.said() == []
    end.hear(f"35=0|34=4|52={end.clock.stamp(6)}")
    assert end.said()[-1] == "35=5|34=3|58=SendingTime (52) is too far from this clock (limits.clock_skew_s)"
