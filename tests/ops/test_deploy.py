import json
import re
import runpy
import subprocess

import pytest
import yaml

from gateway.inputs.config import load_config
from gateway.inputs.preflight import preflight
from tests.ops.brokers import program
from tests.ops.stack import COMPOSE, DEPLOY, Stack

SERVICES = COMPOSE["services"]


def test_the_committed_dashboards_are_what_the_generator_writes():
    generated = runpy.run_path(str(DEPLOY / "grafana/generate.py"))["dashboards"]()
    committed = {path.name: path.read_text() for path in (DEPLOY / "grafana/dashboards").iterdir()}
    assert committed == generated, "run: python deploy/grafana/generate.py"
    for text in committed.values():
        variables = [variable["name"] for variable in json.loads(text)["templating"]["list"]]
        assert variables == ["datasource", "instance", "route"]


def test_grafana_is_pointed_at_what_compose_mounts_and_at_prometheus():
    def read(name):
        return yaml.safe_load((DEPLOY / name).read_text())

    (provider,) = read("grafana/provisioning/dashboards/crossgate.yml")["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]
    (source,) = read("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert (
        source["jsonData"]["timeInterval"] == read("prometheus/prometheus.yml")["global"]["scrape_interval"]
    )


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_stays_on_loopback_and_has_no_default_secret(name):
    service = SERVICES[name]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
    for key, value in service.get("environment", {}).items():
        if "PASSWORD" in key or "TOKEN" in key:
            assert re.fullmatch(r"\$\{\w+:\?.+\}", value)
    for source in (volume.partition(":")[0] for volume in service.get("volumes", ())):
        assert (DEPLOY / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]


def test_the_gateway_is_given_all_that_its_config_names(tmp_path, monkeypatch):
    assert load_config(DEPLOY / "crossgate.toml").listen.fix.host in SERVICES
    stack = Stack(tmp_path)
    for name in SERVICES["gateway"]["environment"]:
        monkeypatch.setenv(name, stack.secrets[name])
    assert preflight(load_config(tmp_path / "crossgate.toml")).rulebook.editions


def test_the_dockerfile_passes_hadolint_and_does_not_run_as_root():
    subprocess.run([program("hadolint"), DEPLOY / "Dockerfile"], check=True)
    assert re.findall(r"^USER (.*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE) == ["10001:10001"]


@pytest.mark.system
def test_systemd_accepts_the_unit_and_finds_it_confined(tmp_path):
    unit = tmp_path / "crossgate.service"
    text = (DEPLOY / unit.name).read_text()
    unit.write_text(text.replace("/opt/crossgate/bin/crossgate", program("crossgate")))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=True)
    assert unit.name not in verified.stderr  # an unknown key is only a warning
    subprocess.run(["systemd-analyze", "security", "--offline=true", "--threshold=15", unit], check=True)
