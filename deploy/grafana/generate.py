"""Writes the dashboards beside it: python deploy/grafana/generate.py"""

import json
from pathlib import Path
from typing import Final

from grafana_foundation_sdk.builders import (
    bargauge,
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    timeseries,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

FOLDER: Final = Path(__file__).parent / "dashboards"

_SOURCE: Final = model.DataSourceRef(type_val="prometheus", uid="${datasource}")
_GATEWAY: Final = 'instance=~"$instance"'
_ROUTE: Final = f'{_GATEWAY}, route=~"$route"'
_ALL_ROUTES: Final = " All routes together."
_VERDICT_COLOURS: Final = {
    "forwarded": "green",
    "released": "dark-green",
    "compliant": "light-green",
    "held": "blue",
    "cancelled": "purple",
    "undetermined": "yellow",
    "rejected": "orange",
    "violation": "red",
}

Panel = bargauge.Panel | stat.Panel | statetimeline.Panel | timeseries.Panel
Queries = dict[str, str]  # by legend


def _select(metric: str, scope: str, where: str = "") -> str:
    return f"crossgate_{metric}{{{scope}{where and ', '}{where}}}"


def _sum(inner: str, by: str) -> str:
    return f"sum by ({by}) ({inner})" if by else f"sum({inner})"


def _rate(series: str, by: str = "") -> str:
    return _sum(f"rate({series}[$__rate_interval])", by)


def _per_minute(series: str, by: str = "") -> str:
    return f"60 * {_rate(series, by)}"


def _count(series: str, by: str = "") -> str:
    """Over the dashboard's time range."""
    return f"round({_sum(f'increase({series}[$__range])', by)})"


def _quantiles(histogram: str, *shares: float, where: str = "", prefix: str = "") -> Queries:
    buckets = _rate(_select(f"{histogram}_bucket", _GATEWAY, where), "le")
    return {f"{prefix}p{100 * share:g}": f"histogram_quantile({share}, {buckets})" for share in shares}


def _fill(panel: Panel, title: str, about: str, queries: Queries, *, is_instant: bool = False) -> None:
    panel.title(title).description(about).datasource(_SOURCE)
    for index, (legend, expression) in enumerate(queries.items()):
        query = prometheus.Dataquery().expr(expression).legend_format(legend).ref_id(chr(ord("A") + index))
        panel.with_target(query.instant() if is_instant else query.range())


def _latest() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def _steps(at_zero: str, above_zero: str) -> dashboard.ThresholdsConfig:
    steps = [model.Threshold(None, at_zero), model.Threshold(1, above_zero)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def _figure(title: str, about: str, expression: str, above_zero: str = "text") -> stat.Panel:
    panel = stat.Panel().span(4).height(4).decimals(0).thresholds(_steps("text", above_zero))
    _fill(panel, title, about, {title: expression}, is_instant=True)
    return panel.reduce_options(_latest()).graph_mode(style.BigValueGraphMode.NONE)


def _days_left(title: str, about: str, series: str, label: str) -> stat.Panel:
    steps = [model.Threshold(None, "red"), model.Threshold(21, "green")]
    panel = stat.Panel().span(12).height(4).decimals(0).no_value("None")
    panel.thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
    days = f"(min by ({label}) ({series}) - time()) / 86400"
    _fill(panel, title, about, {f"{{{{{label}}}}}": days}, is_instant=True)
    return panel.reduce_options(_latest()).text_mode(style.BigValueTextMode.VALUE_AND_NAME)


def _name(title: str, about: str, metric: str, label: str) -> stat.Panel:
    panel = stat.Panel().span(4).height(4).thresholds(_steps("text", "text"))
    _fill(panel, title, about, {f"{{{{{label}}}}}": _sum(_select(metric, _GATEWAY), label)}, is_instant=True)
    return panel.reduce_options(_latest()).text_mode(style.BigValueTextMode.NAME)


def _graph(title: str, about: str, queries: Queries, unit: str = "short", span: int = 8) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).placement(style.LegendPlacement.BOTTOM)
    panel = timeseries.Panel().span(span).height(8).unit(unit).min(0).fill_opacity(10)
    _fill(panel, title, about, queries)
    panel.legend(legend.display_mode(style.LegendDisplayMode.LIST))
    return panel.tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI))


