import io
import json
import logging
import subprocess
import sys
import threading

import pytest
import structlog

from gateway.logs import configure_logging, dropped_logs, flush_logs

log = structlog.get_logger()


@pytest.fixture(autouse=True)
def _restore():
    yield
    structlog.reset_defaults()


def lines(stream):
    flush_logs(10)
    return [json.loads(line) for line in stream.getvalue().splitlines()]


def test_json_when_not_on_a_terminal():
    configure_logging(stream=(stream := io.StringIO()))
    log.debug("unseen")
    log.info("held", route="desk1", detail="two\nlines")
    logging.getLogger("asyncio").error("from a %s", "library")
    ours, theirs = lines(stream)
    assert ours.pop("timestamp").endswith("Z")
    assert ours == {"level": "info", "event": "held", "route": "desk1", "detail": "two\nlines"}
    assert (theirs["event"], theirs["logger"]) == ("from a library", "asyncio")


def test_a_terminal_gets_readable_lines_and_none_of_a_peers_control_codes():
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    configure_logging(stream=(stream := Terminal()))
    log.warning("connection refused", detail="49=\x1b[2J")
    flush_logs(10)
    assert "connection refused" in stream.getvalue()
    assert "{" not in stream.getvalue()
    assert "\x1b[2J" not in stream.getvalue()


def test_a_blocked_stream_drops_lines_and_says_how_many():
    entered, released = threading.Event(), threading.Event()

    class Blocked(io.StringIO):
        def write(self, text):
            entered.set()
            released.wait(10)
            return super().write(text)

    configure_logging(stream=(stream := Blocked()), max_queued=5)
    log.info("first")
    entered.wait(10)
    for number in range(100):
        log.info("later", number=number)
    assert dropped_logs() == 95
    released.set()
    *kept, last = lines(stream)
    assert [line.get("number") for line in kept] == [None, 0, 1, 2, 3, 4]
    assert (last["event"], last["count"]) == ("logs dropped", 95)


def test_a_process_exits_although_nobody_reads_its_logs():
    script = (
        "import structlog, gateway.logs; gateway.logs.configure_logging()\n"
        "for _ in range(2000): structlog.get_logger().info('x' * 1000)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        assert process.wait(30) == 0
