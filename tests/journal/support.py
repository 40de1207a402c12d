"""A disk in memory that can fail at any call, and a short way to drive a Journal."""

import errno
import os
from pathlib import Path

from gateway.clock import MILLISECOND, SECOND, Instant
from gateway.engine.store import Traffic
from gateway.errors import InputError
from gateway.journal import Journal

START = Instant(5 * SECOND, 1_800_000_000 * SECOND)
ROUTES = {"desk1": {"firm": "ACME", "dialect": "fix44"}}
TRADER, EXCHANGE = "desk1/trader", "desk1/exchange"


class Crash(BaseException):
    """The process dies here, so no `except OSError` gets to tidy up."""


class File:
    def __init__(self):
        self.data = bytearray()
        self.synced = b""


class MemoryDisk:
    def __init__(self):
        self.files = {}
        self.synced_files = {}
        self.room = None  # bytes by which files may still grow
        self.trouble = None  # called with the name of each call that changes something, before it does
        self.tear = 0.5  # the share of a write that reaches the file when `trouble` crashes it
        self.is_locked = False
        self.writes = 0
        self.bytes_read = 0

    def kill(self):
        self.is_locked, self.trouble = False, None

    def cut_power(self, keep=0.0, zeros=False):
        """Lose what was not synced, but for a share of each file's new end."""
        self.kill()
        self.files = dict(self.synced_files)
        for file in self.files.values():
            size, safe = len(file.data), len(file.synced)
            if size > safe and file.data.startswith(file.synced):
                kept = safe + int((size - safe) * keep)
                if zeros:
                    kept = max(safe, kept - kept % 512)
                    kept = kept if size - kept >= 16 else size
                file.data[kept:] = bytes(size - kept) if zeros else b""
            else:
                file.data[:] = file.synced
            file.synced = bytes(file.data)

    def path(self, name=""):
        return Path("journal") / name

    def names(self):
        return list(self.files)

    def size(self, name):
        return len(self._file(name).data)

    def read(self, name, offset, size):
        data = bytes(self._file(name).data[offset : offset + size])
        self.bytes_read += len(data)
        return data

    def lock(self):
        if self.is_locked:
            raise InputError("locked")
        self.is_locked = True

    def write(self, name, offset, data):
        content = self.files.setdefault(name, File()).data
        try:
            self._change("write")
        except Crash:
            if offset >= len(content):  # a rewrite within one sector cannot tear
                content += data[: int(len(data) * self.tear)]
            raise
        if self.room is not None:
            data = data[: len(content) - offset + self.room]
            if not data:
                raise no_space()
            self.room -= max(0, offset + len(data) - len(content))
        content[offset : offset + len(data)] = data
        self.writes += 1
        return len(data)

    def truncate(self, name, size):
        self._change("truncate")
        if self.room is not None:
            self.room += self.size(name) - size
        del self._file(name).data[size:]

    def sync(self, name):
        self._change("sync")
        self._file(name).synced = bytes(self._file(name).data)

    def sync_folder(self):
        self._change("sync_folder")
        self.synced_files = dict(self.files)

    def rename(self, name, new_name):
        self._change("rename")
        self.files[new_name] = self.files.pop(name)

    def remove(self, name):
        self._change("remove")
        self.files.pop(name, None)

    def release(self, name):
        pass

    def close(self):
        self.is_locked = False

    def _change(self, call):
        if self.trouble is not None:
            self.trouble(call)

    def _file(self, name):
        if name not in self.files:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)
        return self.files[name]


def no_space():
    return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def at_call(count, error):
    """A `trouble` that raises at one call, counted from 0."""
    calls = iter(range(10**9))

    def trouble(call):
        if next(calls) == count:
            raise error

    return trouble


def body(name, epoch, seq):
    return f"{name} epoch {epoch} message {seq} ".encode().ljust(100, b".")


class Run:
    """One run of a gateway, as its journal sees it."""

    def __init__(self, where, now=START, clock_id="boot-1", **options):
        if isinstance(where, MemoryDisk):
            where, options["disk"] = where.path(), where
        self.now = now
        self.journal = Journal(where, now, routes=ROUTES, clock_id=clock_id, **options)
        self.numbers = {name: self.journal.numbers(name, f"FIX.4.4:{name}") for name in (TRADER, EXCHANGE)}

    def send(self, name=EXCHANGE, count=1):
        numbers, traffic = self.numbers[name], Traffic()
        for _ in range(count):
            traffic.sent.append(body(name, numbers.epoch, numbers.next_out))
            traffic.marks.append(numbers.next_out * 3)
            numbers.next_out += 1
        self.journal.record(name, numbers, traffic)

    def reset(self, name=EXCHANGE):
        self.numbers[name].epoch += 1
        self.numbers[name].next_out = 1
        self.send(name, 0)

    def commit(self, after_ns=MILLISECOND):
        self.now = self.now.after(after_ns)
        self.journal.commit(self.now)

    def steps(self, count, name=EXCHANGE):
        for _ in range(count):
            self.send(name)
            self.commit()
        return self

    def close(self):
        self.journal.close()

    def resend(self, begin=1, name=EXCHANGE, epoch=None):
        """The numbers that a resend gives, each checked against its bytes and its mark."""
        epoch = self.numbers[name].epoch if epoch is None else epoch
        found = [sent for sent in self.journal.read(name, epoch, begin) if sent is not None]
        for sent in found:
            assert sent.raw == body(name, epoch, sent.seq)
            assert sent.origin * 2 + sent.timed == sent.seq * 3
        return [sent.seq for sent in found]


def segments(where):
    names = where.names() if isinstance(where, MemoryDisk) else [path.name for path in where.iterdir()]
    return sorted(name for name in names if name.endswith(".journal"))


def through(last, first=1):
    return list(range(first, last + 1))