def _ranking(title: str, about: str, where: str, label: str, colour: str) -> bargauge.Panel:
    expression = f"sort_desc({_count(_select('decisions_total', _GATEWAY, where), label)} > 0)"
    panel = bargauge.Panel().span(8).height(8).min(0).no_value("None").thresholds(_steps(colour, colour))
    _fill(panel, title, about + _ALL_ROUTES, {f"{{{{{label}}}}}": expression}, is_instant=True)
    panel.orientation(style.VizOrientation.HORIZONTAL).display_mode(style.BarGaugeDisplayMode.BASIC)
    return panel.reduce_options(_latest())


def _verdicts() -> timeseries.Panel:
    rate = _per_minute(_select("route_decisions_total", _ROUTE), "verdict")
    about = "A cross that waits is counted as held, and again when its hold ends."
    panel = _graph("Decisions a minute", about, {"{{verdict}}": rate}, span=16)
    for verdict, colour in _VERDICT_COLOURS.items():
        panel.override_by_name(
            verdict, [model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": colour})]
        )
    return panel.stacking(common.StackingConfig().mode(style.StackingMode.NORMAL))


def _session_states() -> statetimeline.Panel:
    names = {"0": model.ValueMappingResult("down", "red"), "1": model.ValueMappingResult("up", "green")}
    panel = statetimeline.Panel().span(24).height(9).per_page(12).merge_values(True)
    state = f"max by (route, side) ({_select('session_up', _ROUTE)})"
    _fill(panel, "Sessions", "Up means logged on.", {"{{route}} {{side}}": state})
    return panel.mappings([model.ValueMap(names)]).thresholds(_steps("red", "green"))


def _by_route(metric: str) -> Queries:
    series = _select(metric, _ROUTE)
    return {"{{route}}": (_per_minute if metric.endswith("_total") else _sum)(series, "route")}


def _by_session(metric: str) -> Queries:
    return {"{{route}} {{side}}": _per_minute(_select(metric, _ROUTE), "route, side")}


def _each_gateway(metric: str, legend: str = "") -> Queries:
    series = _select(metric, _GATEWAY)
    query = _rate(series, "instance") if metric.endswith("_total") else series
    return {f"{{{{instance}}}} {legend}".strip(): query}


def _compliance() -> dict[str, list[Panel]]:
    def decided(verdicts: str) -> str:
        series = _select("route_decisions_total", _ROUTE, f'verdict=~"{verdicts}"')
        return f"{_count(series)} or vector(0)"  # an enforcing route has no "violation" series

    alerts = _select("alerts_total", _ROUTE)
    entered = "forwarded|released|compliant"
    return {
        "In this time range": [
            _figure("Entered lawfully", "Forwarded, released or compliant.", decided(entered), "green"),
            _figure("Rejected", "Stopped before the exchange.", decided("rejected"), "orange"),
            _figure("Violations", "Let through by a route in monitor mode.", decided("violation"), "red"),
            _figure("Alerts", "Trading ahead, and undeclared crosses.", _count(alerts), "orange"),
            _figure("Routes halted now", "By an operator.", _sum(_select("halted", _ROUTE), ""), "red"),
            _name("Edition", "The edition of Rule 539.C in force.", "rulebook_info", "edition"),
        ],
        "Decisions": [
            _verdicts(),
            _graph("Alerts a minute", "By reason.", {"{{reason}}": _per_minute(alerts, "reason")}),
            _ranking(
                "Why crosses failed",
                "Rejections and violations.",
                'verdict=~"rejected|violation"',
                "reason",
                "orange",
            ),
            _ranking("Entered, by protocol", "Lawful crosses.", f'verdict=~"{entered}"', "protocol", "green"),
            _ranking(
                "Entered, by product group",
                "Lawful crosses.",
                f'verdict=~"{entered}"',
                "product_group",
                "green",
            ),
        ],
        "Holds and windows": [
            _graph("Holds", "Waiting at the gateway.", _by_route("holds")),
            _graph("Live RFQs", "Up to 60 s old, used or not.", _by_route("live_rfqs")),
            _graph(
                "Length of holds",
                "From arrival to release or cancellation." + _ALL_ROUTES,
                _quantiles("hold_duration_seconds", 0.5, 0.95),
                "s",
            ),
            _graph(
                "RFQ to cross",
                "A window runs from 5 or 15 s to 30 s." + _ALL_ROUTES,
                _quantiles("rfq_to_cross_seconds", 0.05, 0.5, 0.95),
                "s",
            ),
            _graph(
                "Entry after the window opened",
                "Near zero for a cross that was held." + _ALL_ROUTES,
                _quantiles("window_margin_seconds", 0.05, 0.5, where='edge="open"'),
                "s",
            ),
            _graph(
                "Entry before the window closed",
                "Near zero, RFQs are about to expire." + _ALL_ROUTES,
                _quantiles("window_margin_seconds", 0.05, 0.5, where='edge="close"'),
                "s",
            ),
        ],
    }


def _recovery() -> list[Panel]:
    doubts = {
        "{{route}} reports may be missing": _per_minute(
            _select("missing_report_warnings_total", _ROUTE), "route"
        ),
        "{{route}} orders in doubt": _per_minute(_select("unknown_outcome_warnings_total", _ROUTE), "route"),
    }
    return [
        _graph("Stopped routes", "`crossgate ctl status` says why.", _by_route("route_stopped")),
        _graph("Irregular reports a minute", "Faulty, and accepted.", _by_route("irregular_messages_total")),
        _graph("Warnings a minute", "Check these with the exchange.", doubts),
    ]


def _ilink3() -> list[Panel]:
    only = " Empty unless a route speaks iLink 3."
    return [
        _graph(
            "NotApplied a minute",
            "Requests that never arrived." + only,
            _by_session("ilink3_not_applied_total"),
        ),
        _graph("Behind a gap", "Reports wait for a retransmission." + only, _by_route("ilink3_recovering")),
        _graph("New UUIDs a minute", "One a week is usual." + only, _by_route("ilink3_new_uuids_total")),
    ]


def _expiries() -> list[Panel]:
    keys = _select("ilink3_key_expiry_timestamp_seconds", _ROUTE)
    certificates = _select("certificate_expiry_timestamp_seconds", _GATEWAY)
    return [
        _days_left("Days left on iLink 3 keys", "As the exchange said at the last logon.", keys, "route"),
        _days_left("Days left on certificates", "By their key in the config.", certificates, "setting"),
    ]


def _cluster() -> list[Panel]:
    only = " Empty unless [cluster] is configured."
    roles = _each_gateway("cluster_serving", "serving") | _each_gateway(
        "cluster_standby_ready", "standby ready"
    )
    troubles = (
        {"{{instance}} out of reach": f"1 - {_select('cluster_connected', _GATEWAY)}"}
        | _each_gateway("cluster_lease_in_doubt", "lease in doubt")
        | _each_gateway("cluster_missing_replicas", "{{stream}} replicas missing")
    )
    rollbacks = {"{{stream}}": _per_minute(_select("cluster_rollbacks_total", _GATEWAY), "stream")}
    return [
        _graph("Roles", "1 means yes." + only, roles),
        _graph("Trouble with NATS", "All should be 0." + only, troubles),
        _graph("Rollbacks a minute", "NATS lost what it had acknowledged." + only, rollbacks),
    ]


def _sessions() -> dict[str, list[Panel]]:
    def down(side: str) -> str:
        where = f'side="{side}"'
        up, scheduled = _select("session_up", _ROUTE, where), _select("session_scheduled", _ROUTE, where)
        return f"sum({scheduled} > bool {up})"

    messages = {
        "from {{side}}": _rate(_select("messages_received_total", _ROUTE), "side"),
        "to {{side}}": _rate(_select("messages_sent_total", _ROUTE), "side"),
    }
    refusals = {
        "session rejects (35=3)": _per_minute(_select("session_rejects_total", _ROUTE)),
        "business rejects (35=j)": _per_minute(_select("business_rejects_total", _ROUTE)),
        "connections, all routes": _per_minute(_select("connections_refused_total", _GATEWAY)),
    }
    unsent = {"{{route}} {{side}}": _sum(_select("session_unsent_bytes", _ROUTE), "route, side")}
    mqtt = "Empty unless [mqtt] is configured."
    return {
        "Now": [
            _figure("Exchange sessions down", "Inside their hours.", down("exchange"), "red"),
            _figure("Trader sessions down", "Inside their hours.", down("trader"), "yellow"),
            _figure(
                "Routes stopped",
                "Waiting for an operator.",
                _sum(_select("route_stopped", _ROUTE), ""),
                "red",
            ),
            _figure(
                "Journals stalled",
                "A gateway that cannot write forwards nothing.",
                _sum(_select("journal_stalled", _GATEWAY), ""),
                "red",
            ),
            _figure(
                "Journal errors",
                "In this time range.",
                _count(_select("journal_errors_total", _GATEWAY)),
                "red",
            ),
            _name("Release", "Of Crossgate.", "build_info", "version"),
        ],
        "Latency": [
            _graph(
                "Added latency",
                "From a read to the last write that it causes." + _ALL_ROUTES,
                _quantiles("added_latency_seconds", 0.5, 0.99, 0.999),
                "s",
            ),
            _graph(
                "Release lateness",
                "From a hold's due time to its release." + _ALL_ROUTES,
                _quantiles("release_lateness_seconds", 0.5, 0.99),
                "s",
            ),
            _graph(
                "Event-loop lag",
                "Timers are good to 1 ms, so less means nothing.",
                _quantiles("event_loop_lag_seconds", 0.5, 0.99),
                "s",
            ),
        ],
        "Sessions": [
            _session_states(),
            _graph("Messages a second", "Session messages too.", messages),
            _graph("Refusals a minute", "Made by the gateway.", refusals),
            _graph("Unsent bytes", "A peer that reads too slowly.", unsent, "bytes"),
            _graph("Sequence gaps a minute", "In what the peer sent.", _by_session("sequence_gaps_total")),
            _graph("Resends a minute", "At the peer's request.", _by_session("messages_resent_total")),
            _graph("Logouts a minute", "Dropped connections too.", _by_session("session_logouts_total")),
        ],
        "Recovery": _recovery(),
        "iLink 3": _ilink3(),
        "Keys and certificates": _expiries(),
        "Cluster": _cluster(),
        "Journal, MQTT and process": [
            _graph(
                "Journal writes a second",
                "One for each step that changes anything.",
                _each_gateway("journal_writes_total"),
            ),
            _graph(
                "Journal growth",
                "Size the disk by this.",
                _each_gateway("journal_written_bytes_total"),
                "Bps",
            ),
            _graph("MQTT backlog", f"In journal records. {mqtt}", _each_gateway("mqtt_backlog_records")),
            _graph(
                "MQTT a second",
                mqtt,
                _each_gateway("mqtt_published_total", "events published")
                | _each_gateway("mqtt_dropped_records_total", "records dropped"),
            ),
            _graph(
                "CPU",
                "The order path can use one core.",
                _each_gateway("process_cpu_seconds_total"),
                "percentunit",
            ),
            _graph("Memory", "Resident.", _each_gateway("process_resident_memory_bytes"), "bytes"),
        ],
    }


def _choice(name: str, label: str, series: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(label).datasource(_SOURCE)
    variable.query(f"label_values({series}, {name})").refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
    variable.multi(True).include_all(True).all_value(".+").sort(model.VariableSort.ALPHABETICAL_ASC)
    return variable.current(model.VariableOption(True, "All", "$__all"))


def _render(name: str, title: str, rows: dict[str, list[Panel]]) -> str:
    board = dashboard.Dashboard(f"Crossgate: {title}").uid(f"crossgate-{name}").tags(["crossgate"])
    board.time("now-30m", "now").refresh("10s").tooltip(model.DashboardCursorSync.CROSSHAIR)
    siblings = dashboard.DashboardLink("Crossgate").type(model.DashboardLinkType.DASHBOARDS)
    board.link(siblings.tags(["crossgate"]).include_vars(True).keep_time(True))
    board.with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
    board.with_variable(_choice("instance", "Gateway", "crossgate_build_info"))
    board.with_variable(_choice("route", "Route", _select("route_info", _GATEWAY)))
    for heading, panels in rows.items():
        board.with_row(dashboard.Row(heading))
        for panel in panels:
            board.with_panel(panel)
    built = board.build()
    for number, each in enumerate(built.panels or (), 1):
        each.id_val = number
    return json.dumps(built, cls=JSONEncoder, indent=1, sort_keys=True) + "\n"


def dashboards() -> dict[str, str]:
    """The text of each file."""
    return {
        "compliance.json": _render("compliance", "compliance", _compliance()),
        "sessions.json": _render("sessions", "sessions and latency", _sessions()),
    }


if __name__ == "__main__":
    for file_name, text in dashboards().items():
        (FOLDER / file_name).write_text(text, encoding="utf-8")
