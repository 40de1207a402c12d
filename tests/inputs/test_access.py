"""Who may log on, over real sockets and real TLS."""

import asyncio
import contextlib
import ssl

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from gateway.clock import read_clock
from gateway.engine.engine import Engine
from gateway.engine.store import MemoryStore
from gateway.errors import InputError
from gateway.fix.session.listener import FixListener
from gateway.fix.session.session import FixSession
from gateway.fix.wire.codec import frame
from gateway.fix.wire.timestamps import format_timestamp
from gateway.inputs.sessions import exchange_settings, trader_settings
from gateway.inputs.tls import client_context, server_context
from gateway.net.shell import Shell
from tests.inputs.support import load, route

SERVER_TLS = 'tls = { certificate = "gateway.pem", key = "gateway.key", client_ca = "ca.pem" }'
PASSWORD = 'username = "desk"\npassword = { file = "password" }'


@pytest.fixture
def folder(tmp_path):
    authority, other = trustme.CA(), trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    other.cert_pem.write_to_path(tmp_path / "other-ca.pem")
    for name, leaf in {
        "gateway": authority.issue_cert("127.0.0.1", "gateway.test"),
        "desk1": authority.issue_cert("desk1.test"),
        "desk2": authority.issue_cert("desk2.test"),
        "stranger": other.issue_cert("desk1.test"),
    }.items():
        leaf.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        leaf.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    (tmp_path / "password").write_text("hunter2\n")
    return tmp_path


class End:
    """One session under a shell, and all that it reports."""

    def __init__(self, settings):
        self.notices = asyncio.Queue()
        self.logged_on = asyncio.Event()
        self.shell = Shell(Engine(MemoryStore(), notify=lambda *notice: self.notices.put_nowait(notice)))
        self.session = FixSession(settings, self.shell.engine, self)

    def on_logon(self, now):
        self.logged_on.set()

    def on_logout(self, reason, now):
        self.logged_on.clear()

    def on_reset(self, undelivered, now):
        pass

    async def notice(self, wanted):
        async with asyncio.timeout(10):
            while True:
                _, event, detail = await self.notices.get()
                if event == wanted:
                    return detail


@contextlib.asynccontextmanager
async def gateway(folder, trader="", listen=""):
    config = load(folder, route(trader=trader), fix="127.0.0.1:0", listen=listen)
    end = End(trader_settings(config, config.routes[0]))
    end.address = await end.shell.listen(
        FixListener(end.shell.engine), config.listen.fix, server_context(config.listen.tls)
    )
    try:
        yield end
    finally:
        await end.shell.abort("over")


def message(msg_type, seq, body):
    stamp = format_timestamp(read_clock().wall_ns)
    fields = b"35=%b|34=%d|49=DESK1|52=%b|56=GW|%b" % (msg_type, seq, stamp, body)
    return frame(b"FIX.4.4", fields.replace(b"|", b"\x01"))


async def answer_to_logon(address, extra=b"", **options):
    """What comes back: nothing, if the connection is closed."""
    with contextlib.suppress(ssl.SSLError, ConnectionError):
        reader, writer = await asyncio.open_connection(*address, **options)
        with contextlib.closing(writer):
            writer.write(message(b"A", 1, b"98=0|108=30|" + extra))
            return await asyncio.wait_for(reader.read(4096), 10)
    return b""


def showing(folder, name):
    context = ssl.create_default_context(cafile=folder / "ca.pem")
    if name:
        context.load_cert_chain(folder / f"{name}.pem", folder / f"{name}.key")
    return context


@pytest.mark.parametrize(
    "wrong", [b"", b"553=desk|", b"554=hunter2|", b"553=desk|554=hunter|", b"553=Desk|554=hunter2|"]
)
async def test_only_the_right_username_and_password_log_on(folder, wrong):
    async with gateway(folder, PASSWORD) as end:
        assert await answer_to_logon(end.address, wrong) == b""
        refusal = await end.notice("connection refused")
        assert refusal == "desk1/trader: the Username (553) or Password (554) is wrong"
        answer = await answer_to_logon(end.address, b"553=desk|554=hunter2|")
        assert b"\x0135=A\x0134=1\x01" in answer
        assert b"hunter2" not in answer


