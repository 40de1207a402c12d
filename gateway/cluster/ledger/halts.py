"""The halt for all routes, in a form that stale news cannot lift.

Each journal has a counter for each scope: odd while its halt stands, and even once that has been lifted.
Counters only grow, and two sets of them merge by taking the greater of each. So the order in which nodes
and NATS learn of changes does not matter, and a resume lifts only the halts that its node knew of.
"""

from gateway.guard.policy import Halt

Counters = dict[str, int]  # by who halted, a space, and the scope


def in_force(counters: Counters) -> Halt | None:
    scopes = {key.rpartition(" ")[2] for key, count in counters.items() if count % 2}
    if not scopes:
        return None
    return Halt.CROSSES if scopes == {Halt.CROSSES.value} else Halt.ORDERS


def merged(ours: Counters, theirs: Counters) -> Counters:
    return ours | {key: max(count, ours.get(key, 0)) for key, count in theirs.items()}


def halted(counters: Counters, who: str, halt: Halt, at_least: int) -> Counters:
    key = f"{who} {halt.value}"
    return counters | {key: max(counters.get(key, 0) + 1, at_least) | 1}


def resumed(counters: Counters) -> Counters:
    return {key: count + count % 2 for key, count in counters.items()}
