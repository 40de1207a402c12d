"""The HTTP port's certificate. It follows its files, since `ctl` knows the gateway by what they hold."""

from typing import Final

import structlog

from gateway.errors import InputError
from gateway.inputs.certificates import expiry_of
from gateway.inputs.config import ServerTls
from gateway.inputs.tls import server_context

_SETTING: Final = "listen.http_tls.certificate"

log = structlog.get_logger()


class Certificate:
    def __init__(self, tls: ServerTls, expiries: dict[str, int | None]) -> None:
        """It keeps its own entry in `expiries` up to date."""
        self._tls = tls
        self._expiries = expiries
        self._stamp = self._stamp_now()
        self.context = server_context(tls)

    def renew(self) -> None:
        """Call it before each handshake. Files that are bad, or half replaced, change nothing."""
        if (stamp := self._stamp_now()) == self._stamp:
            return
        self._stamp = stamp
        try:
            server_context(self._tls)  # a failed load would spoil the context that is in use
            self.context.load_cert_chain(self._tls.certificate, self._tls.key, "")
        except (InputError, OSError) as error:
            log.warning("the HTTP port keeps its old certificate", detail=str(error))
            return
        self._expiries[_SETTING] = expiry_of(self._tls.certificate)
        log.info("the HTTP port has a new certificate")

    def _stamp_now(self) -> list[tuple[int, int, int]]:
        try:
            files = self._tls.certificate.stat(), self._tls.key.stat()
        except OSError:
            return []
        return [(it.st_ino, it.st_size, it.st_ctime_ns) for it in files]
