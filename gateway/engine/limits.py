"""The bounds on what a peer can make a session wait for, or keep in memory."""

from dataclasses import dataclass

from gateway.clock import SECOND


@dataclass(frozen=True)
class Limits:
    message_bytes: int = 64 * 1024
    pending_logons: int = 512
    logon_timeout_ns: int = 10 * SECOND
    logout_timeout_ns: int = 2 * SECOND
    messages_behind_gap: int = 10_000
    unsent_bytes: int = 16 * 1024 * 1024
    clock_skew_ns: int = 120 * SECOND
