"""The trader of the simulation: an order system that resets, loses its numbers and repeats itself."""

from tests.recovery.peer import LOGON, RESET_LOGON, Peer, with_header


class Trader(Peer):
    def __init__(self, world, route):
        super().__init__(world, "TRADER", route)
        self._is_lost = False  # from the loss of its numbers to its next logon

    def connected(self, socket):
        super().connected(socket)
        if self._wants_reset:
            self._start_again()
        self._put(RESET_LOGON if self._wants_reset else LOGON)

    def send(self, text, flags="", tail=""):
        # Under a number that the gateway has already passed, a request would never be seen.
        return None if self._is_lost else super().send(text, flags, tail)

    def lose_numbers(self):
        super().lose_numbers()
        self._is_lost = True

    def repeat(self, text):
        """Sends a request again, flagged. A cross is repeated only if it has filled, rests or is held."""
        asked = next((it for it in self.sent if it.text == text), None)
        if asked is None:
            return
        statuses = [it[39] for it in self.received if it[35] == "8" and it[11] in asked.ids]
        if "8" in statuses or "4" in statuses or (asked.is_cross and not statuses):
            return
        self._world.tally["repeat of a filled cross"] += asked.is_cross and "2" in statuses
        # Only 97 survives in a resend, so a copy with 43 is sent under a new number just while it can leave.
        if self.is_logged_on and self._world.random.random() < 0.3:
            self.send(text, self._copy_flags(self.stamp()))
        else:
            self.send(with_header(text, "97=Y|"))

    def send_malformed(self, text):
        """With a header that the gateway forgives an exchange, but not a trader."""
        flags, tail = self._world.random.choice(
            [("", "50=DESK|"), ("43=Y|", ""), (self._copy_flags(self.stamp(later_s=2)), "")]
        )
        if message := self.send(text, flags, tail):
            message.is_malformed = True

    def _hear_logon(self, logon):
        self._wants_reset = self._is_lost = False
        return True

    def _hear_logout(self, logout):
        """Once lost, it either gives in and resets, or redials until its numbers have caught up."""
        if self._is_lost and self._world.random.random() < 0.3:
            self._wants_reset = True
