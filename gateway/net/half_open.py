"""Frees a session that the peer still holds on a connection which this end has reset.

A reset is sent once, so a network fault can lose it. The peer then turns each new Logon away until its next
heartbeat. A SYN from the old port makes TCP reset the old connection at once (RFC 9293, 3.5.1).
"""

_Address = tuple[str, int]


class HalfOpen:
    def __init__(self) -> None:
        self._peer: _Address | None = None
        self._source: _Address | None = None  # this end of the last session, if it was reset
        self._is_suspected = False

    def session_ended(self, peer: _Address, reset_source: _Address | None) -> None:
        self._peer, self._source, self._is_suspected = peer, reset_source, False

    def turned_away(self, peer: _Address) -> bool:
        """A connection ended without a logon. Returns whether the next one there may do better."""
        if peer != self._peer or self._source is None:
            return False
        self._is_suspected = True
        return True

    def take_source(self, peer: _Address) -> _Address | None:
        """Where to dial from. The old port is tried only once, since a firewall may drop such a SYN."""
        if peer != self._peer or not self._is_suspected:
            return None
        source = self._source
        self.session_ended(peer, None)
        return source
