"""The JSON API. It shares the event loop with orders, so each list is bounded and built in slices."""

import asyncio
import heapq
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import Any, Final, TypeVar

import msgspec
from aiohttp import web

from gateway.clock import Instant, read_clock, rfc3339
from gateway.errors import InputError
from gateway.guard.guard import Guard
from gateway.guard.route_guard import RouteGuard
from gateway.ops.http import views
from gateway.ops.http.views import Json
from gateway.ops.node import KEPT_DECISIONS, Node
from gateway.proxy import control
from gateway.rulebook.explain import explain

T = TypeVar("T")

_DEFAULT_ROWS: Final = 100
_MAX_ROWS: Final = KEPT_DECISIONS
_ROWS_IN_A_TURN: Final = 10
_MAX_SYMBOL: Final = 200
_BODY_PATIENCE_S: Final = 5.0
_NOT_REPLICATED: Final = (
    " The standby does not have this yet, so a takeover could undo it. Repeat it on the node that serves."
)
_NOT_JOURNALLED: Final = " The journal cannot be written, so this is not on record yet."


class Api:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._turn = asyncio.Lock()  # however many clients ask, one list is built at a time

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/status", self._status),
            web.get("/api/holds", self._holds),
            web.get("/api/rfqs", self._rfqs),
            web.get("/api/decisions", self._decisions),
            web.get("/api/explain", self._explain),
            web.post("/api/reload", self._reload),
            *[web.post(f"/api/{action}", self._change, name=action) for action in control.ACTIONS],
        ]

    async def _status(self, request: web.Request) -> web.Response:
        _query(request)
        async with self._turn:
            now, service = read_clock(), self._node.service
            status, routes = views.status(self._node, now), []
            if service is not None:
                routes = await _rows(
                    list(service.gateway.guard.routes), partial(views.route, service.gateway, now=now)
                )
            return _list(now, **status, routes=routes)

    async def _holds(self, request: web.Request) -> web.Response:
        """Oldest first."""
        query = _query(request, "limit", "route")
        async with self._turn:
            now, routes, limit = read_clock(), self._routes(query.get("route")), _limit(query)
            each = [guard.holds(route.name, now, limit) for route in routes] if (guard := self._guard) else []
            oldest = islice(heapq.merge(*each, key=attrgetter("arrived_ns")), limit)
            total = sum(route.hold_count for route in routes)
            # A monitor keeps half an A-Cross among its holds, though that order has gone.
            rows = await _rows(oldest, lambda hold: views.hold(hold, now) if hold.has_unsent else None)
            return _list(now, total=total - min(total, limit) + len(rows), holds=rows)

    async def _rfqs(self, request: web.Request) -> web.Response:
        """Newest first."""
        limit = _limit(_query(request, "limit"))
        async with self._turn:
            now, total = read_clock(), sum(route.rfq_count for route in self._routes(None))
            rows = await _rows(
                self._guard.rfqs(now, limit) if self._guard else (), lambda rfq: views.rfq(rfq, now)
            )
            return _list(now, total=max(total, len(rows)), rfqs=rows)

    async def _decisions(self, request: web.Request) -> web.Response:
        """Newest first."""
        limit = _limit(_query(request, "limit"))
        async with self._turn:
            now, total = read_clock(), self._node.decision_count
            newest = list(islice(reversed(self._node.decisions), limit))
            rows = await _rows(newest, lambda decision: views.clipped(decision.to_json()))
            return _list(now, total=total, decisions=rows)

    async def _explain(self, request: web.Request) -> web.Response:
        symbol = _query(request, "symbol").get("symbol", "").strip()
        if not 0 < len(symbol) <= _MAX_SYMBOL:
            raise InputError("symbol: give a Globex symbol or a security ID")
        reference = self._node.reference
        return answer(explain(symbol, read_clock().wall_ns, reference.rulebook, reference.instruments))

    async def _change(self, request: web.Request) -> web.Response:
        body = {**await _body(request), "action": request.match_info.route.name}
        detail = self._node.change(body, request.remote or "unknown")
        if self._node.is_replicated is not None and not await self._node.is_replicated():
            return answer({"detail": detail + _NOT_REPLICATED}, 202)
        return self._done(detail)

    async def _reload(self, request: web.Request) -> web.Response:
        if await _body(request):
            raise InputError("a reload takes no fields")
        return self._done(await self._node.reload(request.remote or "unknown"))

    def _done(self, detail: str) -> web.Response:
        service = self._node.service
        if service is not None and service.gateway.engine.stall is not None:
            return answer({"detail": detail + _NOT_JOURNALLED}, 202)
        return answer({"detail": detail})

    @property
    def _guard(self) -> Guard | None:
        return self._node.service.gateway.guard if self._node.service else None

    def _routes(self, name: str | None) -> list[RouteGuard]:
        if (guard := self._guard) is None:
            return []
        return list(guard.routes.values()) if name is None else [control.route_of(guard, name)]


def answer(body: Json, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(body), status=status, content_type="application/json")


def _list(now: Instant, **fields: Any) -> web.Response:
    return answer({"time": rfc3339(now.wall_ns), **fields})


async def _rows(items: Iterable[T], describe: Callable[[T], Json | None]) -> list[msgspec.Raw]:
    rows = []
    for count, item in enumerate(items):
        if count % _ROWS_IN_A_TURN == 0:
            await asyncio.sleep(0)
        if (row := describe(item)) is not None:
            rows.append(msgspec.Raw(msgspec.json.encode(row)))
    return rows


def _query(request: web.Request, *names: str) -> dict[str, str]:
    if any(name not in names for name in request.query):
        raise InputError(f"unknown parameter; this takes {' and '.join(names) or 'none'}")
    # Bytes that are not UTF-8 arrive as lone surrogates, which JSON cannot carry back.
    return {name: value.encode(errors="replace").decode() for name, value in request.query.items()}


def _limit(query: dict[str, str]) -> int:
    text = query.get("limit", str(_DEFAULT_ROWS))
    if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text) <= _MAX_ROWS):
        raise InputError(f"limit: must be a whole number up to {_MAX_ROWS}")
    return int(text)


async def _body(request: web.Request) -> Json:
    _query(request)  # "/api/halt?route=x" must not halt every route
    try:
        async with asyncio.timeout(_BODY_PATIENCE_S):
            raw = await request.read()
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise InputError("the body did not arrive whole") from None
    try:
        return msgspec.json.decode(raw.strip() or b"{}", type=Json)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise InputError("the body must be a JSON object") from None
