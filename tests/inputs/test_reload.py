import asyncio
import os
import signal

import pytest

from gateway.errors import InputError
from gateway.inputs import reload
from gateway.inputs.reference import load_reference
from gateway.ops.node import Node
from gateway.rulebook.instruments.identifiers import ONE, Identifiers, IdSource
from tests.inputs.support import load
from tests.support.instruments import NOW_NS

CSV = "symbol,product_group,kind,security_id,ric,display_factor\nOURS,nymex-energy,future,9,OURS.X,0.01\n"
DEFINITIONS = """\
35=d|207=XCBT|6937=ZC|55=ZCH7|48=1|167=FUT
35=d|207=XCBT|6937=OZC|55=OZCH7 C0450|48=2|167=OOF
35=d|207=XCBT|6937=OZC|55=UD:CY:CVT 1|48=3|167=MLEG|555=2|602=2|624=1|623=1|602=1|624=2|623=1
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "ours.csv").write_text(CSV)
    (tmp_path / "secdef.dat").write_text(DEFINITIONS)
    return load(tmp_path, top='instruments = ["ours.csv", "secdef.dat"]')


@pytest.fixture
def children(monkeypatch):
    started, start = [], reload._start_child

    def note(*files):
        started.append(start(*files))
        return started[-1]

    monkeypatch.setattr(reload, "_start_child", note)
    return started


async def test_a_child_that_gets_no_idle_time_is_replaced_and_the_tables_arrive_whole(
    config, children, monkeypatch
):
    monkeypatch.setattr(reload, "_lower_priority", lambda pid: True)
    monkeypatch.setattr(reload, "_is_starved", lambda pid, elapsed_s: True)
    node = Node(config, own := load_reference(config))
    assert "4 instruments" in await node.reload("a test")
    assert [child.wait() for child in children] == [-signal.SIGKILL, 0]

    instruments = node.reference.instruments
    assert instruments is not own.instruments
    assert (instruments.id_of("OURS"), instruments.display_factor_of("OURS")) == ("9", ONE // 100)
    assert instruments.name_by_id("OURS.X", IdSource.RIC) == "OURS"
    assert instruments.spreads_of(["ZCH7", "OZCH7 C0450"]) == ["UD:CY:CVT 1"]
    for security_id in "1239":
        ours, theirs = (it.instrument(Identifiers(None, security_id), NOW_NS) for it in (own, node.reference))
        assert (ours, ours.identity) == (theirs, theirs.identity)


@pytest.mark.parametrize("is_cancelled", [False, True])
async def test_a_killed_child_is_reported_and_a_cancelled_reload_leaves_none(config, children, is_cancelled):
    loading = asyncio.create_task(reload.load_in_child(config, when_idle=False))
    await asyncio.sleep(0)
    if is_cancelled:
        loading.cancel()
    else:
        os.kill(children[0].pid, signal.SIGKILL)
    with pytest.raises(asyncio.CancelledError) if is_cancelled else pytest.raises(InputError, match="memory"):
        await loading
    assert children[0].wait(20) == -signal.SIGKILL


async def test_a_reload_after_an_upgrade_asks_for_a_restart(config, monkeypatch):
    monkeypatch.setattr(reload, "_CODE_CHECKSUM", 1)
    with pytest.raises(InputError, match="restart the gateway"):
        await reload.load_in_child(config, when_idle=False)
