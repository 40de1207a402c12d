"""What must hold for any bytes at all. tests/fuzz/framer.py looks for bytes that break it.

An input is two bytes of options, then lines. A fuzzer seldom guesses a checksum, so a line's first character
says how much help it gets: see `_play`.
"""

from gateway.engine.limits import Limits
from gateway.fix.wire.message import parse
from gateway.fix.wire.versions import FIX42, FIX44, FIXT11
from tests.fix.ends import End, Recorder, framed, unframed, wire
from tests.fix.wire.readings import read, read_by_field

SEEDS = [
    b"\x00\x40n35=D|11=a|55=ES\nn35=1|112=x\nn35=2|7=1|16=0\nw9\nn35=5|58=bye\nc",
    b"\x03\x07h35=D|34=4|11=a\nh35=4|34=2|43=Y|122=NOW|36=4|123=Y\nh35=4|34=0|36=9\nn35=3|45=2",
    b"\x05\x01n35=s|212=3|213=a|b|552=2|54=1|54=2|354=7|355=x|55=ES|1184=1|1185=x|93=1|89=x",
    b"\x02\xffh35=A|34=1|98=0|108=1|141=Y|789=1|554=p\nw3\nc\nh35=A|34=2|98=0|108=30|789=2|1137=9",
    b"\x02\x10r8=FIX.4.4|9=5|35=0|10=163|\nf35=D|34=2|49=PEER|52=20270112-14:00:00|56=GW|11=a|55=ES",
]


def check(data):

    options, chunk_bytes = data[:2].ljust(2, b"\0")
    role, version = ("acceptor", "initiator")[options % 2], (FIX42, FIX44, FIXT11)[options // 2 % 3]
    stream = _play(role, version, data[2:].decode("latin-1").split("\n")[:40])

    chunks = [stream[start : start + chunk_bytes + 1] for start in range(0, len(stream), chunk_bytes + 1)]
    readings = read_by_field(chunks)
    assert read(chunks) == readings, "the kernel and the reading by field disagree"
    whole = read_by_field([stream])
    assert [it for it in whole if it != ("garbled",)] == [it for it in readings if it != ("garbled",)], (
        "what is read depends on where the stream is cut"
    )


def _play(role, version, lines):
    """Be the peer of a session that echoes. Returns the bytes that it was sent."""

    class Echo(Recorder):
        last = (0, 0)

        def on_message(self, message, now):
            assert message.fault is None
            assert (end.session.numbers.epoch, message.seq) > self.last, "out of order, or twice"
            self.last = (end.session.numbers.epoch, message.seq)
            end.session.forward(message, now)
            copy = parse(end.session.traffic.sent[-1])
            assert copy.fault is None, "what we took, we wrote in a form that we would refuse"
            assert message.has_secrets or (copy.header(), copy.body()) == (
                message.header(),
                message.body(),
            ), "forwarding changed the meaning"

    end = End(role, version, app=Echo(), limits=Limits(message_bytes=1000, messages_behind_gap=5)).log_on()
    stream = b""
    for line in lines:
        kind, text, data = line[:1], line[1:], b""
        if kind == "n":  # a whole header, with the next number
            msg_type, bar, rest = text.partition("|")
            data = end.compose(f"{msg_type}|34={end.numbers[0]}{bar}{rest}")
        elif kind == "h":  # a header, but for the number
            data = end.compose(text)
        elif kind == "f":  # only the frame
            data = framed(text, end.begin_string)
        elif kind == "w":
            end.wait(sum(wire(text)) % 48)
        elif kind == "c":
            end.drop()
            end.connect()
        else:
            data = wire(text)
        stream += data
        end.feed(data)
        list(unframed(end.connection.handle.take()))  # checks each length and sum
    return stream
