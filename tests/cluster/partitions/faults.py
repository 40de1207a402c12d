"""What goes wrong in a round. Each function returns at the moment at which all is to be healed."""

import time

from tests.cluster.partitions.hosts import NODES, PAIR, SERVERS
from tests.cluster.partitions.network import EXCHANGE


def _towards(hosts, others):
    return [(host, other) for host in hosts for other in others if host != other]


def _between(host, others):
    return _towards([host], others) + _towards(others, [host])


def _standby(drill):
    return next(node for node in PAIR if node != drill.primary)


def _cut(drill, links, least_s=3, most_s=8):
    drill.site.network.lose(links)
    duration_s = drill.random.uniform(least_s, most_s)
    end_s = time.monotonic() + duration_s
    time.sleep(drill.random.uniform(0, duration_s / 2))
    drill.perhaps_halt()
    time.sleep(max(0, end_s - time.monotonic()))


def _lose_stores(drill, servers, is_wiped, links=()):
    drill.site.stop(*servers)
    drill.site.replace_stores(servers, is_wiped)
    drill.site.network.lose(links)
    drill.site.start(*servers)


def primary_from_nats(drill):
    _cut(drill, _between(drill.primary, SERVERS))


def primary_from_exchange(drill):
    _cut(drill, _between(drill.primary, [EXCHANGE]))


def standby_from_nats(drill):
    _cut(drill, _between(_standby(drill), SERVERS))


def leader_isolated(drill):
    """From the other servers, and perhaps from the gateways too."""
    _cut(drill, _between(drill.leader, drill.random.choice([SERVERS, SERVERS + NODES])), most_s=12)


def one_way(drill):
    hosts = [drill.random.choice([drill.primary, drill.primary, drill.leader, "c"])]
    _cut(drill, drill.random.choice([_towards(hosts, SERVERS), _towards(SERVERS, hosts)]))


def flapping(drill):
    links = _between(drill.random.choice([drill.primary, drill.leader]), SERVERS)
    for _ in range(3):
        drill.site.network.lose([])
        time.sleep(drill.random.uniform(0.2, 1))
        _cut(drill, links, 0.3, 3)


def one_rolled_back(drill):
    servers = [drill.random.choice([drill.leader, *SERVERS])]
    drill.site.copy_stores(servers)
    _cut(drill, [], 1, 3)
    _lose_stores(drill, servers, False)


def one_wiped(drill):
    _cut(drill, [], 0, 1)
    _lose_stores(drill, [drill.random.choice([drill.leader, *SERVERS])], True)


def all_rolled_back(drill):
    """What is lost has a halt in it, and perhaps a takeover."""
    drill.site.copy_stores(SERVERS)
    drill.halt()
    _cut(drill, drill.random.choice([[], _between(drill.primary, SERVERS), _between("c", SERVERS)]), 3, 5)
    _lose_stores(drill, SERVERS, False)


def all_wiped(drill):
    _cut(drill, drill.random.choice([[], _between(drill.primary, SERVERS)]), 1, 4)
    _lose_stores(drill, SERVERS, True)


def rolled_back_unseen(drill):
    """NATS loses just what the standby has missed, and then the primary cannot tell it so."""
    drill.site.network.lose(links := _between(_standby(drill), SERVERS))
    time.sleep(0.3)
    drill.site.copy_stores(SERVERS)
    _cut(drill, links, 4, 8)
    _lose_stores(drill, SERVERS, False, _between(drill.primary, SERVERS))
    time.sleep(12)  # for an election, and then a lease


FAULTS = {
    fault.__name__: fault
    for fault in (
        primary_from_nats,
        all_rolled_back,
        leader_isolated,
        primary_from_exchange,
        one_way,
        flapping,
        standby_from_nats,
        one_rolled_back,
        one_wiped,
        all_wiped,
        rolled_back_unseen,
    )
}
