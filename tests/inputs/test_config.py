import codecs
import re
import tomllib
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

from gateway.errors import InputError
from gateway.inputs.config import Address, Config, load_config
from gateway.inputs.reference import load_reference
from tests.inputs.support import load, route, toml, write

MANUAL = (Path(__file__).parents[2] / "docs/configuration.md").read_text("utf-8")
HOURS = '[route.schedule]\ntime_zone = "America/Chicago"\nstart = "17:00"\nend = "16:00"\n'
EVERYWHERE = "0.0.0.0:9878"


def test_paths_are_relative_to_the_file_not_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "etc").mkdir()
    write(tmp_path / "etc", toml(top='instruments = ["a.csv", "/data/b.csv"]'))
    monkeypatch.chdir(tmp_path)
    config = load_config(Path("etc/crossgate.toml"))
    assert (config.path, config.state_dir) == (tmp_path / "etc/crossgate.toml", tmp_path / "etc/state")
    assert config.instruments == (tmp_path / "etc/a.csv", Path("/data/b.csv"))


def test_addresses(tmp_path):
    config = load(tmp_path, route(connect='["Primary.example:1", "[::1]:2"]'), fix="localhost:0")
    assert config.listen.fix == ("localhost", 0)
    assert config.routes[0].exchange.connect == (("primary.example", 1), ("::1", 2))
    assert str(config.routes[0].exchange.connect[1]) == "[::1]:2"


def test_a_route_overrides_only_the_rules_that_it_states(tmp_path):
    config = load(
        tmp_path,
        route("a"),
        route("b", more='[route.rules]\nmode = "enforce"\nearly = "reject"'),
        tables='[rules]\nmode = "monitor"\nauto_rfq = true',
    )
    assert [tuple(r.rules.model_dump().values()) for r in config.routes] == [
        ("monitor", "hold", True, "alert"),
        ("enforce", "reject", True, "alert"),
    ]


MISTAKES = [
    (toml(top="statedir = 1"), 'statedir: unknown key; did you mean "state_dir"? (allowed: state_dir, '),
    (toml(route(top='mode = "monitor"')), "route[1].mode: unknown key here; it belongs under [route.rules]"),
    (toml(route(trader="rfq_ack = false")), "rfq_ack: unknown key here; it belongs under [route.exchange]"),
    (toml(listen="instruments = []"), "listen.instruments: unknown key here; it belongs at the top of"),
    (
        toml(route(more="[route.rules]\nmargin_ms = 1")),
        "margin_ms: unknown key here; it belongs under [rules]",
    ),
    (toml().replace("[[route]]", "[route]"), "route: must be a list in [brackets] (tables that repeat"),
    (toml(""), "route: this key is required"),
    (toml("", top="route = []"), "route: needs at least one entry"),
    (toml(tables='[rules]\nmode = "audit"'), "rules.mode: must be 'enforce' or 'monitor', not 'audit'"),
    (toml(tables='[rules]\nauto_rfq = "no"'), "rules.auto_rfq: must be true or false, not 'no'"),
    (toml(tables="[rules]\nmargin_ms = true"), "rules.margin_ms: must be a whole number, not True"),
    (toml(tables="[rules]\nmargin_ms = -1"), "rules.margin_ms: must be greater than or equal to 0, not -1"),
    (toml(tables="[limits]\nclock_skew_s = nan"), "limits.clock_skew_s: must be"),
    (toml(route(top='dialect = "FIX44"')), "route[1].dialect: there is no dialect 'FIX44'; did you mean"),
    *[(toml(fix=bad), 'listen.fix: must be "host:port"') for bad in ("9878", "a:65536", "127.1:1", "::1:1")],
    (toml(listen='http = "127.0.0.1:9878"'), "listen.http: this is also listen.fix"),
    (toml(route(connect='"127.0.0.1:9878"')), "route[1].exchange.connect: this is the gateway's own"),
    (toml(route(connect='["a:1", "b"]')), 'route[1].exchange.connect[2]: must be "host:port"'),
    (toml(route(connect="[]")), "route[1].exchange.connect: needs at least one entry"),
    *[(toml(route(bad)), "route[1].name: must be 1 to 64") for bad in ("a/b", "a+", "a.b", "", "x" * 65)],
    (
        toml().replace('"EXCH"', '"EX\\u0001CH"'),
        "route[1].exchange.target_comp_id: must be 1 to 128 printable",
    ),
    (toml(top='instruments = ["data\\new.csv"]'), "instruments[1]: has a control character; write a path"),
    (toml(route("a"), route("A")), 'route[2].name: route[1] has the name "A"'),
    (
        toml(route("a"), route("b").replace('"B"', '"A"')),
        "route[2].trader: route[1] has the same two CompIDs",
    ),
    (toml(route("a"), route("b").replace("GW-B", "GW-A")), "route[2].exchange: route[1] has the same two"),
    (
        toml(route("a"), route("b").replace("ACME", "Acme")),
        'route[2].firm: an earlier route spells this "ACME"',
    ),
    (toml(route(trader="allow = []")), "route[1].trader.allow: needs at least one entry"),
    (toml(route(trader='allow = ["10.1.2.3/8"]')), 'allow[1]: write "10.1.2.3" for that one host, or "10.0'),
    (toml(route(trader='certificate_name = "a"')), "certificate_name: needs listen.tls.client_ca"),
    (toml(route(trader='dictionaries = ["a", "b"]')), "route[1].trader.dictionaries: fix44 takes one file"),
    (toml(route(top='dialect = "fix50sp2"', exchange='dictionaries = "a"')), "fix50sp2 takes two files"),
    (toml(route(exchange='tls = { key = "k" }')), "route[1].exchange.tls: certificate and key go together"),
    (toml(route(more=HOURS.replace("America/", "america/"))), 'did you mean "America/Chicago"?'),
    (toml(route(more=HOURS.replace("16:00", "4pm"))), 'route[1].schedule.end: must be a time from "00:00"'),
    (toml(route(more=HOURS + 'start_day = "sun"')), "route[1].schedule: start_day and end_day go together"),
    (toml(tables='[mqtt]\nbroker = "a:1"\ntopic_prefix = "a/#"'), "mqtt.topic_prefix: must be letters"),
    (toml(tables='[cluster]\nnode = "a"\nnats = "a:4222"'), 'cluster.nats[1]: must be like "nats://'),
    ("# nothing\n", "the file is empty"),
    ("```toml\n" + toml() + "```\n", "remove the ``` lines"),
]


