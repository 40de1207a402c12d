"""The gateway's machine, simulated: a process around the real Gateway, and its sockets.

It does what `proxy.shell` and `proxy.link` do, on a virtual clock. Bytes that have left the machine arrive
within the gateway's margin or never; the gateway promises nothing for a network that is slower than that.
"""

import heapq
import itertools
from collections import Counter, deque
from functools import partial
from random import Random

from gateway.clock import MILLISECOND, NEVER, SECOND, Instant
from gateway.errors import InputError
from gateway.fix.session.listener import FixListener
from gateway.proxy.gateway import Gateway, open_journal
from tests.journal.support import Crash, MemoryDisk, at_call

_FRIDAY_MORNING_NS = 1_800_028_800 * SECOND  # 10:00 in Chicago, well inside every trading session
TROUBLE_NS = 45 * SECOND  # traffic and faults begin within this time
LONGEST_NS = 40 * SECOND  # of a fault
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
        self._world.split_count += cut > 0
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
                engine.dialled(session, "", now)
                if session
                else engine.accept(self._world.listener(engine), "", now)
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
            self._world.unwritten_count += bool(self._outputs)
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
            if len(self._inputs) % 4:  # as in the shell, what is ready together shares a journal write
                engine.end_step(now)
                return True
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


class Timeline:
    """Actions that are planned for later, and the chances that a seed decides."""

    def __init__(self, seed):
        self.random = Random(seed)
        self.time_ns = 0
        self.tally = Counter()
        self._events = []
        self._order = itertools.count()

    def after(self, delay_ns, action):
        heapq.heappush(self._events, (self.time_ns + delay_ns, next(self._order), action))

    def at(self, time_s, action):
        self.after(int(time_s * SECOND) - self.time_ns, action)

    def some_time(self, most_ns):
        """Mostly short, now and then near the most."""
        return int(most_ns * self.random.random() ** 3)

    def run_until(self, time_ns):
        while self._events[0][0] < time_ns:
            self.time_ns, _, action = heapq.heappop(self._events)
            action()


class Machine(Timeline):
    """The disk and the process. A subclass adds `config`, `reference`, `fsync` and the peers."""

    listener = FixListener

    def __init__(self, seed):
        super().__init__(seed)
        self.booted_ns = -SECOND
        self.wall_error_ns = 0
        self.split_count = 0  # of writes that reached the gateway in two pieces
        self.unwritten_count = 0  # of deaths between a commit and its sends
        self.disk = MemoryDisk()
        self.story = []
        self._is_power_cut = False

    @property
    def true_wall_ns(self):
        return _FRIDAY_MORNING_NS + self.time_ns

    def strikes(self, habit):
        chance = getattr(self.habits, habit)
        if chance and self.random.random() < chance:
            self.tally[habit] += 1
            return True
        return False

    def bury(self):
        if self._is_power_cut:
            self.disk.cut_power(keep=self.random.random(), zeros=self.random.random() < 0.5)
            self.booted_ns = self.time_ns - self.random.randrange(1, 100 * SECOND)
        self._is_power_cut = False
        self.disk.kill()
        self.note(["the process is gone"])
        self.after(100 * MILLISECOND + self.some_time(8 * SECOND), self._start)

    def _start(self):
        if self.random.random() < 0.1 and self.time_ns < TROUBLE_NS:
            self.disk.trouble = at_call(self.random.randrange(8), Crash())
        self.process = Process(self)
        if self.process.is_alive:
            self.tally["torn tail"] += any("torn" in warning for warning in self.process.journal.warnings)

    def _strike(self, fault):
        if self.process.is_alive:
            self.tally[fault.__name__] += 1
            self.note([fault.__name__])
            fault(self)

    # The faults

    def kill(self):
        self.process.die()

    def stop(self):
        self.process.stop()

    def crash_at_a_disk_call(self):
        self.disk.tear = self.random.choice([0, 1, self.random.random()])
        self.disk.trouble = at_call(self.random.randrange(6), Crash())

    def crash_before_a_send(self):
        self.process.at_next_send = self.process.die

    def cut_power(self):
        self._is_power_cut = self.fsync  # without it, the journal does not promise to survive one
        self.crash_at_a_disk_call()

    def fill_disk(self):
        self.disk.room = self.random.randrange(600)
        self.after(self.some_time(LONGEST_NS), lambda: setattr(self.disk, "room", None))

    def freeze(self):
        self.process.freeze(self.some_time(LONGEST_NS))

    def freeze_before_a_send(self):
        self.process.at_next_send = self.freeze
