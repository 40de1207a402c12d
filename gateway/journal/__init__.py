"""One journal: the resend store, the gateway's memory across restarts, and the audit trail.

    format, seal   the bytes                    store    Journal, which the gateway writes to
    disk           file access                  reader   records in order, for replay, MQTT and export
    segments       checked reading of one file  verify   the whole chain
    writer         appending, crash recovery    replica  a standby's copy
    state, resend  what the records add up to, and finding a sent message again

It stores the bytes of any wire protocol. A fact is a key and a value that outlive a restart, such as a held
cross or a session's UUID. An event is a JSON object for readers. docs/journal.md has the guarantees
and the format.
"""

from gateway.journal.format import DamageError, SessionTraffic
from gateway.journal.reader import Event, Reader, Record, find_journal
from gateway.journal.replica import Batch, ChainError, Replica, read_batches
from gateway.journal.store import Journal
from gateway.journal.verify import verify

__all__ = [
    "Batch",
    "ChainError",
    "DamageError",
    "Event",
    "Journal",
    "Reader",
    "Record",
    "Replica",
    "SessionTraffic",
    "find_journal",
    "read_batches",
    "verify",
]
