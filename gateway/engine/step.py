"""What the sessions of one engine share, and leave for it to do at the end of a step."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from gateway.clock import NEVER
from gateway.engine.connection import Output
from gateway.engine.store import Store

if TYPE_CHECKING:
    from gateway.fix.session.session import Session

Notify = Callable[[str, str, str], None]  # the session's name (or the peer's address), the event, a detail


class Agenda:
    def __init__(self, store: Store, notify: Notify) -> None:
        self.store = store
        self.notify = notify
        self.touched: list[Session] = []  # those with something to record, in the order of writing
        self.outputs: list[Output] = []
        self.wake_ns = NEVER
