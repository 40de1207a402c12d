import random

from gateway.engine.origins import RecentOrigins


def test_it_knows_the_latest_origins_and_no_others():
    chance, origins, given, origin = random.Random(1), RecentOrigins(7), {}, 6
    for seq in range(7, 12_000):
        origin += chance.choice((1, 1, 1, 2, -5))
        given[seq] = chance.choice((origin, origin, 0))
        origins.add(seq, given[seq])
        for asked in (6, seq - 2048, seq - 2047, seq - chance.randrange(2048), seq, seq + 1):
            assert origins.find(asked, seq + 1) == (given.get(asked) if asked > seq - 2048 else None)
