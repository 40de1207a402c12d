"""While there is a standby, output waits here until its journal record is in the group's log."""

import time
from collections import deque
from typing import Final, NamedTuple

from gateway.clock import NEVER
from gateway.engine.connection import Output
from gateway.proxy.service import Service

_FULL_BYTES: Final = 2 * 1024 * 1024


class _Step(NamedTuple):
    record: int  # the journal record that must be replicated first
    outputs: list[Output]
    after_ns: int  # the step began after this time


class OutputGate:
    def __init__(self, service: Service) -> None:
        self.lease_ends_ns = 0
        self.waiting_bytes = 0  # of journal that is not in the log
        self._service = service
        self._shell = service.shell
        self._journal = service.gateway.journal
        self._steps: deque[_Step] = deque()
        self._replicated = 0
        self._last_step_ns = 0

    @property
    def is_in_use(self) -> bool:
        return self._shell.gate is not None

    def may_send(self) -> bool:
        return not self.is_in_use or time.monotonic_ns() < self.lease_ends_ns

    @property
    def last_record(self) -> int:
        return self._journal.last

    def is_replicated(self, record: int) -> bool:
        return not self.is_in_use or record <= self._replicated

    def install(self) -> None:
        """From here on, the shell hands its output to the gate."""
        self._shell.gate = self._hold
        self._service.gateway.guard.shared.wait_for_replication(self._oldest_ns)

    def remove(self) -> None:
        """Only once the log says that no standby may take over."""
        self._shell.gate = None
        self._service.gateway.guard.shared.wait_for_replication(None)
        self.waiting_bytes = 0
        self.release(NEVER)
        self._replicated = 0

    def shut(self) -> None:
        """Nothing more is ever sent."""
        self.install()
        self.lease_ends_ns = 0

    def add_waiting(self, more_bytes: int) -> None:
        self.waiting_bytes += more_bytes
        if self.waiting_bytes > _FULL_BYTES:
            self._shell.is_gate_full = True

    def release(self, replicated: int) -> None:
        """Send the output of every record up to this one."""
        self._replicated = replicated
        self._deliver()
        if self._shell.is_gate_full and self.waiting_bytes <= _FULL_BYTES:
            self._shell.is_gate_full = False
            self._service.step(lambda now: None)  # reading starts again at the end of a step

    def _hold(self, outputs: list[Output]) -> None:
        after_ns, self._last_step_ns = self._last_step_ns, time.monotonic_ns()
        if outputs:
            self._steps.append(_Step(self._journal.last, outputs, after_ns))
            if self._shell.is_gate_full:  # pausing reads would not slow a resend, but a backlog does
                for output in outputs:
                    output.connection.backlog_bytes += len(output.data)
            self._deliver()

    def _deliver(self) -> None:
        steps = self._steps
        while steps and steps[0].record <= self._replicated:
            outputs = steps[0].outputs
            while outputs:
                if not self.may_send():  # before each write, since the process may freeze at any point
                    return
                self._shell.deliver([outputs.pop(0)])
            steps.popleft()

    def _oldest_ns(self) -> int:
        return self._steps[0].after_ns if self._steps else NEVER
