"""Who may use the API.

A change needs the token. So does a read, unless it comes straight from this machine. A browser here is also
within reach of every site that it visits, so a page that we did not serve is refused, and a name that
merely resolves to loopback (DNS rebinding) does not count as this machine.
"""

import hashlib
import hmac
import ipaddress
from collections.abc import Mapping
from typing import Final, NamedTuple
from urllib.parse import urlsplit

from aiohttp import web

_PROXY_HEADERS: Final = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP", "Via")
_OWN_SITE: Final = ("same-origin", "none")  # "none" is an address that the user typed


class Refusal(NamedTuple):
    status: int
    text: str


class Access:
    def __init__(self, token: str) -> None:
        self._digest = _digest(token)

    def refusal(self, request: web.Request) -> Refusal | None:
        headers = request.headers
        if _is_from_another_site(headers):
            return Refusal(403, "another site's page may not use this API")
        if "Authorization" in headers:
            scheme, _, token = headers["Authorization"].partition(" ")
            if scheme.lower() == "bearer" and hmac.compare_digest(_digest(token.strip()), self._digest):
                return None
            return Refusal(401, "that is not this gateway's token")
        if request.method not in ("GET", "HEAD"):
            return Refusal(401, "a change needs the token, as 'Authorization: Bearer TOKEN'")
        if not is_local(request.remote, headers):
            return Refusal(401, "beyond loopback, a read needs the token, as 'Authorization: Bearer TOKEN'")
        return None


def is_local(peer: str | None, headers: Mapping[str, str]) -> bool:
    try:
        name = urlsplit(f"//{headers.get('Host', '')}").hostname
    except ValueError:
        return False
    is_relayed = any(header in headers for header in _PROXY_HEADERS)
    return _is_loopback(peer) and (name == "localhost" or _is_loopback(name)) and not is_relayed


def _is_from_another_site(headers: Mapping[str, str]) -> bool:
    if headers.get("Sec-Fetch-Site", "none") not in _OWN_SITE:
        return True
    host = headers.get("Host", "").lower()
    return "Origin" in headers and headers["Origin"].lower() not in (f"http://{host}", f"https://{host}")


def _is_loopback(text: str | None) -> bool:
    try:
        address = ipaddress.ip_address(text or "")
    except ValueError:
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _digest(token: str) -> bytes:
    """Digests are compared, so that the time taken does not give away even the token's length."""
    return hashlib.sha256(token.encode("utf-8", "surrogateescape")).digest()
