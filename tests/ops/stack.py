"""deploy/compose.yaml without a container engine: its commands and files, as processes on loopback."""

import os
import re
import secrets
import shutil
import subprocess
from pathlib import Path

import yaml

import gateway
from tests.ops.brokers import free_port, program

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())


class Stack:
    def __init__(self, folder):
        self.folder = folder
        self.ports = {port: free_port() for port in (9878, 9879, 9539, 1883, 9090)}
        self.secrets = {name: secrets.token_hex(24) for name in re.findall(r"\$\{(\w+):", str(COMPOSE))}
        self.processes = {}
        folder.mkdir(exist_ok=True)
        shutil.copy(DEPLOY / "prometheus/alerts.yml", folder)
        for name in ("crossgate.toml", "mosquitto.conf", "prometheus/prometheus.yml"):
            text = self._here((DEPLOY / name).read_text()).replace("_interval: 5s", "_interval: 1s")
            (folder / Path(name).name).write_text(text)
        if os.geteuid() == 0:  # or it would change to a user who cannot enter the folder
            with (folder / "mosquitto.conf").open("a") as file:
                file.write("user root\n")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self.processes.values()):
            process.terminate()
            process.wait(20)

    def start(self, name):
        service = COMPOSE["services"][name]
        if name == "prometheus":
            command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=samples"]
            command.append(f"--web.listen-address=127.0.0.1:{self.ports[9090]}")
        else:
            words = [*service.get("entrypoint", ["crossgate"]), *service["command"]]
            command = [self._here(word).replace("$$", "$") for word in words]
        self.run(name, command, {key: self.secrets[key] for key in service.get("environment", ())})

    def run(self, name, command, environment=()):
        environment = dict(environment)
        environment["PATH"] = f"{os.environ['PATH']}:/usr/sbin"
        # The code under test, and not whichever tree the `crossgate` script was installed from.
        environment["PYTHONPATH"] = str(Path(gateway.__file__).parents[1])
        with (self.folder / f"{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(
                [program(command[0]), *command[1:]], cwd=self.folder, env=environment, stdout=log, stderr=log
            )
        return self.processes[name]

    def _here(self, text):
        text = text.replace("listener 1883 0.0.0.0", f"listener {self.ports[1883]} 127.0.0.1")
        text = re.sub(r'"[\w.]+:(\d{4})"', lambda found: f'"127.0.0.1:{self.ports[int(found[1])]}"', text)
        return re.sub(r"(/var/lib|/tmp|/mosquitto/data|/mosquitto/config)/", f"{self.folder}/", text)
