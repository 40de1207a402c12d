"""`crossgate check`: would `run` start with this config, and what would it do."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.clock import read_clock

if TYPE_CHECKING:
    from gateway.inputs.config import Config, Route
    from gateway.rulebook.reference import Reference


def check(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The config.")] = Path("crossgate.toml"),
) -> None:
    """Validate a config and every file and secret that it names."""
    from gateway.inputs.certificates import security_warnings
    from gateway.inputs.config import load_config
    from gateway.inputs.preflight import preflight

    loaded = load_config(config)
    reference = preflight(loaded)
    # The list can be long, so it goes first and the summary stays on the screen.
    if names := reference.instruments.unclassified:
        typer.echo("Unclassified, so a cross in one is rejected until an instruments CSV gives its group:")
        typer.echo("".join(f"  {name if name.isprintable() else ascii(name)}\n" for name in sorted(names)))
    typer.echo(f"{config} is valid.")
    for label, text in _summary(loaded, reference):
        typer.echo(f"  {label:<12} {text}")
    for warning in (*reference.rulebook.warnings, *security_warnings(loaded, read_clock().wall_ns)):
        typer.echo(f"Warning: {warning}")


def _summary(config: "Config", reference: "Reference") -> Iterator[tuple[str, str]]:
    listen, instruments = config.listen, reference.instruments
    tls = " with TLS" if listen.tls else ""
    ports = [f"{name} on {it}{tls}" for name, it in (("FIX", listen.fix), ("iLink 3", listen.ilink3)) if it]
    yield "listen", ", ".join([*ports, f"HTTP{'S' if listen.http_tls else ''} on {listen.http}"])
    yield "state", str(config.state_dir)
    edition = reference.rulebook.edition_at(read_clock().wall_ns)
    chosen = "in force today" if config.rules.edition == "auto" else "fixed by rules.edition"
    yield "edition", f"{edition.name} ({edition.notice}), {chosen}" if edition else "none covers today"
    from_files = f" and {len(instruments):,} from files, {len(instruments.unclassified):,} unclassified"
    yield "instruments", f"the built-in catalogue{from_files if config.instruments else ''}"
    if reference.consent is None:
        yield "consent", "not checked: there is no register"
    else:
        yield "consent", f"{len(reference.consent):,} account{'' if len(reference.consent) == 1 else 's'}"
    if config.mqtt:
        yield "mqtt", f"{config.mqtt.broker}, under {config.mqtt.topic_prefix}/"
    if config.cluster:
        yield "cluster", f"node {config.cluster.node} of {config.cluster.name}"
    for route in config.routes:
        yield "route", _describe(route)


def _describe(route: "Route") -> str:
    addresses = " or ".join(map(str, route.exchange.connect))
    trader, exchange = route.trader.target_comp_id, route.exchange.target_comp_id
    if route.trader.ilink:
        trader = route.trader.ilink.session_id + route.trader.ilink.firm_id
    if route.has_binary_exchange and route.exchange.ilink:
        exchange = route.exchange.ilink.session_id + route.exchange.ilink.firm_id
    translation = f" to ilink3 in {route.exchange.prices} prices" if route.translates else ""
    title = f"{route.name} ({route.firm}, {route.dialect}{translation}, {route.rules.mode})"
    return f"{title}: {trader} to {exchange} at {addresses}"
