"""Which node served last, as the nodes themselves remember it, since NATS can forget.

Each takeover begins a term with a higher number. Nodes keep the latest term on disk, and repeat it in their
heartbeats. The node of that term has every record that was sent. So if the log has lost entries, or may
have, only that node may serve, and only once each node that could have taken over has said that it did not.
"""

import time
from typing import Final

from gateway.clock import SECOND
from gateway.cluster.nats.connection import NatsConnection, UnavailableError
from gateway.cluster.nats.messages import LogEntry, Term
from gateway.cluster.nats.presence import Presence
from gateway.cluster.nats.restart_marker import RestartMarker
from gateway.cluster.standby.node_record import NodeRecord

_FRESH_NS: Final = 3 * SECOND // 2


class Terms:
    def __init__(
        self, node_record: NodeRecord, presence: Presence, connection: NatsConnection, marker: RestartMarker
    ) -> None:
        self.marker = marker
        self.doubt = ""  # why this node did not trust the log, when it last wanted to write to it
        self._node_record = node_record
        self._presence = presence
        self._connection = connection
        self._serial = 0  # the highest that was seen in the latest term
        presence.announce(node_record.term)

    @property
    def latest(self) -> Term:
        for heartbeat in self._presence.others():
            if heartbeat.group == self._presence.group and heartbeat.term is not None:
                self._adopt(heartbeat.term)
        return self._node_record.term

    def next_number(self) -> int:
        """From the clock, so that a node that was started by hand outranks what the others remember."""
        return max(self.latest.number + 1, time.time_ns())

    def continue_alone(self) -> int:
        """Begin a term that NATS has not granted. It outranks only this node's own last one."""
        self._adopt(Term(self._node_record.term.number + 1, self._presence.node, self._node_record.id))
        return self._node_record.term.number

    def note(self, entry: LogEntry) -> None:
        """The log has this entry."""
        self._adopt(Term(entry.term, entry.node, entry.state_id))
        if entry.term == self._node_record.term.number:
            self._serial = max(self._serial, entry.serial)

    def is_behind(self, last: LogEntry | None) -> bool:
        """Whether a log that ends with this entry has lost later ones. The first release wrote no terms."""
        if last is None:
            return self.latest.number > 0
        return last.term > 0 and (last.term, last.serial) < (self.latest.number, self._serial)

    async def may_write(self, is_behind: bool, marker: str | None) -> bool:
        """Whether a compare-and-set write settles who serves. `marker` is that of the log's last entry."""
        doubt = self._why_not_certain()
        if doubt and is_behind:
            doubt = f"NATS has lost the end of its group's log, and {doubt}"
        elif doubt:
            try:
                is_current = marker is None or marker == await self.marker.read()
            except UnavailableError:
                is_current = False
            doubt = "" if is_current else f"NATS may have restarted since the lease was renewed, and {doubt}"
        self.doubt = doubt
        return not doubt

    def _why_not_certain(self) -> str:
        """Empty if the nodes agree that this one served last."""
        latest, presence = self.latest, self._presence
        if latest.state_id != self._node_record.id:
            return f"only node {latest.node}, which served last, is sure to have every record"
        # A heartbeat from before this connection could be older than a takeover that NATS has lost.
        within_ns = min(_FRESH_NS, time.monotonic_ns() - self._connection.connected_ns)
        if serving := presence.partners("serving", within_ns=within_ns):
            return f"node {serving[0]} says that it serves"
        if silent := set(self._node_record.partners) - set(presence.partners(within_ns=within_ns)):
            return f"node {min(silent)}, which may have taken over, is not heard"
        return ""

    def _adopt(self, term: Term) -> None:
        if term.number > self._node_record.term.number:
            self._node_record.save_term(term)
            self._serial = 0
            self._presence.announce(term)