@pytest.mark.parametrize(("text", "expected"), MISTAKES, ids=[expected for _, expected in MISTAKES])
def test_a_mistake_gets_one_message_with_the_file_and_the_key(tmp_path, text, expected):
    path = write(tmp_path, text)
    with pytest.raises(InputError) as caught:
        load_config(path)
    assert re.fullmatch(f"{re.escape(str(path))}: .*{re.escape(expected)}.*", str(caught.value))


def test_sessions_that_differ_in_version_or_address_are_not_duplicates(tmp_path):
    twin = route("a", top='dialect = "fix42"').replace('name = "a"', 'name = "b"')
    elsewhere = route("c", connect='"127.0.0.1:1"').replace("GW-C", "GW-A")
    assert len(load(tmp_path, route("a"), twin, elsewhere).routes) == 3


def test_an_unknown_edition_names_its_key(tmp_path):
    config = load(tmp_path, tables='[rules]\nedition = "later"')
    with pytest.raises(InputError, match=r'crossgate.toml: rules.edition: there is no edition "later"'):
        load_reference(config)
    assert load_reference(config, edition="2016-04-11").rulebook.edition_at(0).name == "2016-04-11"


@pytest.mark.parametrize("trader", ["", 'username = "desk"', 'allow = ["10.0.0.0/8", "0.0.0.0/0"]'])
@pytest.mark.parametrize("fix", [EVERYWHERE, "[::]:9878", "gateway.example:9878"])
def test_an_open_route_cannot_listen_beyond_loopback(tmp_path, fix, trader):
    routes = route("a", trader='password = { env = "P" }'), route("b", trader=trader)
    with pytest.raises(InputError, match=r"route\[2\].trader: anyone .* listen.allow_unauthenticated"):
        load(tmp_path, *routes, fix=fix)
    assert load(tmp_path, *routes, fix=fix, listen="allow_unauthenticated = true").routes


