"""Real MQTT brokers on loopback, and a subscriber that outlasts their restarts."""

import asyncio
import getpass
import json
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import aiomqtt

USERNAME = "crossgate"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def program(name):
    found = shutil.which(name, path=f"{Path(sys.executable).parent}:/usr/sbin") or shutil.which(name)
    assert found, f"{name} is not installed"
    return found


async def until(condition, patience_s=30):
    async with asyncio.timeout(patience_s):
        while not (result := condition()):
            pause_s = 0.02
            await asyncio.sleep(pause_s)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Broker:
    """`tls` is the paths of a certificate, its key and the authority that clients' certificates must have."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.password = self.tls = self._process = None
        (folder / "store").mkdir(parents=True)

    async def start(self):
        self._spawn()
        await until(lambda: is_listening(self.port))

    def stop(self):
        if self._process is not None:
            self._process.terminate()
            self._process.wait(20)

    def forget(self):
        shutil.rmtree(self.folder / "store")
        (self.folder / "store").mkdir()

    def _spawn(self):
        (self.folder / "broker.conf").write_text(self._config())
        with (self.folder / "broker.log").open("a") as log:
            command = [program(self.name), "-c", self.folder / "broker.conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)


class Nats(Broker):
    name = "nats-server"

    def _config(self):
        mqtt = {"listen": f"127.0.0.1:{self.port}", "ack_wait": "1s"}
        if self.password:
            mqtt["authorization"] = {"username": USERNAME, "password": self.password}
        if self.tls:
            files = zip(("cert_file", "key_file", "ca_file"), map(str, self.tls), strict=True)
            mqtt["tls"] = {**dict(files), "verify": True}
        store = {"store_dir": str(self.folder / "store")}
        return json.dumps({"server_name": "a", "listen": "127.0.0.1:-1", "jetstream": store, "mqtt": mqtt})


class Mosquitto(Broker):
    name = "mosquitto"

    def _config(self):
        lines = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {self.folder}/store/",
        ]
        lines += [f"listener {self.port} 127.0.0.1", f"allow_anonymous {str(not self.password).lower()}"]
        if self.password:
            passwords = self.folder / "passwords"
            subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, USERNAME, self.password], check=True)
            lines.append(f"password_file {passwords}")
        if self.tls:
            files = zip(("certfile", "keyfile", "cafile"), self.tls, strict=True)
            lines += [*[f"{key} {path}" for key, path in files], "require_certificate true"]
        return "\n".join(lines) + "\n"


class Subscriber:
    """It has a persistent session. `heard` is each message, with its JSON as `body`."""

    def __init__(self, port, name="watcher", **options):
        self.heard = []
        self._port, self._options = port, {"identifier": name, "clean_session": False, **options}
        self._subscribed = asyncio.Event()

    async def __aenter__(self):
        self._task = asyncio.create_task(self._listen())
        await asyncio.wait_for(self._subscribed.wait(), 30)
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        await asyncio.wait([self._task])

    def under(self, prefix):
        return [message for message in self.heard if message.topic.value.startswith(f"crossgate/{prefix}")]

    def bodies(self, prefix):
        """Without repeats."""
        return list({message.body["id"]: message.body for message in self.under(prefix)}.values())

    def states(self):
        return {
            message.topic.value.removeprefix("crossgate/"): message.body["state"]
            for message in self.heard
            if "state" in message.body
        }

    async def _listen(self):
        for _ in range(1000):
            with suppress(aiomqtt.MqttError):
                async with aiomqtt.Client("127.0.0.1", self._port, timeout=3, **self._options) as client:
                    await client.subscribe("crossgate/#", qos=1)
                    self._subscribed.set()
                    async for message in client.messages:
                        message.body = json.loads(message.payload)
                        self.heard.append(message)
            await asyncio.sleep(0.1)
