"""A relay on QuickFIX Python with a file store, no log and no rules: quickfix_relay.py SETTINGS"""

import signal
import sys

import quickfix

TRADER = quickfix.SessionID("FIX.4.4", "GW", "TRADER0")
EXCHANGE = quickfix.SessionID("FIX.4.4", "GW", "EXCH0")


class Relay(quickfix.Application):
    def _ignore(self, *arguments: object) -> None:
        pass

    onCreate = onLogon = onLogout = toAdmin = toApp = fromAdmin = _ignore

    def fromApp(self, message: quickfix.Message, session_id: quickfix.SessionID) -> None:
        is_from_trader = session_id.getTargetCompID().getValue() == "TRADER0"
        quickfix.Session.sendToTarget(quickfix.Message(message), EXCHANGE if is_from_trader else TRADER)


def main() -> None:
    settings = quickfix.SessionSettings(sys.argv[1])
    relay, store = Relay(), quickfix.FileStoreFactory(settings)
    ends = [end(relay, store, settings) for end in (quickfix.SocketInitiator, quickfix.SocketAcceptor)]
    for end in ends:
        end.start()
    signal.pause()


if __name__ == "__main__":
    main()
