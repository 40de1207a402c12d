"""Three NATS servers with the shipped config, and three gateways with default settings.

Nodes a and b are a pair, with a FIX route and a binary one. Node c has a FIX route of the same firm.
"""

import base64
import json
import os
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import suppress

from tests.cluster.partitions.network import EXCHANGE
from tests.cluster.servers import DIRECT, NATS_SERVER, get
from tests.support.binary_rig import KEY_ID, SECRET
from tests.support.quickfix_peer import ROOT

SERVERS, PAIR, NODES = ("nats1", "nats2", "nats3"), ("a", "b"), ("a", "b", "c")
FIX_PORT, BINARY_PORT = 9878, 9880
EXCHANGE_PORTS = {"pair": 7001, "lone": 7002, "binary": 7003}
SECURITY_IDS = range(2000, 2100)

_TOKEN = "a-token-for-this-test-alone"
_SECRETS = {"TOKEN": _TOKEN, "NATS_PASSWORD": "secret", "KEY": base64.urlsafe_b64encode(SECRET).decode()}
_KEYS = f'firm_id = "001", access_key_id = "{KEY_ID}", secret_key = {{ env = "KEY" }}'


class Site:
    def __init__(self, folder, network, has_binary_route):
        self.folder, self.network = folder, network
        self.trees = dict.fromkeys(NODES, ROOT)  # the source that each node runs
        self._has_binary_route = has_binary_route
        self._processes = {}
        options = [f"LOZ7 C{number},nymex-energy,option,{number}\n" for number in SECURITY_IDS]
        (folder / "instruments.csv").write_text(
            "".join(["symbol,product_group,kind,security_id\nCLZ7,nymex-energy,future,1004\n", *options])
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(*self._processes)

    def start(self, *hosts):
        for host in hosts:
            (self.folder / host).mkdir(exist_ok=True)
            command = self._server_command(host) if host in SERVERS else self._node_command(host)
            tree = self.trees.get(host, ROOT)
            with (self.folder / f"{host}.log").open("a") as log:
                self._processes[host] = subprocess.Popen(
                    self.network.inside(host, *command),
                    cwd=tree,
                    env=os.environ | _SECRETS | {"PYTHONPATH": str(tree)},
                    stdout=log,
                    stderr=log,
                )

    def stop(self, *hosts, how=signal.SIGKILL):
        self._signal(hosts, how)
        for host in hosts:
            self._processes.pop(host).wait()

    def exited(self):
        return [host for host, process in self._processes.items() if process.poll() is not None]

    # The servers' stores

    def copy_stores(self, servers):
        """What their disks would hold after a power cut now."""
        self._signal(servers, signal.SIGSTOP)
        try:
            for server in servers:
                os.waitpid(self._processes[server].pid, os.WUNTRACED)
                shutil.rmtree(self.folder / f"{server}.copy", ignore_errors=True)
                shutil.copytree(self.folder / server, self.folder / f"{server}.copy")
        finally:
            self._signal(servers, signal.SIGCONT)

    def replace_stores(self, servers, is_wiped):
        """The servers must be stopped. They get their copies, or nothing."""
        for server in servers:
            shutil.rmtree(self.folder / server)
            if not is_wiped:
                (self.folder / f"{server}.copy").rename(self.folder / server)

    def is_nats_healthy(self):
        return all(self._read(server, "8222/healthz") for server in SERVERS)

    def leader(self):
        """Of the pair's log."""
        group = json.loads((self.folder / "a" / "cluster.json").read_text())["group"]
        for server in SERVERS:
            for account in self._read(server, "8222/jsz?streams=1").get("account_details", ()):
                for stream in account.get("stream_detail", ()):
                    if stream["name"].endswith(group) and stream["cluster"].get("leader") == server:
                        return server
        return None

    # The operator's view

    def status(self, node):
        return self._read(node, "9539/api/status").get("cluster") or {}

    def serving(self):
        return next((node for node in PAIR if self.status(node).get("serving")), None)

    def command(self, node, action, **body):
        """Returns the HTTP status."""
        url = f"http://{self.network.address[node]}:9539/api/{action}"
        request = urllib.request.Request(
            url, json.dumps(body).encode(), {"Authorization": f"Bearer {_TOKEN}"}
        )
        try:
            with DIRECT.open(request, timeout=10) as response:
                return response.status
        except urllib.error.HTTPError as error:
            return error.code

    def _read(self, host, path):
        url = f"http://{self.network.address[host]}:{path}"
        with suppress(OSError):
            return json.loads(get(urllib.request.Request(url, headers={"Authorization": f"Bearer {_TOKEN}"})))
        return {}

    def _signal(self, hosts, number):
        for host in hosts:
            self._processes[host].send_signal(number)

    def _server_command(self, server):
        text = (ROOT / "deploy/cluster/nats.conf").read_text().replace("/data", str(self.folder / server))
        for name in SERVERS:
            text = text.replace(f"//{name}:", f"//{self.network.address[name]}:")
        (path := self.folder / f"{server}.conf").write_text(text)
        return [NATS_SERVER, "--config", path, "--name", server, "--http_port", "8222"]

    def _node_command(self, node):
        address, route = self.network.address, "pair" if node in PAIR else "lone"
        is_binary = self._has_binary_route and node in PAIR
        always_open = self.trees[node] / "config/always-open.toml"
        text = f"""
            state_dir = "{node}"
            instruments = ["instruments.csv"]
            api.token = {{ env = "TOKEN" }}
            rules.edition = "2020-04-06"
            rules.files = {json.dumps([str(always_open)] * always_open.exists())}
            [listen]
            fix = "{address[node]}:{FIX_PORT}"
            {f'ilink3 = "{address[node]}:{BINARY_PORT}"' * is_binary}
            http = "{address[node]}:9539"
            allow_unauthenticated = true
            [cluster]
            node = "{node}"
            nats = {json.dumps([f"nats://{address[server]}:4222" for server in SERVERS])}
            username = "crossgate"
            password = {{ env = "NATS_PASSWORD" }}
            [[route]]
            name = "{route}"
            firm = "ACME"
            trader = {{ sender_comp_id = "GW", target_comp_id = "TRADER-{route}" }}
            exchange.connect = "{address[EXCHANGE]}:{EXCHANGE_PORTS[route]}"
            exchange.sender_comp_id = "GW"
            exchange.target_comp_id = "EXCH-{route}"
        """
        binary_route = f"""
            [[route]]
            name = "binary"
            firm = "ACME"
            dialect = "ilink3"
            trader.ilink = {{ session_id = "T00", {_KEYS} }}
            exchange.connect = "{address[EXCHANGE]}:{EXCHANGE_PORTS["binary"]}"
            exchange.ilink = {{ session_id = "E00", {_KEYS}, system_name = "Crossgate", \
                system_version = "1", system_vendor = "ACME" }}
        """
        (path := self.folder / f"{node}.toml").write_text(text + binary_route * is_binary)
        return [sys.executable, "-m", "gateway", "run", "--config", path]
