"""What a Logon must say, ours and the peer's."""

from gateway.clock import Instant
from gateway.fix import msgtypes, tags
from gateway.fix.message import Field, Message
from gateway.fix.settings import SessionSettings
from gateway.fix.store import Numbers
from gateway.fix.timestamps import format_timestamp


def fields(
    settings: SessionSettings,
    numbers: Numbers,
    heartbeat_s: int,
    reset: bool,
    next_expected: bool,
    now: Instant,
) -> list[Field]:
    body = [(tags.ENCRYPT_METHOD, b"0"), (tags.HEART_BT_INT, b"%d" % heartbeat_s)]
    if reset:
        body.append((tags.RESET_SEQ_NUM_FLAG, b"Y"))
    if next_expected:
        body.append((tags.NEXT_EXPECTED_MSG_SEQ_NUM, b"%d" % numbers.next_in))
    if settings.default_appl_ver_id is not None:
        body.append((tags.DEFAULT_APPL_VER_ID, settings.default_appl_ver_id))
    if settings.credentials is not None:
        header = {
            tags.MSG_SEQ_NUM: b"%d" % numbers.next_out,
            tags.SENDER_COMP_ID: settings.sender_comp_id,
            tags.SENDING_TIME: format_timestamp(now.wall_ns),
            tags.LAST_MSG_SEQ_NUM_PROCESSED: b"%d" % (numbers.next_in - 1),
        }
        body += settings.credentials(header | dict(settings.header) | dict(body))
    return body


def find_fault(message: Message, settings: SessionSettings) -> str | None:
    if message.msg_type != msgtypes.LOGON:
        return "the first message must be a Logon"
    if message.layout.begin_string != settings.version.begin_string:
        return f"BeginString must be {settings.version.begin_string.decode()}"
    if message.seq < 1:
        return "MsgSeqNum (34) must be a number from 1"
    if settings.default_appl_ver_id is not None and not message.has(tags.DEFAULT_APPL_VER_ID):
        return "a FIXT.1.1 Logon needs DefaultApplVerID (1137)"
    return None


def find_number_fault(seq: int, peer_expects: int, numbers: Numbers) -> str | None:
    if seq < numbers.next_in:
        return f"MsgSeqNum too low, expecting {numbers.next_in} but received {seq}"
    if peer_expects > numbers.next_out:
        return f"NextExpectedMsgSeqNum too high, expecting {numbers.next_out} but received {peer_expects}"
    return None