@pytest.mark.parametrize("password", [b"guess", b"hunter2"])
async def test_a_failed_or_second_logon_leaves_the_live_session_alone(folder, password):
    async with gateway(folder, PASSWORD) as end:
        reader, writer = await asyncio.open_connection(*end.address)
        writer.write(message(b"A", 1, b"98=0|108=30|553=desk|554=hunter2|"))
        await reader.read(4096)
        assert await answer_to_logon(end.address, b"141=Y|553=desk|554=%b|" % password) == b""
        writer.write(message(b"1", 2, b"112=still there|"))
        assert b"\x0135=0\x0134=2\x01" in await reader.read(4096)
        writer.close()


async def test_only_allowed_addresses_log_on(folder):
    async with gateway(folder, 'allow = ["192.0.2.0/24"]') as end:
        assert await answer_to_logon(end.address) == b""
        assert "127.0.0.1 is not an allowed address" in await end.notice("connection refused")
    async with gateway(folder, 'allow = ["192.0.2.0/24", "127.0.0.1"]') as end:
        assert b"35=A" in await answer_to_logon(end.address)


async def test_only_the_routes_own_certificate_logs_on(folder):
    async with gateway(folder, 'certificate_name = "desk1.test"', SERVER_TLS) as end:
        assert b"35=A" not in await answer_to_logon(end.address)  # no TLS at all
        for name in (None, "stranger", "desk2"):
            assert await answer_to_logon(end.address, ssl=showing(folder, name)) == b""
        for why in ("wrong version", "not return a certificate", "not trusted", "does not name desk1.test"):
            assert why in await end.notice("connection refused")
        assert b"35=A" in await answer_to_logon(end.address, ssl=showing(folder, "desk1"))


@pytest.mark.parametrize(
    ("trust", "problem"),
    [
        ('ca = "ca.pem"', None),
        ('ca = "ca.pem"\nserver_name = "gateway.test"', None),
        ('ca = "ca.pem"\nserver_name = "another.test"', "mismatch"),
        ('ca = "other-ca.pem"', "verify failed"),
        ("", "verify failed"),
    ],
)
async def test_the_exchange_side_verifies_its_server_and_shows_its_credentials(folder, trust, problem):
    tls = f'[route.exchange.tls]\ncertificate = "desk1.pem"\nkey = "desk1.key"\n{trust}'
    config = load(
        folder, route(exchange=PASSWORD, more=tls).replace("GW-DESK1", "DESK1").replace("EXCH", "GW")
    )
    exchange = config.routes[0].exchange
    dialler = End(exchange_settings(config, config.routes[0]))
    async with gateway(folder, f'{PASSWORD}\ncertificate_name = "desk1.test"', SERVER_TLS) as venue:
        dialler.shell.dial(
            dialler.session, [venue.address], client_context(exchange.tls), exchange.tls.server_name
        )
        if problem:
            assert problem in await dialler.notice("cannot connect")
        else:
            await asyncio.wait_for(dialler.logged_on.wait(), 10)
        assert venue.logged_on.is_set() == (problem is None)
        await dialler.shell.abort("over")


@pytest.mark.parametrize(
    ("right", "wrong", "problem"),
    [
        ("gateway.key", "desk1.key", "desk1.key: this is not the key of .*gateway.pem"),
        ("gateway.key", "ca.pem", "ca.pem: no private key in PEM form"),
        ("gateway.key", "locked.key", "locked.key: the key has a passphrase"),
        ("gateway.key", "absent", "absent: no such file"),
        ("gateway.pem", "password", "password: no certificate in PEM form"),
        ("ca.pem", "absent", "absent: no such file"),
    ],
)
def test_a_bad_tls_file_is_named(folder, right, wrong, problem):
    key = serialization.load_pem_private_key((folder / "gateway.key").read_bytes(), None)
    locked = serialization.BestAvailableEncryption(b"phrase")
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / "locked.key").write_bytes(key.private_bytes(*form, locked))
    with pytest.raises(InputError, match=problem):
        server_context(load(folder, listen=SERVER_TLS.replace(right, wrong)).listen.tls)
