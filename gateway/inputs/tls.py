"""TLS contexts from the config's files. TLS 1.2 is the oldest that either side speaks."""

import ssl
from pathlib import Path
from typing import NoReturn, overload

from gateway.errors import InputError
from gateway.inputs.config import ClientTls, ServerTls
from gateway.inputs.text import unreadable


@overload
def server_context(tls: ServerTls) -> ssl.SSLContext: ...
@overload
def server_context(tls: None) -> None: ...
def server_context(tls: ServerTls | None) -> ssl.SSLContext | None:
    if tls is None:
        return None
    context = _context(ssl.PROTOCOL_TLS_SERVER)
    _show(context, tls.certificate, tls.key)
    if tls.client_ca:
        _trust(context, tls.client_ca)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


@overload
def client_context(tls: ClientTls) -> ssl.SSLContext: ...
@overload
def client_context(tls: None) -> None: ...
def client_context(tls: ClientTls | None) -> ssl.SSLContext | None:
    """The server's certificate and name are always verified."""
    if tls is None:
        return None
    context = _context(ssl.PROTOCOL_TLS_CLIENT)
    if tls.ca:
        _trust(context, tls.ca)
    else:
        context.load_default_certs()
    if tls.certificate and tls.key:
        _show(context, tls.certificate, tls.key)
    return context


def _context(protocol: int) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    return context


def _trust(context: ssl.SSLContext, path: Path) -> None:
    try:
        context.load_verify_locations(path)
    except ssl.SSLError:
        raise InputError(f"{path}: no certificate in PEM form (-----BEGIN CERTIFICATE-----) found") from None
    except OSError as error:
        raise unreadable(path, error) from None


def _show(context: ssl.SSLContext, certificate: Path, key: Path) -> None:
    def refuse_to_prompt() -> NoReturn:
        raise InputError(f"{key}: the key has a passphrase; give a copy without one (openssl pkey)")

    _trust(_context(ssl.PROTOCOL_TLS_CLIENT), certificate)  # so that a later fault can only be the key's
    try:
        context.load_cert_chain(certificate, key, refuse_to_prompt)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InputError(f"{key}: this is not the key of {certificate}") from None
        if error.reason:
            raise InputError(
                f"{certificate}: cannot be used: {error.reason.replace('_', ' ').lower()}"
            ) from None
        raise InputError(f"{key}: no private key in PEM form (-----BEGIN PRIVATE KEY-----) found") from None
    except OSError as error:
        raise unreadable(key, error) from None
