"""Steps that the tests of recovery share."""

import shlex

from gateway.fix.wire.codec import frame
from gateway.proxy import control
from tests.support.rig import order, report


def fill(order_id="O1", extra=""):
    return report(order_id, "2", f"32=73|31=70.5|14=73|151=0|6=70.5|{extra}")


def filled(rig, *order_ids):
    for order_id in order_ids:
        rig.trader.send(order(order_id))
        rig.exchange.send(fill(order_id))
    rig.trader.take(), rig.exchange.take()


def resting(rig, order_id="O1"):
    rig.trader.send(order(order_id))
    rig.exchange.send(report(order_id))
    rig.trader.take(), rig.exchange.take()


def entered(rig):
    """Every ClOrdID that the exchange was sent, copies too."""
    return [it[11] for it in rig.exchange.history if 11 in it]


def told(rig):
    """The code of each advisory that the trader was sent."""
    return [it.reason for it in rig.trader.history if it.pick(35, 372, 379, 45) == ("j", "8", None, None)]


def logged(rig, event):
    return [notice.detail for notice in rig.notices if notice.event == event]


def may_dial(rig):
    return rig.gateway.engine.may_dial(rig.exchange.session, rig.now)


def ctl(rig, command):
    """What `crossgate ctl` would ask of the gateway."""
    action, route, side, *options = shlex.split(command.removeprefix("crossgate ctl "))
    body = {"action": action, "route": route, "side": side, "disconnect": "--disconnect" in options}
    for name in ("next_in", "next_out"):
        if (option := f"--{name.replace('_', '-')}") in options:
            body[name] = int(options[options.index(option) + 1])
    control.perform(rig.gateway, body, "a test", rig.now)
    rig.flush()


def send_altered(peer, text, old, new):
    """For what `Peer.send` would write properly: the header."""
    begin, _, *fields, _, _ = peer.compose(text).decode().split("\x01")
    whole = f"{begin}|{'|'.join(fields)}|"
    assert old in whole
    begin, _, body = whole.replace(old, new, 1).partition("|")
    data = frame(begin[2:].encode(), body.replace("|", "\x01").encode())
    peer.rig.gateway.engine.receive(peer.connection, data, peer.rig.now)
    peer.rig.flush()
