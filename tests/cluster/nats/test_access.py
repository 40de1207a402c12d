"""NATS credentials and TLS, and running without the extra."""

import asyncio
import base64
import json
import os
import subprocess
import sys

import nkeys
import pytest
import trustme
from structlog.testing import capture_logs

from gateway.cluster.nats.connection import NatsConnection
from gateway.cluster.tasks import alongside
from gateway.errors import InputError
from gateway.inputs.config import load_config
from gateway.inputs.preflight import preflight
from tests.cluster.firm import Firm, until
from tests.cluster.servers import Servers
from tests.support.quickfix_peer import ROOT
from tests.support.quickfix_stage import route

SECRET = "correct-horse"


async def admits_only(folder, server_config, right, *wrongs):
    """Each wrong way in is given with what the operator is told."""
    (folder / "right").write_text(SECRET)
    (folder / "wrong").write_text("battery-staple")
    with Servers(folder / "nats", more=server_config) as servers, capture_logs() as logs:
        async with Firm(folder, servers) as firm:
            nodes = [firm.node(f"w{index}", cluster=keys).start() for index, (keys, _) in enumerate(wrongs)]
            (ends,) = await firm.serve("a", cluster=right)
            assert ends.node.status["healthy"]
            for node, (_, complaint) in zip(nodes, wrongs, strict=True):
                await node.says(complaint)
                assert node.service is None
    assert logs and SECRET not in str(logs) and "battery" not in str(logs)


async def test_a_password_over_mutual_tls(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    for name in ("server", "client"):
        issued = authority.issue_cert("127.0.0.1")
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    right = (
        'username = "gw"\npassword.file = "right"\ntls.ca = "ca.pem"\n'
        'tls.certificate = "client.pem"\ntls.key = "client.key"'
    )
    await admits_only(
        tmp_path,
        f'authorization {{ user: gw, password: "{SECRET}" }}\n'
        f'tls {{ verify: true, ca_file: "{tmp_path}/ca.pem", '
        f'cert_file: "{tmp_path}/server.pem", key_file: "{tmp_path}/server.key" }}',
        right,
        (right.replace('"right"', '"wrong"'), "refused the credentials"),
        (right.replace("ca.pem", "other.pem"), "certificate is not trusted"),
        (right.partition("tls.certificate")[0], "NATS is out of reach"),
    )


async def test_a_token_and_no_falling_back_from_tls(tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    await admits_only(
        tmp_path,
        f'authorization {{ token: "{SECRET}" }}',
        'token.file = "right"',
        ('token.file = "wrong"', "refused the credentials"),
        ('token.file = "right"\ntls.ca = "ca.pem"', "secure connection"),
    )


@pytest.mark.parametrize("keys", ['nats = "tls://{}"', 'nats = "nats://{}"\ntls = {{}}'])
async def test_a_server_without_tls_is_sent_nothing(tmp_path, keys, monkeypatch):
    heard = asyncio.get_running_loop().create_future()

    async def greet(reader, writer):
        writer.write(b'INFO {"version":"2.15.1","max_payload":1048576,"auth_required":true}\r\n')
        data = await reader.read(1000)
        writer.close()
        if not heard.done():
            heard.set_result(data)

    monkeypatch.setenv("NATS_TOKEN", SECRET)
    async with await asyncio.start_server(greet, "127.0.0.1", 0) as server:
        keys = keys.format(f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
        config = load_config(write_config(tmp_path, f'token.env = "NATS_TOKEN"\n{keys}'))
        connection = NatsConnection(config.cluster)
        async with alongside(connection.run()):
            assert await heard == b""
            await until(lambda: "secure connection" in connection.trouble)

    monkeypatch.setattr("gateway.inputs.preflight.version", lambda name: "2.16.0")
    with pytest.raises(InputError, match=r"cluster: nats-py 2\.16\.0 would accept a server without TLS"):
        preflight(config)


class Key:
    def __init__(self, prefix):
        self.seed = nkeys.encode_seed(os.urandom(32), prefix)
        self._pair = nkeys.from_seed(bytearray(self.seed))
        self.public = self._pair.public_key.decode()

    def vouch(self, subject, kind, **claims):
        def encoded(data):
            return base64.urlsafe_b64encode(data).rstrip(b"=")

        body = {"iss": self.public, "sub": subject.public, "nats": {"type": kind, "version": 2, **claims}}
        parts = [{"typ": "JWT", "alg": "ed25519-nkey"}, body]
        signed = b".".join(encoded(json.dumps(part).encode()) for part in parts)
        return (signed + b"." + encoded(self._pair.sign(signed))).decode()


async def test_a_credentials_file(tmp_path):
    operator, user = Key(nkeys.PREFIX_BYTE_OPERATOR), Key(nkeys.PREFIX_BYTE_USER)
    account, system, stranger = (Key(nkeys.PREFIX_BYTE_ACCOUNT) for _ in range(3))
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    limits = unlimited | dict.fromkeys(("conn", "disk_storage", "streams", "consumer"), -1)
    for name, issuer in (("good", account), ("bad", stranger)):
        (tmp_path / f"{name}.creds").write_text(
            f"-----BEGIN NATS USER JWT-----\n{issuer.vouch(user, 'user', **unlimited)}\n"
            f"------END NATS USER JWT------\n\n-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n"
            "------END USER NKEY SEED------\n"
        )
    accounts = {
        account.public: operator.vouch(account, "account", limits=limits),
        system.public: operator.vouch(system, "account"),
    }
    await admits_only(
        tmp_path,
        f'operator: "{operator.vouch(operator, "operator")}"\nsystem_account: {system.public}\n'
        f"resolver: MEMORY\nresolver_preload: {json.dumps(accounts)}",
        'credentials = "good.creds"',
        ('credentials = "bad.creds"', "refused the credentials"),
    )


@pytest.mark.parametrize("content", [b"", b"\xff\x00", b"-----BEGIN NATS USER JWT-----\nabc\n"])
def test_a_file_that_holds_no_credentials_is_named(tmp_path, content):
    (tmp_path / "a.creds").write_bytes(content)
    with pytest.raises(InputError, match=r"cluster\.credentials: .*a\.creds is not a NATS credentials file"):
        preflight(load_config(write_config(tmp_path, 'credentials = "a.creds"')))


def write_config(folder, more=""):
    path = folder / "crossgate.toml"
    listen = 'listen = { fix = "127.0.0.1:0", http = "127.0.0.1:0" }'
    path.write_text(f'state_dir = "s"\n{listen}\n[cluster]\nnode = "a"\n{more}\n{route("a", "fix44", 9)}')
    return path


def test_without_the_extra_run_imports_and_says_how_to_get_it(tmp_path):
    script = "import sys; sys.modules['nats'] = None; from gateway.cli.main import main; main()"
    line = [sys.executable, "-c", script, "run", "--config", write_config(tmp_path)]
    ended = subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 2
    assert 'pip install ".[cluster]"' in ended.stderr and "Traceback" not in ended.stderr
