"""Which address an initiator dials next, and after what pause."""

from collections.abc import Sequence
from typing import Final

# Venues lock an account after a few refused Logons, so the pause after one grows beyond the usual limit.
_FIRST_REFUSAL_PAUSE_S: Final = 1.0
_LONGEST_REFUSAL_PAUSE_S: Final = 60.0


class Backoff:
    """Tries each address in turn, with a pause that doubles after each round."""

    def __init__(self, addresses: Sequence[tuple[str, int]], least_s: float, most_s: float) -> None:
        self._addresses = addresses
        self._least_s = least_s
        self._most_s = max(least_s, most_s)
        self._pause_s = least_s
        self._refusal_pause_s = 0.0
        self._was_refused = False  # in this round
        self._index = 0

    @property
    def address(self) -> tuple[str, int]:
        return self._addresses[self._index]

    def advance(self, was_steady: bool, was_logged_on: bool = False, was_refused: bool = False) -> float:
        """Move on after a try, and return the pause before the next.

        A logon ends the round, so the primary is the first to be tried after any drop.
        """
        if was_steady:
            self._pause_s, self._refusal_pause_s, self._was_refused = self._least_s, 0.0, False
        self._was_refused = self._was_refused or was_refused
        self._index = 0 if was_steady or was_logged_on else (self._index + 1) % len(self._addresses)
        if self._index:
            return 0.0
        pause_s, self._pause_s = self._pause_s, min(self._pause_s * 2, self._most_s)
        if not self._was_refused:
            return pause_s
        self._was_refused = False
        doubled_s = 2 * self._refusal_pause_s or min(_FIRST_REFUSAL_PAUSE_S, self._most_s)
        self._refusal_pause_s = min(doubled_s, _LONGEST_REFUSAL_PAUSE_S)
        return max(pause_s, self._refusal_pause_s)
