"""The gateway's machine, simulated: a process around the real Gateway, and its sockets.

It does what `proxy.shell` and `proxy.link` do, on a virtual clock. Bytes that have left the machine arrive
within the gateway's margin or never; the gateway promises nothing for a network that is slower than that.
"""

from collections import deque
from functools import partial

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.errors import InputError
from gateway.fix.session.listener import FixListener
from gateway.proxy.gateway import Gateway, open_journal
from tests.journal.support import Crash

_LATENCY_NS = 20 * MILLISECOND


class Socket:
    """One TCP connection. A peer calls `write` and `close`; the process calls `send` and `cut`."""

    def __init__(self, world, process, peer):
        self.connection = None
        self._world, self._process, self._peer = world, process, peer
        self._unsent = {}  # with the time at which the gateway made each
        self._blocked_until_ns = 0
        self._inbound_ns = self._outbound_ns = 0
        self._is_broken = False  # what is in flight is lost
        self._is_closed = False  # at the gateway's end

    def write(self, data):
        self._inbound(self._arrive, data, split=True)

    def close(self):
        self._peer_notices()
        self._inbound(lambda _: self._gateway_notices(), b"")

    def send(self, output, written_ns):
        world = self._world
        if self._is_closed:
            return
        if self._process.now().mono_ns > output.deadline_ns:
            self.cut()
            return
        self._unsent[output] = written_ns
        if world.time_ns >= self._blocked_until_ns:
            self._drain()
            return
        if world.random.random() < 0.5:  # else the kernel has taken it, and the gateway is none the wiser
            self.connection.backlog_bytes += len(output.data)
        if output.close:
            self.cut()
        elif output.deadline_ns != NEVER:
            left_ns = output.deadline_ns - self._process.now().mono_ns
            world.after(left_ns, lambda: output in self._unsent and self.cut())

    def cut(self):
        """The gateway's end goes. What has left the machine still arrives."""
        self._unsent.clear()
        if not self._is_closed:
            self._is_closed = True
            self._outbound(lambda _: self._peer_notices(), b"")
            self._gateway_notices()

    def drop(self):
        """The network fails, and each end finds out in its own time."""
        self._is_broken = True
        for notice in (self._peer_notices, self._gateway_notices):
            self._world.after(self._world.some_time(3 * SECOND), notice)

    def stall_inbound(self, duration_ns):
        self._inbound_ns = max(self._inbound_ns, self._world.time_ns + duration_ns)

    def stall_outbound(self, duration_ns):
        self._blocked_until_ns = self._world.time_ns + duration_ns
        self._world.after(duration_ns, self._drain)

    def _drain(self):
        if self._world.time_ns >= self._blocked_until_ns and self._unsent:
            unsent, self._unsent = self._unsent, {}
            self.connection.backlog_bytes = 0
            for output, written_ns in unsent.items():
                self._outbound(partial(self._reach_peer, written_ns), output.data)
                if output.close:
                    self.cut()

    def _inbound(self, then, data, split=False):
        random = self._world.random
        cut = random.randrange(len(data)) if split and random.random() < 0.2 else 0
        for piece in (data[:cut], data[cut:]) if cut else (data,):
            self._inbound_ns = self._travel(self._inbound_ns, then, piece)

    def _outbound(self, then, data):
        self._outbound_ns = self._travel(self._outbound_ns, then, data)

    def _travel(self, not_before_ns, then, data):
        world = self._world
        delay_ns = max(not_before_ns - world.time_ns, world.some_time(_LATENCY_NS))
        world.after(delay_ns, lambda: self._is_broken or then(data))
        return world.time_ns + delay_ns

    def _arrive(self, data):
        self._process.give(lambda engine, now: self._is_closed or engine.receive(self.connection, data, now))

    def _reach_peer(self, written_ns, data):
        if self._peer.socket is self:
            self._peer.read(data, written_ns)

    def _peer_notices(self):
        if self._peer.socket is self:
            self._peer.disconnected()

    def _gateway_notices(self):
        def lose(engine, now):
            self._is_closed = True
            self._unsent.clear()
            engine.lost(self.connection, "the connection closed", now)

        self._process.give(lose)