@pytest.mark.parametrize(
    ("trader", "listen"),
    [
        ('password = { env = "P" }', ""),
        ('allow = "10.0.0.0/8"', ""),
        ("", 'tls = { certificate = "c", key = "k", client_ca = "ca" }'),
    ],
)
def test_any_one_check_closes_a_route(tmp_path, trader, listen):
    assert not load(tmp_path, route(trader=trader), fix=EVERYWHERE, listen=listen).listen.fix.is_loopback


@pytest.mark.parametrize(
    "text",
    [
        toml(route(trader='password = "hunter2"')),
        toml(route(trader='password = ["hunter2"]')),
        toml(route(trader='password = { value = "hunter2" }')),
        toml(route(trader='pasword = "hunter2"')),
        toml(route(trader="password = hunter2")),
        toml(tables='[api]\ntoken = "hunter2"'),
        toml(tables='[mqtt]\nbroker = "me:hunter2@host:1883"'),
        toml(tables='[cluster]\nnode = "a"\nnats = ["nats://me:hunter2@host:4222"]'),
    ],
    ids=range(8),
)
def test_a_secret_in_the_config_is_refused_and_not_repeated(tmp_path, text):
    with pytest.raises(InputError) as caught:
        load_config(write(tmp_path, text))
    assert "hunter2" not in str(caught.value)


def test_secrets_are_read_only_on_demand(tmp_path, monkeypatch):
    config = load(tmp_path, route(trader='password = { env = "DESK" }', exchange='password = { file = "p" }'))
    from_env, from_file = config.routes[0].trader.password, config.routes[0].exchange.password
    with pytest.raises(InputError, match=r"route\[1\].trader.password: the environment variable DESK is not"):
        from_env.read()
    for content, problem in [(b"\n", "is empty"), (b"a\nb", "one line"), (b"caf\xe9", "is not UTF-8 text$")]:
        (tmp_path / "p").write_bytes(content)
        with pytest.raises(InputError, match=rf"route\[1\].exchange.password: .*{problem}"):
            from_file.read()
    monkeypatch.setenv("DESK", "hunter2")
    (tmp_path / "p").write_bytes("hunter2\r\n".encode("utf-16"))
    assert from_env.read() == from_file.read() == "hunter2"
    assert "hunter2" not in repr(config) + repr(vars(from_file))


@pytest.mark.parametrize(
    ("mark", "encoding"), [(codecs.BOM_UTF8, "utf-8"), (b"", "utf-16"), (b"", "utf-16-be")]
)
def test_a_config_saved_on_windows_means_the_same(tmp_path, mark, encoding):
    plain = load(tmp_path)
    plain.path.write_bytes(mark + toml().replace("\n", "\r\n").encode(encoding))
    assert load_config(plain.path) == plain


# The manual describes these tables once, under the name on the right.
SAME_AS = {
    "route.rules.": "rules.",
    "route.trader.schedule.": "route.schedule.",
    "route.exchange.schedule.": "route.schedule.",
    "mqtt.tls.": "route.exchange.tls.",
    "cluster.tls.": "route.exchange.tls.",
}


def table_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return None if annotation.__name__ == "Secret" else annotation
    return next(filter(None, map(table_in, typing.get_args(annotation))), None)


def defaults(model, prefix=""):
    for name, field in model.model_fields.items():
        key = SAME_AS.get(prefix, prefix) + (field.validation_alias or name)
        if table := table_in(field.annotation):
            yield from defaults(table, f"{key}.")
        elif field.is_required() or field.default == "":  # the second: required in some dialects
            yield key, "required"
        elif field.default is None:
            yield key, "none"
        elif isinstance(field.default, Address):
            yield key, str(field.default)
        else:
            yield key, list(field.default) if isinstance(field.default, tuple) else field.default


def test_the_manual_has_every_key_with_its_default():
    rows = re.findall(r"^\| `([a-z0-9_.]+)` \| (?:(required|none)|`(.+?)`) \|", MANUAL, re.MULTILINE)
    stated = {key: word or tomllib.loads(f"x = {value}")["x"] for key, word, value in rows}
    assert stated == dict(defaults(Config))


def test_the_manuals_example_loads(tmp_path):
    example = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
    assert load_config(write(tmp_path, example)).routes[0].exchange.connect == (("127.0.0.1", 9879),)
