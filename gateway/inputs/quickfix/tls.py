"""The TLS of a QuickFIX session. Each of the four engines has its own keys, and its own way to turn it on."""

import os
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Final

from gateway.inputs.quickfix.settings import Section

Tls = dict[str, str]

# QuickFIX/Go uses TLS when it has a key pair, even with SocketUseSSL=N.
_GO_PAIR: Final = (
    "SocketCertificateFile",
    "SocketPrivateKeyFile",
    "SocketCertificateBytes",
    "SocketPrivateKeyBytes",
)
# QuickFIX C++ has no switch: the program picks a TLS class. These keys are the only sign of that.
_CPP_ACCEPTOR: Final = ("ServerCertificateFile", "ServerCertificateKeyFile")
_CPP_INITIATOR: Final = (
    "ClientCertificateFile",
    "ClientCertificateKeyFile",
    "CertificationAuthoritiesFile",
    "CertificationAuthoritiesDirectory",
    "CertificateRevocationListFile",
    "CertificateRevocationListDirectory",
    "CertificateVerifyLevel",
    "SSLProtocol",
    "SSLCipherSuite",
    "TLSCipherSuites",
)
# Certificates in a form that the gateway cannot read: PKCS#12, a Windows or Java store, or inline.
_OTHER_CERTIFICATES: Final = ("SSLCertificate", "SocketKeyStore", "SocketCertificateBytes")
_PEM_AUTHORITIES: Final = ("CertificationAuthoritiesFile", "SocketCAFile")
_AUTHORITIES: Final = (
    *_PEM_AUTHORITIES,
    "SSLCACertificate",
    "SocketTrustStore",
    "SocketCABytes",
    "CertificationAuthoritiesDirectory",
)
_SERVER_NAMES: Final = ("SSLServerName", "SocketServerName", "SNIHostName")
_PEM_HEAD: Final = b"-----BEGIN CERTIFICATE-----"


@dataclass(frozen=True)
class Listener:
    """An acceptor's TLS. Sessions can share the gateway's one listener if these are equal."""

    tls: Tls
    sources: tuple[str, ...]


