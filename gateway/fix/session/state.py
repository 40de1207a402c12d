"""The states of a session, and what moves it between them.

state          Logon            Logout                 silence                   anything else
DISCONNECTED   reply, ACTIVE    -                      -                         -
LOGON_SENT     ACTIVE           DISCONNECTED           DISCONNECTED              DISCONNECTED
ACTIVE         reset if 141=Y   reply, DISCONNECTED    test, then DISCONNECTED   in sequence
LOGOUT_SENT    -                DISCONNECTED           DISCONNECTED              in sequence
"""

from enum import Enum


class State(Enum):
    DISCONNECTED = "disconnected"
    LOGON_SENT = "logon_sent"
    ACTIVE = "active"
    LOGOUT_SENT = "logout_sent"