class Process:
    """One run of the gateway, from start to death."""

    def __init__(self, world):
        self.is_alive = True
        self.sockets = []
        self.frozen_until_ns = 0
        self.at_next_send = None  # something that goes wrong between a commit and one of its sends
        self._world = world
        self._inputs = deque()
        self._outputs = deque()
        self._timer_ns = NEVER
        self._is_running = False
        self.journal = None
        try:
            self.journal = open_journal(world.config, self.now(), f"boot {world.booted_ns}", world.disk)
        except (Crash, InputError) as error:
            if isinstance(error, InputError) and "no space left" not in str(error):
                raise
            self.die()
            return
        self.gateway = Gateway(world.config, world.reference, self.journal, self.now())
        self.give(lambda engine, now: None)

    @property
    def is_responsive(self):
        is_awake = self.is_alive and self.frozen_until_ns <= self._world.time_ns
        return is_awake and not (self._inputs or self.gateway.engine.stall)

    def now(self):
        world = self._world
        return Instant(world.time_ns - world.booted_ns, world.true_wall_ns + world.wall_error_ns)

    def connect(self, peer, session_name=None):
        """With a session's name, the gateway dials."""
        engine = self.gateway.engine
        session = self.gateway.sessions.get(session_name)
        if session and (session.connection or self._inputs or not engine.may_dial(session, self.now())):
            return
        if self.frozen_until_ns > self._world.time_ns or engine.stall:
            return
        socket = Socket(self._world, self, peer)

        def opened(engine, now):
            socket.connection = (
                engine.dialled(session, "", now) if session else engine.accept(FixListener(engine), "", now)
            )
            socket.connection.handle = socket

        self.sockets.append(socket)
        peer.connected(socket)
        self.give(opened)

    def give(self, action):
        if self.is_alive:
            self._inputs.append(action)
            self._run()

    def freeze(self, duration_ns):
        self.frozen_until_ns = self._world.time_ns + duration_ns
        self._world.after(duration_ns, self._run)

    def stop(self):
        def begin(engine, now):
            self.gateway.stop(now)
            engine.stop("stopping", now)
            self._world.after(2 * SECOND, self.die)

        self.give(begin)

    def die(self):
        if self.is_alive:
            self.is_alive = False
            for socket in self.sockets:
                socket.cut()
            self._world.bury()

    def _run(self):
        if self._is_running:
            return
        self._is_running = True
        try:
            while self.is_alive and self._world.time_ns >= self.frozen_until_ns and self._step():
                pass
        except Crash:
            self.die()
        finally:
            self._is_running = False

    def _step(self):
        engine, now = self.gateway.engine, self.now()
        if self._outputs:
            mishap, self.at_next_send = self.at_next_send, None
            if mishap is not None and self._world.random.random() < 0.5:
                mishap()
            else:
                self.at_next_send = mishap
                output, written_ns = self._outputs.popleft()
                output.connection.handle.send(output, written_ns)
            return True
        if now.mono_ns >= engine.wake_ns:
            engine.tick(now)
        elif self._inputs and engine.stall is None:
            self._inputs.popleft()(engine, now)
        else:
            self._arm(engine.wake_ns, now)
            return False
        self._outputs += [(output, self._world.time_ns) for output in engine.collect(now)]
        self._world.note(self.gateway.take_news())
        return True

    def _arm(self, wake_ns, now):
        def wake():
            if self._timer_ns == wake_ns:
                self._timer_ns = NEVER
                self._run()

        if wake_ns < self._timer_ns:
            self._timer_ns = wake_ns
            self._world.after(wake_ns - now.mono_ns + self._world.some_time(MILLISECOND), wake)
