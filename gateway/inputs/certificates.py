"""When the config's certificates expire, and whether the API's token travels in the clear."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Final

from gateway.clock import SECOND, rfc3339
from gateway.inputs.config import ClientTls, Config, ServerTls
from gateway.inputs.config.load import settings_in

_NOTICE_NS: Final = 21 * 24 * 3600 * SECOND  # as in deploy/prometheus/alerts.yml
_AUTHORITIES: Final = ("ca", "client_ca")

Expiries = Mapping[str, int | None]  # wall times, by what expires; None if that could not be read


def certificate_expiries(config: Config) -> dict[str, int | None]:
    """By the key that names each file."""
    return {
        f"{table}.{name}": expiry_of(path, name in _AUTHORITIES)
        for table, tls in settings_in(config)
        if isinstance(tls, ServerTls | ClientTls)
        for name in ("certificate", *_AUTHORITIES)
        if (path := getattr(tls, name, None))
    }


def expiry_of(path: Path, is_authorities: bool = False) -> int | None:
    """A chain fails when its first certificate expires, and a file of authorities when its last does."""
    from cryptography import x509  # slow to import, and most commands never need it

    try:
        ends = [it.not_valid_after_utc for it in x509.load_pem_x509_certificates(path.read_bytes())]
    except (OSError, ValueError, x509.InvalidVersion):  # it is stricter than OpenSSL, which has the last word
        return None
    return int((max if is_authorities else min)(ends).timestamp()) * SECOND


def expiry_warnings(expiries: Expiries, wall_ns: int) -> Iterator[str]:
    for what, expiry_ns in expiries.items():
        if expiry_ns is None:
            yield f"the expiry of {what} cannot be read, so it is not watched"
        elif expiry_ns - wall_ns < _NOTICE_NS:
            yield f"{what} {'expires' if expiry_ns > wall_ns else 'expired'} on {rfc3339(expiry_ns)[:10]}"


def security_warnings(config: Config, wall_ns: int) -> Iterator[str]:
    listen = config.listen
    if listen.http_tls is None and not listen.http.is_loopback:
        yield (
            f"listen.http is {listen.http}, with no TLS, so the API token can be read on its way there; "
            "set listen.http_tls"
        )
    yield from expiry_warnings(certificate_expiries(config), wall_ns)
