"""The API's client, for `crossgate ctl`.

It uses no proxy and follows no redirect, so the token goes only where it was meant to.
"""

import json
import os
import re
import ssl
import sys
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any, Final
from urllib.parse import SplitResult, urlencode, urlsplit

from gateway.errors import InputError
from gateway.inputs.config import Address, ClientTls, Config, load_config
from gateway.inputs.text import unreadable
from gateway.inputs.tls import client_context
from gateway.ops.http.tokens import find_token

Json = dict[str, Any]

_TOKEN_VARIABLE: Final = "CROSSGATE_API_TOKEN"
_TLS_VARIABLES: Final = {key: f"CROSSGATE_API_{key.upper()}" for key in ("ca", "certificate", "key")}
_PEM: Final = re.compile(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)
_ANY_ADDRESS: Final = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_PATIENCE_S: Final = 10
_RELOAD_PATIENCE_S: Final = 300
_MAX_ANSWER_BYTES: Final = 32 * 1024 * 1024


class Client:
    def __init__(self, config_path: Path | None, url: str | None) -> None:
        """With a URL, a config is read only if one is named."""
        if config_path is None and url is not None:
            self._config = None
        else:
            self._config = load_config(config_path or Path("crossgate.toml"))
            url = _url_of(self._config) if url is None else url
        self._url = _split(url, _scheme_of(self._config))

    def probe(self, name: str) -> tuple[bool, str]:
        """Whether `/healthz` or `/readyz` says yes, and its text."""
        status, raw = self._request("GET", name, None, None)
        if status not in (200, 503):
            raise self._stranger()
        return status == 200, raw.decode(errors="replace").strip()

    def get(self, name: str, **query: str | int | None) -> Json:
        """A read from loopback needs no token, so it goes ahead without one."""
        token, lack = None, None
        try:
            token = self._token()
        except InputError as error:
            lack = error
        given = {key: value for key, value in query.items() if value is not None}
        path = f"{name}?{urlencode(given, errors='replace')}" if given else name
        status, answer = self._ask("GET", path, None, token)
        if status == 401 and lack is not None:
            raise lack
        return _checked(status, answer)

    def post(self, name: str, **body: object) -> Json:
        return _checked(*self._ask("POST", name, json.dumps(body).encode(), self._token()))

    def _token(self) -> str:
        if self._config is not None:
            return find_token(self._config)
        token = os.environ.get(_TOKEN_VARIABLE, "").strip()
        if not (token and token.isprintable()):
            raise InputError(f"this needs the gateway's token: set {_TOKEN_VARIABLE}, or give --config")
        return token

    def _ask(self, method: str, name: str, body: bytes | None, token: str | None) -> tuple[int, Json]:
        status, raw = self._request(method, f"api/{name}", body, token)
        try:
            answer = json.loads(raw)
        except ValueError:
            answer = None
        if not isinstance(answer, dict) or answer.keys().isdisjoint(("time", "detail", "error")):
            raise self._stranger()
        return status, answer

    def _request(self, method: str, path: str, body: bytes | None, token: str | None) -> tuple[int, bytes]:
        url = self._url
        headers = {"Content-Type": b"application/json"} if body else {}
        with closing(
            self._connect(_RELOAD_PATIENCE_S if path == "api/reload" else _PATIENCE_S)
        ) as connection:
            if token:
                headers["Authorization"] = f"Bearer {token}".encode()
                if url.scheme == "http" and not Address(url.hostname or "", 0).is_loopback:
                    print(
                        f"Warning: {url.geturl()} has no TLS, so the token goes in the clear.",
                        file=sys.stderr,
                    )
            try:
                connection.request(method, f"{url.path.rstrip('/')}/{path}", body, headers)
                response = connection.getresponse()
                return response.status, response.read(_MAX_ANSWER_BYTES)
            except OSError as error:
                doubt = "; the change may have been made, so look at `crossgate ctl status`" if body else ""
                hint = "" if isinstance(error, TimeoutError) else self._hint()
                raise InputError(f"no answer from {url.geturl()}: {_cause(error)}{doubt}{hint}") from None
            except (ValueError, HTTPException):
                raise self._stranger() from None

    def _connect(self, patience_s: int) -> HTTPConnection:
        url = self._url
        try:
            if url.scheme == "https":
                return self._connect_with_tls(patience_s)
            connection = HTTPConnection(url.netloc, timeout=patience_s)
            connection.connect()
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"the certificate of {url.geturl()} is not trusted: {error.verify_message.rstrip('.')}. "
                f"Use a name that it holds, and put its authority's file in {_TLS_VARIABLES['ca']}"
            ) from None
        except (OSError, UnicodeError, HTTPException) as error:
            raise InputError(f"cannot reach a gateway at {url.geturl()}: {_cause(error)}") from None
        return connection

    def _connect_with_tls(self, patience_s: int) -> HTTPConnection:
        """A config names the very certificate to expect, which then needs no authority, name or date."""
        files = {key: os.environ[name] for key, name in _TLS_VARIABLES.items() if os.environ.get(name)}
        if ("certificate" in files) != ("key" in files):
            raise InputError(
                f"set both {_TLS_VARIABLES['certificate']} and {_TLS_VARIABLES['key']}, or neither"
            )
        context = client_context(ClientTls.model_validate(files))
        tls = self._config.listen.http_tls if self._config and "ca" not in files else None
        expected = tls and _first_certificate(tls.certificate)
        if tls is not None:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = HTTPSConnection(self._url.netloc, timeout=patience_s, context=context)
        connection.connect()
        if tls is not None and connection.sock.getpeercert(binary_form=True) != expected:
            connection.close()
            raise InputError(
                f"{self._url.geturl()} does not show the certificate in {tls.certificate}, so nothing was "
                f"sent. If that is as it should be, put its authority's file in {_TLS_VARIABLES['ca']}"
            )
        return connection

    def _hint(self) -> str:
        """A TLS port closes without a word on a client that speaks no TLS, or shows no certificate."""
        if self._url.scheme == "http":
            return ". If the port has TLS, use https://"
        variables = f"{_TLS_VARIABLES['certificate']} and {_TLS_VARIABLES['key']}"
        return f". If the port has a client_ca, set {variables} to a pair that it signed"

    def _stranger(self) -> InputError:
        return InputError(f"{self._url.geturl()} does not answer as Crossgate's API does")


