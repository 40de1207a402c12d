"""After the process has been frozen, what waits in the sockets is read before a peer is blamed."""

import pytest

from gateway.clock import SECOND
from gateway.fix.session.observer import Observer
from tests.fix.ends import End


class Overdue(Observer):
    def __init__(self):
        self.numbers = []

    def on_overdue(self, seq, now):
        self.numbers.append(seq)


def freeze(end, seconds):
    """As the shell does on waking, run the timer before any read."""
    end.clock.now = end.clock.now.after(seconds * SECOND)
    end.tick()


@pytest.mark.parametrize("has_resent", [True, False])
def test_a_resend_is_overdue_only_if_it_is_not_in_the_socket(role, has_resent):
    end = End(role).log_on()
    overdue = end.session.observer = Overdue()
    end.hear("35=8|34=3|11=b")
    end.wait(1)
    freeze(end, 12)
    if has_resent:
        end.hear("35=8|34=2|43=Y|122=NOW|11=a")
    end.wait(0.1)
    assert (overdue.numbers, end.app.ids) == (([], ["a", "b"]) if has_resent else ([2], []))


@pytest.mark.parametrize("has_answered", [True, False])
def test_a_tested_peer_is_silent_only_if_its_answer_is_not_in_the_socket(role, has_answered):
    end = End(role).log_on()
    end.wait(37)
    assert end.said()[-1].startswith("35=1")
    freeze(end, 40)
    if has_answered:
        end.hear("35=0|34=2|112=3")
    end.wait(0.1)
    assert end.session.is_up == has_answered


def test_a_logon_that_waits_in_the_socket_is_in_time(role):
    end = End(role).connect()
    freeze(end, 12)
    end.hear(end.logon())
    end.wait(0.1)
    assert end.session.is_up
