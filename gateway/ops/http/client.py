"""The API's client, for `crossgate ctl`.

It uses no proxy and follows no redirect, so the token goes only where it was meant to.
"""

import json
import os
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Any, Final
from urllib.parse import SplitResult, urlencode, urlsplit

from gateway.errors import InputError
from gateway.inputs.config import Address, Config, load_config
from gateway.ops.http.tokens import find_token

Json = dict[str, Any]

_TOKEN_VARIABLE: Final = "CROSSGATE_API_TOKEN"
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
        self._url = _split(url)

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
        url = self._url
        headers = {"Content-Type": b"application/json"} if body else {}
        if token:
            headers["Authorization"] = f"Bearer {token}".encode()
        kind = HTTPSConnection if url.scheme == "https" else HTTPConnection
        try:
            connection = kind(url.netloc, timeout=_RELOAD_PATIENCE_S if name == "reload" else _PATIENCE_S)
            connection.connect()
        except (OSError, UnicodeError, HTTPException) as error:
            raise InputError(f"cannot reach a gateway at {url.geturl()}: {_cause(error)}") from None
        try:
            connection.request(method, f"{url.path.rstrip('/')}/api/{name}", body, headers)
            response = connection.getresponse()
            answer = json.loads(response.read(_MAX_ANSWER_BYTES))
        except OSError as error:
            doubt = "; the change may have been made, so look at `crossgate ctl status`" if body else ""
            raise InputError(f"no answer from {url.geturl()}: {_cause(error)}{doubt}") from None
        except (ValueError, HTTPException):
            answer = None
        finally:
            connection.close()
        if not isinstance(answer, dict) or answer.keys().isdisjoint(("time", "detail", "error")):
            raise InputError(f"{url.geturl()} does not answer as Crossgate's API does")
        return response.status, answer


def _checked(status: int, answer: Json) -> Json:
    if status >= 300:
        raise InputError(str(answer.get("error", f"the answer had status {status}")))
    return answer


def _url_of(config: Config) -> str:
    host, port = config.listen.http
    if not port:
        raise InputError(f"{config.path}: listen.http has port 0; give --url too, from the gateway's log")
    return f"http://{Address(_ANY_ADDRESS.get(host, host), port)}"


def _split(text: str) -> SplitResult:
    try:
        url = urlsplit(text if "://" in text else f"http://{text}")
        is_sound = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or "@" in url.netloc or url.query or url.fragment:  # not quoted: it may hold a secret
        raise InputError("--url: must be like http://127.0.0.1:9539")
    return url


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
