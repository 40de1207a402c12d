"""deploy/compose.cluster.yaml without a container engine: its commands and files, run on loopback."""

import json
import os
import re
import secrets
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack, suppress

import pytest
import yaml

from tests.cluster.servers import NATS_SERVER, get
from tests.support.quickfix_peer import ROOT
from tests.support.quickfix_stage import eventually, free_ports

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.cluster.yaml").read_text())["services"]


def test_it_stays_on_loopback_and_has_no_default_secret():
    for service in SERVICES.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert all(re.fullmatch(r"\$\{\w+:\?.+\}", it) for it in service.get("environment", {}).values())


@pytest.mark.system
def test_it_comes_up_as_a_pair_and_a_third_gateway(tmp_path):
    ports = defaultdict(iter(free_ports(20)).__next__)
    passwords = defaultdict(lambda: f"x{secrets.token_hex(24)}")

    def start(name, service):
        def address(found):
            return f"127.0.0.1:{ports[name if found[1] == '0.0.0.0' else found[1], found[2]]}"

        folder = tmp_path / name
        folder.mkdir()
        source, target, _ = service["volumes"][0].split(":")
        text = re.sub(r"([\w.]+):(\d{4})", address, (DEPLOY / source).read_text())
        config = folder / target.rpartition("/")[2]
        config.write_text(re.sub(r'"/(data|var/lib/crossgate)"', f'"{folder}/state"', text))
        program = [NATS_SERVER] if "image" in service else [sys.executable, "-m", "gateway"]
        line = program + [str(config) if word == target else word for word in service["command"]]
        environment = {key: passwords[key] for key in service.get("environment", ())}
        return subprocess.Popen(line, cwd=folder, env=os.environ | environment)

    def summaries():
        with suppress(OSError):
            pages = [json.loads(get(f"http://127.0.0.1:{ports[name, '9539']}/api/status")) for name in "abc"]
            return [
                (it["cluster"]["serving"], it["cluster"]["standby_ready"], not it["not_ready"])
                for it in pages
            ]
        return []

    with ExitStack() as stack:
        for name, service in SERVICES.items():
            stack.callback(stack.enter_context(start(name, service)).kill)
        expected = [(False, True, False), (True, False, True), (True, True, True)]
        eventually(lambda: sorted(summaries()) == expected, "pair and third gateway", 60)
