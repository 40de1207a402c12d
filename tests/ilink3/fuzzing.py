"""What must hold for any bytes at all. The seeded test and the atheris harness share it."""

import json
import random

from gateway.ilink3.wire import FrameError, Framer, decode, parse, verify
from tests.ilink3.samples import every_frame

SEEDS = every_frame(random.Random(0))


def read_all(chunks, keep_unknown=False):
    """Each message and each error, up to the first fatal one."""
    framer, found = Framer(keep_unknown=keep_unknown), []
    for chunk in chunks:
        framer.feed(chunk)
        while True:
            try:
                message = framer.next()
            except FrameError as error:
                found.append(error)
                if error.is_fatal:
                    return found
            else:
                if message is None:
                    break
                found.append(message)
    return found


def check(data):
    keep_unknown, step = len(data) % 2 == 1, 1 + len(data) % 23
    found = read_all([data], keep_unknown)
    in_chunks = read_all([data[at : at + step] for at in range(0, len(data), step)], keep_unknown)
    assert [(repr(it), it.raw) for it in found] == [(repr(it), it.raw) for it in in_chunks]
    at = 0
    for it in found:
        if not isinstance(it, FrameError):
            assert it.raw == data[at : at + len(it.raw)]
            _use(it)
        at += len(it.raw)
    return found


def _use(message):
    plain = json.dumps(decode(message))
    assert json.dumps(decode(parse(message.masked(), True))) == plain
    assert not verify(message, b"no frame here was signed with this key")
    if message.is_business:
        copy = parse(message.restamped(7), True)
        assert copy.values() == message.values() | {"SeqNum": 7}
