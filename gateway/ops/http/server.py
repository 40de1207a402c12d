"""The HTTP listener: probes, metrics, the API and the console's files."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import lru_cache, partial
from importlib import resources
from typing import Any, Final

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from gateway.errors import InputError
from gateway.inputs.sessions import limits_of
from gateway.net.shell import Address, cannot_listen
from gateway.net.tls_listener import TlsListener
from gateway.ops.http import views
from gateway.ops.http.access import Access
from gateway.ops.http.api import Api, answer
from gateway.ops.http.certificate import Certificate
from gateway.ops.http.tokens import provide_token
from gateway.ops.metrics.metrics import CONTENT_TYPE, render
from gateway.ops.node import Node
from gateway.proxy.control import ConflictError, NotFoundError

MAX_CONNECTIONS: Final = 128

_MAX_BODY_BYTES: Final = 8 * 1024
_STOP_PATIENCE_S: Final = 0.5
_STATUSES: Final = {NotFoundError: 404, ConflictError: 409}
_FILE_TYPES: Final = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS: Final = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",  # a page that opens the console gets no hold on its window
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "Crossgate",
}

log = structlog.get_logger()


@asynccontextmanager
async def http_server(node: Node) -> AsyncIterator[Address]:
    """Gives the address that was bound."""
    config = node.config
    runner = web.AppRunner(
        _application(node, Access(provide_token(config))),
        access_log=None,
        logger=_silent_logger(),
        auto_decompress=False,
        shutdown_timeout=_STOP_PATIENCE_S,
    )
    await runner.setup()
    assert runner.server is not None
    try:
        try:
            listener = await _listen(node, runner.server)
        except OSError as error:
            raise InputError(
                f"{config.path}: listen.http: {cannot_listen(config.listen.http, error)}"
            ) from None
        try:
            yield Address(*listener.sockets[0].getsockname()[:2])
        finally:
            listener.close()
    finally:
        await runner.cleanup()


async def _listen(node: Node, server: web.Server) -> Any:
    listen = node.config.listen
    if listen.http_tls is None:
        return await asyncio.get_running_loop().create_server(partial(_admit, server), *listen.http)
    certificate = Certificate(listen.http_tls, node.certificate_expiries)

    def admit() -> asyncio.Protocol:
        certificate.renew()
        return _admit(server)

    @lru_cache(maxsize=MAX_CONNECTIONS)  # once, since a scraper with the wrong settings never gives up
    def notify(peer: str, event: str, detail: str) -> None:
        log.warning(f"HTTP {event}", subject=peer, detail=detail)

    limits = replace(limits_of(node.config), pending_logons=MAX_CONNECTIONS)
    listener = TlsListener(limits, certificate.context, admit, notify)
    await listener.bind(*listen.http)
    return listener


def _application(node: Node, access: Access) -> web.Application:
    scraping = asyncio.Lock()  # one page at a time, however many ask

    async def metrics(request: web.Request) -> web.Response:
        async with scraping:
            return web.Response(body=await render(node.registry), headers={"Content-Type": CONTENT_TYPE})

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(request: web.Request) -> web.Response:
        is_ready, text = views.readiness(node)
        return web.Response(text=text, status=200 if is_ready else 503)

    app = web.Application(middlewares=[_around_api(access)], client_max_size=_MAX_BODY_BYTES)
    app.add_routes([web.get("/metrics", metrics), web.get("/healthz", health), web.get("/readyz", readiness)])
    app.add_routes([*Api(node).routes(), *_console_files()])
    app.on_response_prepare.append(_add_headers)
    return app


def _around_api(access: Access) -> Middleware:
    @web.middleware
    async def around(request: web.Request, handler: Handler) -> web.StreamResponse:
        is_api = request.path.startswith("/api/")
        if is_api and (refusal := access.refusal(request)):
            response = answer({"error": refusal.text}, refusal.status)
            if refusal.status == 401:
                response.headers["WWW-Authenticate"] = "Bearer"
            return response
        try:
            return await handler(request)
        except InputError as error:
            return answer({"error": str(error)}, _STATUSES.get(type(error), 400))
        except web.HTTPException as error:
            response = answer({"error": error.reason.lower()}, error.status)
            if "Allow" in error.headers:
                response.headers["Allow"] = error.headers["Allow"]
            return response
        except Exception:
            log.exception("request failed", path=request.path)
            return answer({"error": "the request failed; the gateway's log says why"}, 500)

    return around


def _console_files() -> list[web.RouteDef]:
    """Read once, so that no request waits on the disk or names a path on it."""
    routes = []
    for file in (resources.files("gateway.ops.http") / "static").iterdir():
        if content_type := _FILE_TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/static/{file.name}"
            routes.append(web.get(path, _serving(file.read_bytes(), content_type)))
    return routes


def _serving(body: bytes, content_type: str) -> Handler:
    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return serve


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _admit(server: web.Server) -> asyncio.Protocol:
    """At the limit the oldest connection is closed, so that idle clients cannot lock others out."""
    transports = [each.transport for each in server.connections if each.transport is not None]
    for transport in transports[: max(0, len(transports) + 1 - MAX_CONNECTIONS)]:
        transport.abort()
    return server()


def _silent_logger() -> logging.Logger:
    """aiohttp would quote a malformed request, token and all, straight to a stderr that may block."""
    logger = logging.getLogger("gateway.ops.http")
    logger.disabled = True
    return logger
