"""One real QuickFIX session in a process of its own, validating everything it receives against fix_specs/.

    with Peer(tmp_path, "fix44", "TRADER", "GW", port) as trader:
        trader.wait_for_logon()
        trader.send("35=R|131=Q1|146=1|55=ESH7")
        trader.expect("35=b|131=Q1")

The child reads pipe-delimited messages from stdin and prints one JSON event a line.
"""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]


class Event(NamedTuple):
    kind: str  # "in", "out", "logon" or "logout"
    mono_ns: int  # the monotonic clock is the machine's, so peers' times can be compared
    text: str

    @property
    def fields(self):
        return [tuple(field.split("=", 1)) for field in self.text.split("|") if "=" in field]

    def all(self, tag):
        return [value for name, value in self.fields if name == str(tag)]

    def get(self, tag):
        return next(iter(self.all(tag)), None)

    def has(self, pattern):
        return all(f"|{field}|" in self.text for field in pattern.split("|") if field)


def transact_time():
    return time.strftime("60=%Y%m%d-%H:%M:%S", time.gmtime())


class Peer:
    """`answer(event)` may return messages to send back. Sequence numbers are kept in `folder`."""

    def __init__(
        self, folder, dialect, sender, target, port, *, accept=False, answer=None, more="", is_stock=False
    ):
        """`more` is further lines of QuickFIX settings. With `is_stock`, it has QuickFIX's dictionaries."""
        self.events = []
        self._answer = answer
        self._changed = threading.Condition()
        self._sending = threading.Lock()
        role = "acceptor" if accept else "initiator"
        arguments = [folder, dialect, sender, target, port, role, more, "stock" if is_stock else "ours"]
        self._process = subprocess.Popen(
            [sys.executable, "-m", "tests.support.quickfix_peer", *map(str, arguments)],
            cwd=ROOT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._reader.join()
        self._process.__exit__(*_)

    def _read(self):
        for line in self._process.stdout:
            event = Event(*json.loads(line))
            with self._changed:
                self.events.append(event)
                self._changed.notify_all()
            if self._answer and event.kind == "in":
                self.send(*self._answer(event) or ())

    def send(self, *messages):
        with self._sending:
            if self._process.poll() is None:
                self._process.stdin.write("".join(f"{message}\n" for message in messages))
                self._process.stdin.flush()

    def received(self, pattern=""):
        return [event for event in self.events if event.kind == "in" and event.has(pattern)]

    def wait_for(self, find, what, timeout_s=20):
        with self._changed:
            found = self._changed.wait_for(find, timeout_s)
        assert found, f"no {what}; the last events:\n" + "\n".join(map(str, self.events[-30:]))
        return found

    def wait_for_logon(self, count=1):
        self.wait_for(lambda: sum(event.kind == "logon" for event in self.events) >= count, "logon")

    def expect(self, pattern, timeout_s=20):
        """The first message received, now or earlier, that has every field of `pattern`."""
        return self.wait_for(lambda: self.received(pattern), pattern, timeout_s)[0]

    def complaints(self, of_gaps=True):
        """What QuickFIX sent about messages that it found invalid, or dropped as garbled."""
        kinds = ("2", "3", "j") if of_gaps else ("3", "j")
        return [event.text for event in self.events if event.kind == "out" and event.get(35) in kinds]


def serve(folder, dialect, sender, target, port, role, more, dictionaries):
    import quickfix as fix

    from gateway.resources import FIX_SPECS_DIR
    from tests.support.quickfix_dictionary import DICTIONARIES, STOCK_DIR

    def emit(kind, message=None):
        text = message.toString().replace("\x01", "|") if message else ""
        sys.stdout.write(json.dumps([kind, time.monotonic_ns(), text]) + "\n")
        sys.stdout.flush()

    class Application(fix.Application):
        def onCreate(self, session):
            pass

        def onLogon(self, session):
            emit("logon")

        def onLogout(self, session):
            emit("logout")

        def fromApp(self, message, session):
            emit("in", message)

        def toApp(self, message, session):
            emit("out", message)

        fromAdmin, toAdmin = fromApp, toApp

    begin_string, *names = DICTIONARIES[dialect]
    transport, application = (
        (STOCK_DIR if dictionaries == "stock" else FIX_SPECS_DIR) / name for name in names
    )
    path = Path(folder) / f"quickfix-{sender}.cfg"
    path.write_text(
        f"[DEFAULT]\nConnectionType={role}\nReconnectInterval=1\nFileStorePath={folder}/quickfix\n"
        f"[SESSION]\nBeginString={begin_string}\nDefaultApplVerID=FIX.5.0SP2\n"
        f"SenderCompID={sender}\nTargetCompID={target}\nHeartBtInt=30\nNonStopSession=Y\nSocketNodelay=Y\n"
        f"SocketConnectHost=127.0.0.1\nSocketConnectPort={port}\nSocketAcceptPort={port}\n"
        f"DataDictionary={transport}\nTransportDataDictionary={transport}\nAppDataDictionary={application}\n"
        f"{more}\n"
    )
    settings, callbacks = fix.SessionSettings(str(path)), Application()
    store = fix.FileStoreFactory(settings)
    engine = (fix.SocketAcceptor if role == "acceptor" else fix.SocketInitiator)(callbacks, store, settings)
    # Ours tell the groups of what is sent, as an order system's code would. FIX 4.2 has no 35=s of its own.
    groups = [fix.DataDictionary(str(FIX_SPECS_DIR / name)) for name in names]
    engine.start()
    for line in sys.stdin:
        raw = f"8={begin_string}|9=0|{line.strip().rstrip('|')}|10=000|".replace("|", "\x01")
        fix.Session.sendToTarget(
            fix.Message(raw, *groups, False), fix.SessionID(begin_string, sender, target)
        )
    os._exit(0)  # QuickFIX's objects crash when the interpreter frees them in its own order


if __name__ == "__main__":
    serve(*sys.argv[1:])
