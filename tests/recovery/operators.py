"""An operator who reads the gateway's log, and runs the `crossgate ctl` command that it names."""

import math
import re
from functools import partial

from gateway.proxy import control
from tests.recovery.invariants import SECOND

_COMMAND = re.compile(
    r"crossgate ctl ((?:re)?set-sequence) (\w+) (trader|exchange)((?: --next-(?:in|out) \d+)*)"
)


class Operator:
    def __init__(self, world):
        self._world = world
        self._in_hand = {}  # the latest advice for each session

    def read(self, text):
        if command := _COMMAND.search(text):
            action, route, side, options = command.groups()
            numbers = {f"next_{way}": int(seq) for way, seq in re.findall(r"(in|out) (\d+)", options)}
            name = f"{route}/{side}"
            if name not in self._in_hand:
                self._come_back(name)
            self._in_hand[name] = {"action": action, "route": route, "side": side, **numbers}

    def _come_back(self, name):
        self._world.after(SECOND + self._world.some_time(20 * SECOND), partial(self._act, name))

    def _act(self, name):
        world, process = self._world, self._world.process
        if not process.is_responsive:
            self._come_back(name)
            return
        body = self._in_hand.pop(name)
        session = process.gateway.sessions[name]
        if session.is_up or session.numbers.next_in >= body.get("next_in", math.inf):
            return  # as `ctl status` would show, it has mended itself
        world.tally["operator"] += 1
        if body["side"] == "trader" and body["action"] == "reset-sequence":
            next(it for it in world.traders if it.route == body["route"]).reset()  # agreed by phone
        process.give(lambda engine, now: control.perform(process.gateway, body, "operator", now))
