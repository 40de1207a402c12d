"""format-1-ilink3/ has the journals of both ends of an iLink 3 session. Every release must still open them.

The order "entered" and the report "seen" arrived. Then the connection dropped with the order "in flight" on
its way, and the report "waited" was numbered.
"""

import shutil
from pathlib import Path

import pytest

from gateway.errors import InputError
from gateway.journal import Replica, read_batches, verify
from tests.ilink3.session.ends import WEDNESDAY_NS, Pair

SAMPLE = Path(__file__).parent / "format-1-ilink3"


def replicate(source, target):
    replica = Replica(target)
    for batch in read_batches(source):
        replica.append(batch.data)
    replica.close()


@pytest.mark.parametrize("copy", [shutil.copytree, replicate])
def test_both_ends_go_on_from_it_and_from_a_standbys_copy(tmp_path, copy):
    for end in ("client", "server"):
        copy(SAMPLE / end, tmp_path / end)
        assert verify(tmp_path / end) == verify(SAMPLE / end)
    pair = Pair(tmp_path).wait(1).connect()
    assert (pair.client.session.uuid, pair.client.wrote(500)) == (WEDNESDAY_NS // 1000 + 1000, [])
    assert (pair.client.got, pair.client.not_applied, pair.server.got) == (["waited"], ["in flight"], [])


def test_another_session_id_does_not_inherit_the_uuid(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    assert Pair(tmp_path, client={"session_id": "NEW"}).client.session.uuid == 0


def test_state_from_a_later_release_is_refused(tmp_path):
    pair = Pair(tmp_path)
    pair.client.store.set_protocol_state("desk", b'{"format": 2}')
    with pytest.raises(InputError, match="state of desk in format 2"):
        pair.settle().restart(pair.client)
