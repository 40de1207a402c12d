"""A small FIX 4.4 session that shares no code with the gateway's, so that their faults cannot cancel out.

Like QuickFIX, it keeps what arrives beyond a gap, asks for everything from the gap on, and keeps what it
sends while disconnected until it is asked for it.
"""

import re
import time

from tests.recovery.invariants import SECOND, Seen

_MESSAGE = re.compile(rb"8=FIX\.4\.4\x019=(\d+)\x01(.*?\x01)10=(\d{3})\x01")
_SESSION_LEVEL = ("0", "1", "2", "4", "5", "A")


class Peer:
    def __init__(self, world, name, answer=None):
        self.name = name
        self.sent = []
        self.received = []
        self.faults = []
        self.socket = None
        self.is_logged_on = False
        self.after_logon = None  # called once, between its Logon and any ResendRequest
        self._world = world
        self._answer = answer  # an acceptor has one
        self._outbox = []
        self._next_in = 1

    def connected(self, socket):
        self.socket, self._buffer, self._waiting = socket, b"", {}
        if self._answer is None:
            self._put("35=A|98=0|108=30|")

    def disconnected(self):
        self.socket, self.is_logged_on = None, False

    def send(self, text):
        self.sent.append(Seen(self._world.time_ns, text))
        self._put(text, self.is_logged_on)

    def beat(self):
        if self.is_logged_on:
            self._put("35=0|")

    def read(self, data):
        self._buffer += data
        while self.socket and (match := _MESSAGE.match(self._buffer)):
            self._buffer = self._buffer[match.end() :]
            if int(match[1]) != len(match[2]) or sum(match[0][:-7]) % 256 != int(match[3]):
                self.faults.append(f"{self.name} got a garbled message: {match[0]}")
            self._take(Seen(self._world.time_ns, match[2].decode().replace("\x01", "|")))

    def _take(self, message):
        seq = int(message[34])
        self._world.note([f"{self.name} <- {message.text}"])
        if seq < self._next_in:
            if message[43] != "Y":
                self.faults.append(f"{self.name} expected {self._next_in}, and got {message}")
            elif message[35] == "4":
                self._next_in = max(self._next_in, int(message[36]))
            self._catch_up()
            return
        if message[35] == "A":
            if self._answer is not None:
                self._put("35=A|98=0|108=30|")
            self.is_logged_on = True
            after_logon, self.after_logon = self.after_logon, None
            if after_logon:
                after_logon()
        elif message[35] == "2":
            self._resend(int(message[7]), int(message[16]) or len(self._outbox))
        elif message[35] == "5":
            self._next_in += seq == self._next_in
            self._put("35=5|")
            self.socket.close()
            return
        if seq > self._next_in and not self._waiting:
            self._put(f"35=2|7={self._next_in}|16=0|")
        self._waiting[seq] = message
        self._catch_up()

    def _catch_up(self):
        while message := self._waiting.pop(self._next_in, None):
            self._next_in = int(message[36]) if message[35] == "4" else self._next_in + 1
            if message[35] == "1":
                self._put(f"35=0|112={message[112]}|")
            elif message[35] not in _SESSION_LEVEL:
                message.time_ns = self._world.time_ns  # it enters when its turn comes
                self.received.append(message)
                for answer in self._answer(message) if self._answer and message[35] != "3" else ():
                    self.send(answer)
        self._waiting = {seq: message for seq, message in self._waiting.items() if seq > self._next_in}

    def _resend(self, begin, end):
        if end > len(self._outbox) or begin > end:
            self.faults.append(f"{self.name} was asked for {begin} to {end}, which it never sent")
        gap_from = None
        for seq, (text, stamp) in enumerate(self._outbox[begin - 1 : end], begin):
            if text[3] in _SESSION_LEVEL:
                gap_from = gap_from or seq
                continue
            if gap_from:
                self._write(f"35=4|123=Y|36={seq}|", gap_from, stamp)
            self._write(text, seq, stamp)
            gap_from = None
        if gap_from:
            self._write(f"35=4|123=Y|36={end + 1}|", gap_from, self._stamp())

    def _put(self, text, now=True):
        self._outbox.append((text, self._stamp()))
        if now:
            self._write(text, len(self._outbox))

    def _stamp(self):
        return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(self._world.true_wall_ns // SECOND))

    def _write(self, text, seq, first_sent=None):
        again = f"43=Y|122={first_sent}|" if first_sent else ""
        body = f"{text[:5]}34={seq}|49={self.name}|52={self._stamp()}|56=GW|{again}{text[5:]}"
        self._world.note([f"{self.name} -> {body}"])
        data = f"8=FIX.4.4|9={len(body)}|{body}".replace("|", "\x01").encode()
        self.socket.write(b"%b10=%03d\x01" % (data, sum(data) % 256))
