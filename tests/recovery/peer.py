"""A small FIX 4.4 session that shares no code with the gateway's, so that their faults cannot cancel out.

Like QuickFIX, it keeps what arrives beyond a gap, asks for everything from the gap on, and keeps what it
sends while disconnected until it is asked for it. `Trader` and `Exchange` add their ends of the Logon.
"""

import re
import time
from functools import lru_cache

from tests.recovery.invariants import SECOND, Seen

LOGON = "35=A|98=0|108=30|"
RESET_LOGON = f"{LOGON}141=Y|"

_MESSAGE = re.compile(rb"8=FIX\.4\.4\x019=(\d+)\x01(.*?\x01)10=(\d{3})\x01")
_SESSION_LEVEL = ("0", "1", "2", "4", "5", "A")


@lru_cache(maxsize=512)
def _stamp(seconds):
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(seconds))


def with_header(text, fields):
    return f"{text[:5]}{fields}{text[5:]}"


class Peer:
    def __init__(self, world, role, route):
        self.name = f"{role}-{route}"
        self.route = route
        self.sent = []
        self.received = []
        self.faults = []
        self.breaks_ns = []  # when its numbers were lost, set back or reset
        self.socket = None
        self.is_logged_on = False
        self.after_logon = None  # called once, between its Logon and any ResendRequest
        self._world = world
        self._outbox = []
        self._next_in = 1
        self._connections = 0
        self._wants_reset = False

    def connected(self, socket):
        self.socket, self._buffer, self._waiting = socket, b"", {}
        self._connections += 1

    def disconnected(self):
        self.socket, self.is_logged_on = None, False

    def send(self, text, flags="", tail=""):
        """`flags` and `tail` go before and after the body, and are left out of any resend."""
        seq = self._number(text)
        message = self._label(Seen(self._world.time_ns, with_header(text, flags) + tail), seq)
        self.sent.append(message)
        if self.is_logged_on:
            self._write(message.text, seq)
        return message

    def send_last_again(self):
        """Under its own number and unasked, as if in a resend."""
        if self.is_logged_on:
            self._resend(len(self._outbox), len(self._outbox))

    def beat(self):
        if self.is_logged_on:
            self._put("35=0|")

    def read(self, data, written_ns):
        self._buffer += data
        while self.socket and (match := _MESSAGE.match(self._buffer)):
            self._buffer = self._buffer[match.end() :]
            if int(match[1]) != len(match[2]) or sum(match[0][:-7]) % 256 != int(match[3]):
                self.faults.append(f"{self.name} got a garbled message: {match[0]}")
            message = Seen(self._world.time_ns, match[2].decode().replace("\x01", "|"))
            message.written_ns = written_ns
            self._take(message)

    # Misbehaviour

    def lose_numbers(self):
        """As when its store is deleted: it starts from 1, and does not say so."""
        self._vanish()
        self._start_again()

    def reset(self):
        """It asks for a reset at each logon until it gets one."""
        self._vanish()
        self._wants_reset = True

    def stamp(self, later_s=0):
        return _stamp(self._world.true_wall_ns // SECOND + later_s)

    # For each end to fill in

    def _hear_logon(self, logon):
        """Whether to go on with it."""
        raise NotImplementedError

    def _answer_logon(self, logon):
        pass

    def _hear_logout(self, logout):
        pass

    def _hear(self, message):
        pass

    def _copy_flags(self, first_sent):
        return f"43=Y|122={first_sent}|"

    # The session

    def _vanish(self):
        if self.socket is not None:
            self.socket.drop()
            self.disconnected()

    def _start_again(self):
        self.breaks_ns.append(self._world.time_ns)
        self._outbox, self._next_in, self._waiting = [], 1, {}

    def _label(self, message, seq):
        message.route, message.seq = self.route, seq
        message.epoch, message.connection = len(self.breaks_ns), self._connections
        return message

    def _hang_up(self, why):
        self._put(f"35=5|58={why}|")
        self.socket.close()

    def _take(self, message):
        seq, kind = int(message[34]), message[35]
        self._world.note([f"{self.name} <- {message.text}"])
        if kind == "A" and not self._hear_logon(message):
            return
        if seq < self._next_in:
            self._take_old(message)
            return
        if kind == "A":
            self._answer_logon(message)
            self.is_logged_on = True
            after_logon, self.after_logon = self.after_logon, None
            if after_logon:
                after_logon()
        elif kind == "2":
            self._answer_resend_request(message)
        elif kind == "5":
            self._next_in += seq == self._next_in
            self._put("35=5|")
            self.socket.close()
            self._hear_logout(message)
            return
        if seq > self._next_in and not self._waiting:
            self._put(f"35=2|7={self._next_in}|16=0|")
        self._waiting[seq] = message
        self._catch_up()

    def _take_old(self, message):
        if message[43] == "Y":
            if message[35] == "4":
                self._next_in = max(self._next_in, int(message[36]))
            self._catch_up()
        elif self.breaks_ns:
            self._hang_up(f"MsgSeqNum too low, expecting {self._next_in} but received {message[34]}")
        else:
            self.faults.append(f"{self.name} expected {self._next_in}, and got {message}")

    def _catch_up(self):
        while message := self._waiting.pop(self._next_in, None):
            self._label(message, self._next_in)
            self._next_in = int(message[36]) if message[35] == "4" else self._next_in + 1
            if message[35] == "1":
                self._put(f"35=0|112={message[112]}|")
            elif message[35] not in _SESSION_LEVEL:
                message.time_ns = self._world.time_ns  # it enters when its turn comes
                self.received.append(message)
                self._hear(message)
        if self._waiting:
            self._waiting = {seq: message for seq, message in self._waiting.items() if seq > self._next_in}

    def _answer_resend_request(self, request):
        last = len(self._outbox)
        begin, end = int(request[7]), int(request[16]) or last
        if (end > last or begin > end) and not self.breaks_ns:
            self.faults.append(f"{self.name} was asked for {begin} to {end}, which it never sent")
        self._resend(begin, min(end, last))

    def _resend(self, begin, end):
        gap_from = None
        for seq, (text, stamp) in enumerate(self._outbox[begin - 1 : end], begin):
            if text[3] in _SESSION_LEVEL:
                gap_from = gap_from or seq
                continue
            if gap_from:
                self._write(f"35=4|43=Y|122={stamp}|123=Y|36={seq}|", gap_from)
            self._write(with_header(text, self._copy_flags(stamp)), seq)
            gap_from = None
        if gap_from:
            self._write(f"35=4|43=Y|122={self.stamp()}|123=Y|36={end + 1}|", gap_from)

    def _number(self, text):
        self._outbox.append((text, self.stamp()))
        return len(self._outbox)

    def _put(self, text):
        self._write(text, self._number(text))

    def _write(self, text, seq):
        body = with_header(text, f"34={seq}|49={self.name}|52={self.stamp()}|56=GW|")
        self._world.note([f"{self.name} -> {body}"])
        data = f"8=FIX.4.4|9={len(body)}|{body}".replace("|", "\x01").encode()
        self.socket.write(b"%b10=%03d\x01" % (data, sum(data) % 256))