def _first_certificate(path: Path) -> bytes:
    try:
        found = _PEM.search(path.read_text(encoding="ascii", errors="replace"))
        return ssl.PEM_cert_to_DER_cert(found[0] if found else "")
    except OSError as error:
        raise unreadable(path, error) from None
    except ValueError:
        raise InputError(f"{path}: no certificate in PEM form found") from None


def _checked(status: int, answer: Json) -> Json:
    if status >= 300:
        raise InputError(str(answer.get("error", f"the answer had status {status}")))
    return answer


def _url_of(config: Config) -> str:
    host, port = config.listen.http
    if not port:
        raise InputError(f"{config.path}: listen.http has port 0; give --url too, from the gateway's log")
    return str(Address(_ANY_ADDRESS.get(host, host), port))


def _scheme_of(config: Config | None) -> str:
    return "https" if config is not None and config.listen.http_tls else "http"


def _split(text: str, default_scheme: str) -> SplitResult:
    try:
        url = urlsplit(text if "://" in text else f"{default_scheme}://{text}")
        is_sound = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or "@" in url.netloc or url.query or url.fragment:  # not quoted: it may hold a secret
        raise InputError("--url: must be like http://127.0.0.1:9539")
    return url


def _cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLError) and error.reason:
        return f"TLS: {error.reason.replace('_', ' ').lower()}"
    return str(getattr(error, "strerror", None) or error).lower()
