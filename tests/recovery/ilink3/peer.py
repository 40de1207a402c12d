"""What the scripted trader and exchange share. They use the gateway's codec, and none of its sessions."""

from functools import lru_cache

from gateway.clock import SECOND
from gateway.ilink3.wire import Framer, templates
from tests.support import binary_rig

frame = lru_cache(20_000)(binary_rig.frame)  # seeds repeat most frames, and encoding one is slow


class Peer:
    """`world` gives the clock, the chances and the tally. A socket calls `read` and `disconnected`."""

    name = ""

    def __init__(self, world):
        self.world = world
        self.socket = None
        self.state = "down"
        self.uuid = 0
        self.faults = []  # the gateway's breaches of the session protocol
        self.interval_ns = 10 * SECOND
        self._framer = Framer()
        self._last_sent_ns = self._last_heard_ns = 0

    @property
    def is_up(self):
        return self.state == "established"

    def connected(self, socket):
        self.socket, self._framer, self.state = socket, Framer(), "connected"
        self._last_heard_ns = self.world.time_ns

    def disconnected(self):
        self.socket, self.state = None, "down"

    def close(self):
        if self.socket is not None:
            self.socket.close()

    def drop(self):
        """Whatever is in flight is lost."""
        if self.socket is not None:
            self.socket.drop()
            self.disconnected()

    def read(self, data, written_ns=0):
        socket = self.socket
        self._last_heard_ns = self.world.time_ns
        self._framer.feed(data)
        while self.socket is socket and (message := self._framer.next()) is not None:
            self.world.note([(self.name, message)])
            if message.is_business:
                self.on_business(message)
            else:
                self.on_session(message)

    def write(self, data):
        if self.socket is not None:
            self._last_sent_ns = self.world.time_ns
            self.socket.write(data)

    def say(self, template, **values):
        self.write(frame(template, **{"UUID": self.uuid} | values))

    def say_sequence(self):
        self.say(templates.SEQUENCE, NextSeqNo=self.next_out)

    def keep_alive(self):
        """To be called several times in each interval."""
        now_ns = self.world.time_ns
        if self.socket is not None and now_ns - self._last_heard_ns > 2 * self.interval_ns:
            self.close()
        elif self.is_up and now_ns - self._last_sent_ns > self.interval_ns * 2 // 3:
            self.say_sequence()
