"""Validates single messages with QuickFIX, against our dictionaries or the stock ones that it installs."""

import sys
from functools import cache
from pathlib import Path

import quickfix

from gateway.resources import FIX_SPECS_DIR

STOCK_DIR = Path(sys.prefix) / "share" / "quickfix"
# Dialect: (BeginString, transport dictionary, application dictionary).
DICTIONARIES = {
    "fix42": ("FIX.4.2", "FIX42.xml", "FIX42.xml"),
    "fix44": ("FIX.4.4", "FIX44.xml", "FIX44.xml"),
    "fix50sp2": ("FIXT.1.1", "FIXT11.xml", "FIX50SP2.xml"),
    "ilink2": ("FIX.4.2", "ILINK2.xml", "ILINK2.xml"),
}


@cache
def _load(path):
    return quickfix.DataDictionary(str(path))


def frame(dialect, text):
    """`35=D|11=1|...` as a whole message of the dialect."""
    msg_type, _, rest = text.partition("|")
    body = f"{msg_type}|34=2|49=A|52=20260101-00:00:00|56=B|{rest}".rstrip("|") + "|"
    head = f"8={DICTIONARIES[dialect][0]}|9={len(body)}|{body}".replace("|", "\x01")
    return f"{head}10={sum(head.encode()) % 256:03}\x01"


def validate(dialect, raw, folder=FIX_SPECS_DIR):
    """Raises QuickFIX's own error if a session that uses these dictionaries would reject `raw`."""
    transport, application = (_load(folder / name) for name in DICTIONARIES[dialect][1:])
    if raw.split("\x01")[2][3:] in tuple("012345A"):
        application = transport
    message = quickfix.Message(raw, transport, application, True)
    quickfix.DataDictionary.validate(message, transport, application)
