"""Hosts in network namespaces of their own, on one bridge, with nftables to lose packets between them.

The namespaces have no names. Each lasts as long as its processes, so none can be left behind.
"""

import os
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

EXCHANGE, DESK = "exchange", "desk"  # this process's two addresses; traders and the operator use the second


def isolated(*command):
    """The command line that runs it in a new namespace, where it may make a `Network`."""
    as_root = ["--map-root-user"] if os.geteuid() else []
    # With process IDs of its own too, whatever it has started ends with it.
    return ["unshare", "--net", "--pid", "--kill-child", "--mount-proc", *as_root, *command]


def _run(command, text):
    path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
    subprocess.run(command, input=text, text=True, check=True, env=os.environ | {"PATH": path})


class Network(ExitStack):
    def __init__(self, hosts):
        super().__init__()
        self.address = {name: f"10.0.0.{number}" for number, name in enumerate([DESK, EXCHANGE, *hosts], 1)}
        self._holders = {}
        self._filtered = set()
        if Path("/proc/net/route").read_text().splitlines()[1:]:
            sys.exit("This needs a network namespace of its own, and this one has routes.")
        own = [f"address add {self.address[name]}/24 dev hub" for name in (DESK, EXCHANGE)]
        self._ip(DESK, "link set lo up", "link add hub type bridge", *own, "link set hub up")
        for name in hosts:
            self._add(name)

    def inside(self, host, *command):
        holder = self._holders.get(host)
        return ["nsenter", f"--net=/proc/{holder.pid}/ns/net", *command] if holder else list(command)

    def lose(self, links):
        """From now on, exactly the packets from each first host to its second are dropped, silently."""
        rules = defaultdict(list)
        for source, target in links:
            rule = f"ip saddr {self.address[source]} ip daddr {self.address[target]} drop"
            rules[target if target in self._holders else DESK].append(rule)
        for host in self._filtered | rules.keys():
            chain = "; ".join(["type filter hook input priority 0", *rules.get(host, ())])
            table = f"table ip loss {{ chain input {{ {chain}; }}; }}"
            _run(self.inside(host, "nft", "--file", "-"), f"flush ruleset\n{table}\n")
        self._filtered = set(rules)

    def _add(self, name):
        line = ["unshare", "--net", "sh", "-c", "echo; exec cat"]  # ends when its input closes
        holder = self.enter_context(subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        holder.stdout.readline()
        self._holders[name] = holder
        self._ip(
            DESK,
            f"link add to-{name} type veth peer name wire netns {holder.pid}",
            f"link set to-{name} master hub up",
        )
        self._ip(name, "link set lo up", f"address add {self.address[name]}/24 dev wire", "link set wire up")

    def _ip(self, host, *lines):
        _run(self.inside(host, "ip", "-batch", "-"), "\n".join(lines) + "\n")
