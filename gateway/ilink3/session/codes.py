"""The error codes that the sessions send or act on. Each kind of message has its own list."""

from typing import Final

# Terminate
FINISHED: Final = 0
UNNEGOTIATED: Final = 2
NOT_ESTABLISHED: Final = 3
ALREADY_NEGOTIATED: Final = 4
ALREADY_ESTABLISHED: Final = 6
INVALID_NEXT_SEQ_NO: Final = 10
INVALID_MSG_SEQ_NO: Final = 11
INVALID_UUID: Final = 13
INVALID_SOFH: Final = 18
DECODING_ERROR: Final = 19
KEEP_ALIVE_INTERVAL_LAPSED: Final = 20
OTHER: Final = 23

# NegotiationReject and EstablishmentReject
HMAC_NOT_AUTHENTICATED: Final = 0
LOGON_INVALID_UUID: Final = 2
INVALID_TIMESTAMP: Final = 3
SESSION_BLOCKED: Final = 10
INVALID_KEEP_ALIVE_INTERVAL: Final = 11

# RetransmitReject
OUT_OF_RANGE: Final = 0
RETRANSMIT_INVALID_UUID: Final = 1
REQUEST_LIMIT_EXCEEDED: Final = 4

# BusinessReject
UNSUPPORTED_MESSAGE_TYPE: Final = 3
COULD_NOT_BE_DECODED: Final = 109

_REASON_CHARACTERS: Final = 48


def error_fields(code: int, reason: str) -> dict[str, object]:
    """The ErrorCodes and Reason of a Terminate or a session reject."""
    return {"ErrorCodes": code, "Reason": printable(reason)[:_REASON_CHARACTERS]}


def printable(text: str) -> str:
    return "".join([character if " " <= character <= "~" else "?" for character in text])
