"""Real NATS servers on loopback: one, or a cluster."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

from tests.support.quickfix_stage import eventually, free_ports

NATS_SERVER = shutil.which("nats-server", path=Path(sys.executable).parent) or "nats-server"
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # whatever proxy the environment names


def get(url):
    with DIRECT.open(url, timeout=2) as response:
        return response.read()


class Servers:
    def __init__(self, folder, count=1, more="", syncs=False):
        """`more` is added to each server's config."""
        ports = free_ports(3 * count)
        self.ports, self._monitors, peers = ports[:count], ports[count : 2 * count], ports[2 * count :]
        self.urls = [f"nats://127.0.0.1:{port}" for port in self.ports]
        self.processes = {}
        self._folder = folder
        folder.mkdir(exist_ok=True)
        sync = ", sync_interval: always" if syncs else ""
        routes = [f"nats://127.0.0.1:{port}" for port in peers]
        for index, port in enumerate(self.ports):
            cluster = (
                f'cluster {{ name: test, listen: "127.0.0.1:{peers[index]}", routes: {json.dumps(routes)} }}'
            )
            (folder / f"n{index}.conf").write_text(
                f'server_name: n{index}\nlisten: "127.0.0.1:{port}"\n'
                f'http: "127.0.0.1:{self._monitors[index]}"\n'
                f'jetstream {{ store_dir: "{folder}/n{index}", max_file_store: 1TB{sync} }}\n'
                f"{cluster if count > 1 else ''}\n{more}\n"
            )

    def __enter__(self):
        try:
            self.start(*range(len(self.ports)))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill(*self.processes)

    def start(self, *indexes):
        for index in indexes:
            with (self._folder / f"n{index}.log").open("a") as log:
                line = [NATS_SERVER, "-c", self._folder / f"n{index}.conf"]
                self.processes[index] = subprocess.Popen(line, stdout=log, stderr=log)
        for index in indexes:
            eventually(lambda index=index: self._is_healthy(index), "healthy NATS server")

    def kill(self, *indexes):
        for index in indexes:
            process = self.processes.pop(index)
            process.kill()
            process.wait()

    def wipe(self, index):
        shutil.rmtree(self._folder / f"n{index}")

    def copy_store(self, index):
        """What its disk would hold after a power cut now."""
        process = self.processes[index]
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        shutil.copytree(self._folder / f"n{index}", self._folder / f"n{index}.copy")
        process.send_signal(signal.SIGCONT)

    def roll_back(self, index):
        """Restart it on the copy."""
        self.kill(index)
        self.wipe(index)
        (self._folder / f"n{index}.copy").rename(self._folder / f"n{index}")
        self.start(index)

    def streams(self):
        page = json.loads(
            get(f"http://127.0.0.1:{self._monitors[min(self.processes)]}/jsz?streams=1&config=1")
        )
        return {
            it["name"]: it for account in page["account_details"] for it in account.get("stream_detail", ())
        }

    def leader_of(self, name_part):
        (stream,) = [stream for name, stream in self.streams().items() if name_part in name]
        return int(stream["cluster"]["leader"].removeprefix("n"))

    def _is_healthy(self, index):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.ports[index]), 1):
            return get(f"http://127.0.0.1:{self._monitors[index]}/healthz")
        return None
