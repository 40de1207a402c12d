"""Checking the peer's Logon, and composing ours."""

from gateway.clock import Instant
from gateway.engine.store import Numbers
from gateway.fix.session.checks import Checks
from gateway.fix.session.settings import SessionSettings
from gateway.fix.wire import msgtypes, tags
from gateway.fix.wire.codec import Value
from gateway.fix.wire.message import Message
from gateway.fix.wire.timestamps import format_timestamp


def logon_fault(settings: SessionSettings, checks: Checks, message: Message, now: Instant) -> str | None:
    """Why this is no Logon that the session can take, whatever its numbers."""
    if message.msg_type != msgtypes.LOGON:
        return "the first message must be a Logon"
    if message.begin_string != settings.version.begin_string:
        return f"BeginString must be {settings.version.begin_string.decode()}"
    if (fault := checks.fatal_fault(message, now) or checks.fault(message)) is not None:
        return str(fault)
    if message.seq < 1:
        return "MsgSeqNum (34) must be a number from 1"
    version = settings.default_appl_ver_id
    if version is not None and message.get(tags.DEFAULT_APPL_VER_ID) != version:
        return f"DefaultApplVerID (1137) must be {version.decode()}"
    return None


def logon_fields(
    settings: SessionSettings,
    numbers: Numbers,
    heartbeat_s: int,
    reset: bool,
    next_expected: bool,
    now: Instant,
) -> list[tuple[int, Value]]:
    """For a Logon that will take the next number. `reset` adds 141=Y, and `next_expected` adds 789."""
    body = [(tags.ENCRYPT_METHOD, b"0"), (tags.HEART_BT_INT, b"%d" % heartbeat_s)]
    if reset:
        body.append((tags.RESET_SEQ_NUM_FLAG, b"Y"))
    if next_expected:
        body.append((tags.NEXT_EXPECTED_MSG_SEQ_NUM, b"%d" % numbers.next_in))
    if settings.default_appl_ver_id is not None:
        body.append((tags.DEFAULT_APPL_VER_ID, settings.default_appl_ver_id))
    in_header = settings.version.header_tags
    body = [it for it in settings.logon_fields if it[0] in in_header] + body
    body += [it for it in settings.logon_fields if it[0] not in in_header]
    if settings.credentials is not None:
        header = {
            tags.MSG_SEQ_NUM: b"%d" % numbers.next_out,
            tags.SENDER_COMP_ID: settings.sender_comp_id,
            tags.SENDING_TIME: format_timestamp(now.wall_ns),
            tags.LAST_MSG_SEQ_NUM_PROCESSED: b"%d" % (numbers.next_in - 1),
        }
        body += settings.credentials(header | dict(settings.header) | dict(body))
    return list(body)