class TlsDrafter:
    """For a certificate that is not PEM, it names a PEM file to make. `check` fails until it exists."""

    def __init__(self, session: Section, folder: Path, notes: list[str]) -> None:
        self._session = session
        self._folder = folder
        self._notes = notes
        self._sources: list[str] = []

    def of_initiator(self, route: str) -> Tls | None:
        session = self._session
        if not self._is_on(_CPP_INITIATOR):
            return None
        tls = self._pair("ClientCertificateFile", "ClientCertificateKeyFile", f"{route}-certificate.pem")
        if ca := self._authorities(f"{route}-ca.pem"):
            tls["ca"] = ca
        if name := session.take(*_SERVER_NAMES):
            tls["server_name"] = name
        if (
            session.flag("SSLValidateCertificates") is False
            or session.flag("SocketInsecureSkipVerify")
            or session.number("CertificateVerifyLevel") == 0
        ):
            self._notes.append(
                "the engine did not verify the exchange's certificate, and the gateway always does; "
                "exchange.tls may need ca and server_name"
            )
        return tls

    def of_acceptor(self) -> Listener | None:
        if not self._is_on(_CPP_ACCEPTOR):
            return None
        stand_in = "listen-certificate.pem"
        tls = self._pair("ServerCertificateFile", "ServerCertificateKeyFile", stand_in)
        if not tls:
            tls = {"certificate": stand_in, "key": stand_in}
            self._notes.append(f"it names no certificate; put one and its key in {stand_in}")
        dialling = "set ca and server_name to match its certificate"
        if self._checks_clients():
            stand_in = "listen-client-ca.pem"
            if not (ca := self._authorities(stand_in)):
                self._notes.append(f"it requires client certificates; put their authorities in {stand_in}")
            tls["client_ca"] = ca or stand_in
            dialling += ", and a certificate and key that it accepts"
        self._notes.append(f"the gateway dials the accepting engine with TLS; in exchange.tls, {dialling}")
        return Listener(tls, tuple(self._sources))

    def _is_on(self, cpp_keys: tuple[str, ...]) -> bool:
        session = self._session
        ssl_enable, use_ssl = session.flag("SSLEnable"), session.flag("SocketUseSSL")
        if ssl_enable or use_ssl:
            if False in (ssl_enable, use_ssl):
                self._notes.append("SSLEnable and SocketUseSSL disagree, so TLS is kept on")
            return True
        if ssl_enable is None and (key := session.given("SSLCertificate", *_GO_PAIR)):
            self._notes.append(f"TLS is on, since {key} turns it on")
            return True
        if ssl_enable is None and use_ssl is None and (key := session.given(*cpp_keys)):
            self._notes.append(
                f"TLS is on, since {key} is set; QuickFIX C++ chooses TLS in code, so check that yours does"
            )
            return True
        signs = (*_OTHER_CERTIFICATES, *_AUTHORITIES, *_SERVER_NAMES, *_GO_PAIR, *_CPP_ACCEPTOR)
        if key := session.given(*signs, *_CPP_INITIATOR, "SSLProtocols", "EnabledProtocols"):
            switch = session.given("SSLEnable", "SocketUseSSL")
            reason = f"{switch} is N" if switch else "nothing turns it on"
            self._notes.append(f"TLS is off although {key} is set, since {reason}")
        return False

    def _checks_clients(self) -> bool:
        session = self._session
        if session.given("SSLCertificate"):  # QuickFIX/n requires one by default
            answers = session.flag("SSLRequireClientCertificate"), session.flag("SSLValidateCertificates")
            return False not in answers
        if session.given(*_GO_PAIR):  # in QuickFIX/Go, SocketUseSSL=Y waives the client's certificate
            return not session.flag("SocketUseSSL")
        return bool(session.flag("NeedClientAuth") or session.number("CertificateVerifyLevel"))

    def _pair(self, cpp_certificate: str, cpp_key: str, stand_in: str) -> Tls:
        session = self._session
        if key := session.given(cpp_certificate, "SocketCertificateFile"):
            certificate = self._path(key)
            private = session.given(cpp_key, "SocketPrivateKeyFile")
            return {"certificate": certificate, "key": self._path(private) if private else certificate}
        if key := session.given(*_OTHER_CERTIFICATES):
            self._ask_for(key, "its certificate and key", stand_in)
            return {"certificate": stand_in, "key": stand_in}
        return {}

    def _authorities(self, stand_in: str) -> str | None:
        key = self._session.given(*_AUTHORITIES)
        if key is None:
            return None
        if key in _PEM_AUTHORITIES:
            return self._path(key)
        if key == "SSLCACertificate" and _is_pem(Path(path := self._path(key))):  # it may be PEM or DER
            return path
        self._ask_for(key, "its certificates", stand_in)
        return stand_in

    def _path(self, key: str) -> str:
        value = self._session.take(key) or ""
        self._sources.append(value)
        if PureWindowsPath(value).drive:
            return value
        # The engine reads it from its working folder, which the file does not name.
        places = [str(folder / value.replace("\\", "/")) for folder in (self._folder, Path.cwd())]
        return next(filter(os.path.exists, places), places[0])

    def _ask_for(self, key: str, contents: str, stand_in: str) -> None:
        self._sources.append(self._session.take_raw(key) or "")
        self._notes.append(
            f"the gateway reads PEM files and not {key}; put {contents} in {stand_in}, beside the config"
        )


def _is_pem(path: Path) -> bool:
    try:
        if path.suffix.lower() == ".pem" or not path.is_file():
            return path.suffix.lower() == ".pem"
        with path.open("rb") as file:
            return _PEM_HEAD in file.read(1024 * 1024)
    except OSError:
        return False
