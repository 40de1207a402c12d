"""What the fuzzer does with each input. Only the errors that users are meant to see may come out."""

import contextlib

from gateway.errors import InputError
from gateway.journal import ChainError, Reader, Replica, read_batches, verify
from gateway.journal.format import FIRST_DIGEST, FORMAT, MAGIC, RECORD_HEADER, SEGMENT_HEADER
from gateway.journal.head import Head
from gateway.journal.seal import seal
from tests.journal.support import EXCHANGE, START, TRADER, MemoryDisk, Run, segments

NAME = "0000000000000001.journal"
BETWEEN_RECORDS, BETWEEN_SECTIONS = b"\xc1R", b"\xc1S"  # MessagePack leaves 0xc1 unused


def seeds():
    disk = MemoryDisk()
    run = Run(disk).steps(2).steps(1, TRADER)
    run.journal.set_fact("rfq", b"1")
    run.journal.add_event("decision", {"verdict": "held"})
    run.reset()
    run.steps(1).close()
    (name,) = segments(disk)
    data = bytes(disk.files[name].data)
    starts = [record.offset for record in Reader(disk.path(), disk=disk)]
    bodies = []
    for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
        array = data[start + RECORD_HEADER.size : end - 16]
        bodies.append(BETWEEN_SECTIONS * (int.from_bytes(array[1:5]) - 1) + array[5:])
    return [data, BETWEEN_RECORDS.join(bodies)]


def sealed(data):
    """Digests would stop every mutation at the door, so an input that is no segment is made into one."""
    segment = SEGMENT_HEADER.pack(MAGIC, FORMAT, FIRST_DIGEST)
    for number, body in enumerate(data.split(BETWEEN_RECORDS), 1):
        segment += seal(segment[-16:], number, START, body.split(BETWEEN_SECTIONS))
    return segment


def check(data):
    segment = data if data.startswith(MAGIC[:5]) else sealed(data)
    disk, copy = MemoryDisk(), MemoryDisk()
    disk.write(NAME, 0, segment)
    disk.write("head", 0, Head(1, 0, FIRST_DIGEST).packed())
    with contextlib.suppress(InputError):
        verify(disk.path(), lambda record: [it.numbered() for it in record.traffic], disk=disk)
    with contextlib.suppress(InputError):
        list(read_batches(disk.path(), disk=disk))
    with contextlib.suppress(InputError, ChainError):
        replica = Replica(copy.path(), disk=copy)
        replica.append(segment)
        replica.append(segment)
        assert copy.files[segments(copy)[0]].data == segment
    try:
        run = Run(disk)
    except InputError:
        return False
    for epoch in (0, 1):
        list(run.journal.read(EXCHANGE, epoch, 1))
    run.steps(1).close()
    Run(disk)  # what was accepted once, and added to, opens again
    return True
