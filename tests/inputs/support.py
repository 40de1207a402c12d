"""Configs for tests, written as users write them."""

from gateway.inputs.config import load_config


def route(name="desk1", *, top="", trader="", exchange="", more="", connect='"127.0.0.1:9879"'):
    return f"""
[[route]]
name = "{name}"
firm = "ACME"
{top}
[route.trader]
sender_comp_id = "GW"
target_comp_id = "{name.upper()}"
{trader}
[route.exchange]
connect = {connect}
sender_comp_id = "GW-{name.upper()}"
target_comp_id = "EXCH"
{exchange}
{more}
"""


def toml(*routes, top="", listen="", tables="", fix="127.0.0.1:9878"):
    head = f'state_dir = "state"\n{top}\n[listen]\nfix = "{fix}"\n{listen}\n{tables}\n'
    return head + "".join(routes or [route()])


def write(folder, text):
    path = folder / "crossgate.toml"
    path.write_text(text, "utf-8")
    return path


def load(folder, *routes, **parts):
    return load_config(write(folder, toml(*routes, **parts)))
