"""A long FIX log of a firm that makes markets, crosses options, and now and then hides a cross."""

import random
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

from gateway.clock import MILLISECOND
from gateway.fix.wire.codec import frame
from gateway.fix.wire.timestamps import format_timestamp, parse_timestamp

START_NS = parse_timestamp(b"20190312-14:00:20")
PLANTED = b"PLANT"  # starts the ClOrdIDs of the pairs that an audit has to find
ROUND = 200  # messages, at 1 ms each. One is an RFQ, and one a cross
ROUNDS_TO_WAIT = 80  # from an RFQ to its cross
EARLY_EVERY = 50  # one cross in this many comes too soon
FILL_SHARE = 0.05  # of the quoting system's turns: the market takes a quote, and a new one goes in
# Of its turns: the market jumps, and it moves the near side first, through its own quote on the other.
JUMP_SHARE = 0.002

FUTURES = [b"%b%b9" % (root, month) for root in (b"ES", b"NQ", b"ZN", b"CL", b"6E") for month in (b"M", b"U")]
OPTIONS = [b"ESM9 %b%d" % (kind, strike) for kind in (b"C", b"P") for strike in range(2700, 2900, 10)]

Message = tuple[bool, bytes, bytes]  # whether it is the firm's, its MsgType, and its body. "@" is the time


def report(order: bytes, exec_type: bytes, status: bytes, terms: bytes) -> Message:
    ids = b"37=E%b|11=%b|17=T%b%b|" % (order, order, order, exec_type)
    return False, b"8", b"%b150=%b|39=%b|%b151=0|14=0|6=0|60=@|" % (ids, exec_type, status, terms)


class Firm:
    def __init__(self) -> None:
        self._random = random.Random(539)
        self._ids = count()
        self._middles = dict.fromkeys(FUTURES + OPTIONS, 10_000)
        self._quotes: dict[tuple[bytes, int], bytes] = {}  # ClOrdIDs, by symbol and side

    def day(self, rounds: int, pairs: int) -> Iterator[list[Message]]:
        """Each list is sent at once."""
        yield [(True, b"A", b"98=0|108=30|141=Y|"), (False, b"A", b"98=0|108=30|141=Y|")]
        planted = set(self._random.sample(range(rounds * 9 // 10), pairs))
        seconds: dict[int, list[Iterator[list[Message]]]] = {}
        for number in count():
            steps = list(self._declared(number))
            if number in planted:
                pair = self._pair(number)
                steps += islice(pair, 2)
                seconds.setdefault(number + self._random.randrange(20), []).append(pair)
            steps += [step for pair in seconds.pop(number, ()) for step in pair]
            while sum(map(len, steps)) < ROUND:
                steps += self._quote()
            yield from steps

    def _declared(self, number: int) -> Iterator[list[Message]]:
        behind = 10 if number % EARLY_EVERY == 0 else ROUNDS_TO_WAIT
        asked, crossed = (b"55=LOK9 C%d|" % (4000 + it % 500 * 5) for it in (number, number - behind))
        yield [(True, b"R", b"131=Q%d|146=1|%b54=8|38=50|" % (number, asked))]
        yield [(False, b"b", b"131=Q%d|297=0|" % number)]
        sides = b"552=2|54=1|11=B%d|1=A1|38=50|54=2|11=S%d|1=A2|38=50|" % (number, number)
        yield [(True, b"s", b"548=X%d|549=3|550=0|%b%b60=@|40=2|44=1.25|" % (number, sides, crossed))]
        terms = b"548=X%d|%b" % (number, crossed)
        yield [report(b"%b%d" % (it, number), b"F", b"2", terms) for it in (b"B", b"S")]

    def _pair(self, number: int) -> Iterator[list[Message]]:
        """In a month that the firm does not quote, so that only the two orders meet."""
        symbol = self._random.choice([b"ESZ9 C%d" % (2000 + number), b"NQZ9"])
        names, price = [b"%b%d-%d" % (PLANTED, number, side) for side in (1, 2)], 100 + number
        for side, name in enumerate(names, 1):
            yield from self._order(b"D", name, b"1=CLIENT%d|" % side, symbol, side, price)
        yield [report(name, b"F", b"2", b"55=%b|31=%d|32=10|" % (symbol, price)) for name in names]

    def _quote(self) -> Iterator[list[Message]]:
        symbol, chance = self._random.choice(FUTURES + OPTIONS), self._random.random()
        side = self._random.choice((1, 2))
        if chance < FILL_SHARE and (symbol, side) in self._quotes:
            terms = b"55=%b|54=%d|31=%d|32=10|" % (symbol, side, self._price(symbol, side))
            yield [report(self._quotes.pop((symbol, side)), b"F", b"2", terms)]
        elif chance < 1 - JUMP_SHARE:
            self._middles[symbol] += 1 if side == 1 else -1
        else:
            self._middles[symbol] += 6 if side == 1 else -6
        for each in (side, 3 - side):
            name, old = b"O%d" % next(self._ids), self._quotes.get((symbol, each))
            self._quotes[symbol, each] = name
            kind, more = (b"G", b"41=%b|1=HOUSE|" % old) if old else (b"D", b"1=HOUSE|")
            yield from self._order(kind, name, more, symbol, each, self._price(symbol, each))

    def _price(self, symbol: bytes, side: int) -> int:
        return self._middles[symbol] + (-2 if side == 1 else 2)

    def _order(
        self, msg_type: bytes, name: bytes, more: bytes, symbol: bytes, side: int, price: int
    ) -> Iterator[list[Message]]:
        terms = b"55=%b|54=%d|38=10|" % (symbol, side)
        yield [(True, msg_type, b"11=%b|%b21=1|%b40=2|44=%d|59=0|60=@|" % (name, more, terms, price))]
        yield [report(name, b"0" if msg_type == b"D" else b"5", b"0", terms)]


def write_log(path: Path, messages: int, pairs: int) -> None:
    """As QuickFIX writes it: both directions, a message a line, after a timestamp."""
    numbers = {True: 0, False: 0}
    with path.open("wb") as log:
        for step in Firm().day(messages // ROUND, pairs):
            stamp = format_timestamp(START_NS + (written := sum(numbers.values())) * MILLISECOND)
            for is_firms, msg_type, body in step[: messages - written]:
                numbers[is_firms] += 1
                sender, target = (b"DESK1", b"GLOBEX") if is_firms else (b"GLOBEX", b"DESK1")
                header = b"35=%b|34=%d|49=%b|52=@|56=%b|" % (msg_type, numbers[is_firms], sender, target)
                fields = (header + body).replace(b"|", b"\x01").replace(b"@", stamp)
                log.write(b"%b000000 : %b\n" % (stamp, frame(b"FIX.4.4", fields)))
            if written >= messages:
                return
