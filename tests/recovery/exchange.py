"""The exchange's end of a session in the simulation, with the ways in which it mishandles one."""

from dataclasses import dataclass
from functools import partial

from tests.recovery.invariants import SECOND
from tests.recovery.peer import LOGON, RESET_LOGON, Peer, with_header
from tests.recovery.venue import Venue


@dataclass(frozen=True)
class Habits:
    """The chance of each, for every request or answer."""

    fill: float = 0
    pending: float = 0
    refusal: float = 0
    late: float = 0
    doubled: float = 0
    repeat_with_43: float = 0
    repeat_with_97: float = 0
    odd_header: float = 0
    bad_122: float = 0


class Exchange(Peer):
    def __init__(self, world, route):
        super().__init__(world, "EXCH", route)
        self.venue = Venue(world, route, self._answer)
        self.logons_to_refuse = 0
        self._has_asked_for_reset = False

    def connected(self, socket):
        super().connected(socket)
        self._has_asked_for_reset = False

    def lose_numbers(self):
        super().lose_numbers()
        self.venue.forget()

    def forget_what_came(self):
        """Its inbound number goes back, so it asks for orders that it has answered, and takes them as new."""
        self._vanish()
        self.breaks_ns.append(self._world.time_ns)
        self._next_in = self._world.random.randint(1, self._next_in)
        self.venue.forget()

    def _hear_logon(self, logon):
        if self._has_asked_for_reset:  # and this is the answer
            self._wants_reset = self._has_asked_for_reset = False
            self.is_logged_on = True
        elif self.logons_to_refuse:
            self.logons_to_refuse -= 1
            self._hang_up("Invalid logon. Try again later")
            return False
        elif logon[141] == "Y":
            self._wants_reset = False
            self._start_again()
        elif self._wants_reset and logon[34] != "1":  # the gateway's first Logon is as good as a reset
            self._start_again()
            self._put(RESET_LOGON)
            self._has_asked_for_reset = True
            return False
        return True

    def _answer_logon(self, logon):
        if not self.is_logged_on:
            self._put(RESET_LOGON if logon[141] == "Y" else LOGON)
        else:  # what was numbered since it asked for the reset
            self._put("35=0|")

    def _answer_resend_request(self, request):
        limit = self._world.resend_limit
        if limit and (int(request[16]) or len(self._outbox)) - int(request[7]) >= limit:
            self._world.tally["resend over the limit"] += 1
            self._put(f"35=3|45={request[34]}|372=2|58=EX0 Range of messages to resend is over {limit}|")
        else:
            super()._answer_resend_request(request)

    def _hear(self, message):
        self.venue.take(message)

    def _answer(self, answer):
        if self._world.strikes("late"):
            delay_ns = self._world.some_time(12 * SECOND)
            self._world.after(delay_ns, partial(self._deliver, answer, len(self.breaks_ns)))
        else:
            self._deliver(answer, len(self.breaks_ns))

    def _deliver(self, answer, epoch):
        strikes, text = self._world.strikes, answer.text
        if answer[45] and epoch != len(self.breaks_ns):
            return  # the number that it names went with the session
        flags = self._bad_copy_flags() if strikes("bad_122") else ""
        self.send(text, flags, "57=DESK|" if strikes("odd_header") else "")
        if strikes("repeat_with_43"):
            self.send_last_again()
        if strikes("repeat_with_97"):
            self.send(with_header(text, "97=Y|"))
        if strikes("doubled"):
            self.send(text)

    def _copy_flags(self, first_sent):
        return self._bad_copy_flags() if self._world.strikes("bad_122") else super()._copy_flags(first_sent)

    def _bad_copy_flags(self):
        return self._world.random.choice(["43=Y|", f"43=Y|122={self.stamp()}.987654321|", "43=Y|122=0|"])
