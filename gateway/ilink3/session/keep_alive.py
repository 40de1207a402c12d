"""When to send a Sequence, and when a silent peer is to be warned or given up."""


class KeepAlive:
    def __init__(self) -> None:
        self.interval_ns = 0
        self.last_sent_ns = 0
        self.last_heard_ns = 0
        self._warned_of_ns = -1  # the `last_heard_ns` after which the peer has been warned

    def start(self, interval_ns: int, now_ns: int) -> None:
        self.interval_ns = interval_ns
        self.last_sent_ns = self.last_heard_ns = now_ns
        self._warned_of_ns = -1

    def send_ns(self) -> int:
        """A little early, so that the Sequence arrives before the peer's interval lapses."""
        return self.last_sent_ns + self.interval_ns * 9 // 10

    def give_up_ns(self) -> int:
        return self.last_heard_ns + 2 * self.interval_ns

    def take_warning(self, now_ns: int) -> bool:
        """True once in each silence of a whole interval."""
        if self._warned_of_ns == self.last_heard_ns or now_ns < self.last_heard_ns + self.interval_ns:
            return False
        self._warned_of_ns = self.last_heard_ns
        return True

    def wake_ns(self) -> int:
        is_warned = self._warned_of_ns == self.last_heard_ns
        return min(self.send_ns(), self.give_up_ns() if is_warned else self.last_heard_ns + self.interval_ns)
