"""Debian's Prometheus and Mosquitto around a gateway under traffic, all as deploy/ describes them."""

import json
import math
import re
import subprocess
import time
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from tests.cluster.servers import Servers
from tests.ops.brokers import free_port, is_listening
from tests.ops.certificates import issue
from tests.ops.stack import DEPLOY, Stack

RULES = [
    rule
    for group in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]
DASHBOARDS = [json.loads(path.read_text()) for path in sorted((DEPLOY / "grafana/dashboards").iterdir())]
QUERIES = [
    pytest.param(target["expr"], id=f"{panel['title']}-{target['refId']}")
    for dashboard in DASHBOARDS
    for panel in dashboard["panels"]
    for target in panel.get("targets", ())
]
ALL = {"$instance": ".+", "$route": ".+", "$__rate_interval": "5m", "$__range": "30m"}


def fetch(port, path):
    with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
        return response.read()


def ask(stack, expression, **chosen):
    for variable, value in (ALL | {f"${name}": value for name, value in chosen.items()}).items():
        expression = expression.replace(variable, value)
    answer = json.loads(fetch(stack.ports[9090], f"/api/v1/query?{urlencode({'query': expression})}"))
    assert answer["status"] == "success" and not answer.get("warnings")
    return answer["data"]["result"]


def wait_for(condition):
    for _ in range(300):
        if condition():
            return
        time.sleep(0.2)
    raise AssertionError("it did not come about in a minute")


def is_scraping(stack):
    try:
        return ask(stack, "sum(up) == 2")
    except OSError:
        return False


def add_translating_node(stack, nats):
    """What the stack's own gateway lacks: iLink 3, a cluster, a key and a certificate near expiry."""
    config = stack.folder / "translating/crossgate.toml"
    config.parent.mkdir()
    assert stack.run("init", ["crossgate", "init", "--ilink3", config.parent]).wait(60) == 0
    stack.ports["translating"] = free_port()
    text = config.read_text().replace(":9539", f":{stack.ports['translating']}")
    text = re.sub(":987[89]", lambda _: f":{free_port()}", text)
    issue(config.parent, "fix", days=20)
    text += '[listen.tls]\ncertificate = "fix.pem"\nkey = "fix.key"\n'
    config.write_text(f'{text}[cluster]\nnode = "a"\nnats = {json.dumps(nats.urls)}\n')
    stack.run("binary simulator", ["crossgate", "simulate", "--config", config, "--key-days", "20"])
    stack.run("translating", ["crossgate", "run", "--config", config])
    scraping = stack.folder / "prometheus.yml"
    targets = f'targets: ["127.0.0.1:{stack.ports["translating"]}", '
    scraping.write_text(scraping.read_text().replace("targets: [", targets))


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Servers(tmp_path_factory.mktemp("nats")) as nats, Stack(tmp_path_factory.mktemp("stack")) as stack:
        add_translating_node(stack, nats)
        for name, port in (("mosquitto", 1883), ("simulator", 9879), ("gateway", 9878), ("prometheus", 9090)):
            stack.start(name)
            wait_for(lambda port=port: is_listening(stack.ports[port]))
        wait_for(lambda: is_scraping(stack))
        stack.start("traffic")
        wait_for(lambda: ask(stack, "crossgate_release_lateness_seconds_count > 3"))
        wait_for(lambda: ask(stack, "crossgate_ilink3_key_expiry_timestamp_seconds"))
        yield stack


def test_each_alert_says_what_to_do_and_has_a_test_in_which_it_fires():
    tested = re.findall(r'alertname="(\w+)"', (DEPLOY / "prometheus/alerts.test.yml").read_text())
    assert {rule["alert"] for rule in RULES} == set(tested)
    for rule in RULES:
        assert set(rule["annotations"]) == {"summary", "action"}
        assert rule["labels"]["severity"] in ("critical", "warning")


@pytest.mark.system
@pytest.mark.parametrize("command", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_passes_the_config_the_rules_and_their_tests(command):
    subprocess.run(["promtool", *command.split()], cwd=DEPLOY / "prometheus", check=True)


@pytest.mark.system
@pytest.mark.parametrize("node", [9539, "translating"])
def test_promtool_passes_the_page_which_holds_nothing_secret(stack, node):
    page = fetch(stack.ports[node], "/metrics")
    subprocess.run(["promtool", "check", "metrics"], input=page, check=True)
    assert not [text for text in ("BUYER", "OZC", *stack.secrets.values()) if text.encode() in page]


@pytest.mark.system
@pytest.mark.parametrize("expression", QUERIES)
def test_a_dashboard_query_returns_data(stack, expression):
    results = ask(stack, expression.removesuffix(" or vector(0)"))
    assert results and all(math.isfinite(float(result["value"][1])) for result in results)
    assert not ask(stack, expression.removesuffix(" or vector(0)"), instance="another")


@pytest.mark.system
def test_the_variables_have_values(stack):
    for dashboard in DASHBOARDS:
        found = {}
        for variable in dashboard["templating"]["list"][1:]:
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            found[variable["name"]] = {result["metric"][label] for result in ask(stack, series)}
        assert found == {
            "instance": {f"127.0.0.1:{stack.ports[it]}" for it in (9539, "translating")},
            "route": {"chicago", "london", "trial", "desk1"},
        }


@pytest.mark.system
def test_the_alerts_name_series_that_exist_and_fire_on_real_traffic(stack):
    named = {name for rule in RULES for name in re.findall(r"crossgate_\w+", rule["expr"])}
    assert [name for name in named if not ask(stack, name)] == []
    for alert in ("Violation", "TradedAhead", "UndeclaredCross", "KeyExpiring", "CertificateExpiring"):
        wait_for(
            lambda alert=alert: ask(stack, f'ALERTS{{alertname="Crossgate{alert}", alertstate="firing"}}')
        )
    assert ask(stack, "crossgate_mqtt_connected == 1 and crossgate_mqtt_published_total > 10")
