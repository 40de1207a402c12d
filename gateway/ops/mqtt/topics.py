"""From the journal's events to MQTT messages. No I/O."""

import json
from collections.abc import Mapping
from typing import Any, Final, NamedTuple
from urllib.parse import quote

from gateway.clock import rfc3339
from gateway.journal import Event

_MAX_TEXT: Final = 2000  # a message too big for the broker would hold up all that follow it


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


class Topics:
    """It remembers each session's last state, for a broker that has lost its retained messages."""

    def __init__(self, prefix: str, sessions: Mapping[str, bool], first_id: str, wall_ns: int) -> None:
        self._prefix = prefix
        self._states: dict[tuple[str, str], Message] = {}
        for index, (name, is_up) in enumerate(sessions.items()):
            route, _, side = name.rpartition("/")
            self._session(f"{first_id}-{index}", wall_ns, route, side, "up" if is_up else "down", "")

    def status(self, is_online: bool) -> Message:
        return self._message(["status"], {"state": "online" if is_online else "offline"}, retain=True)

    def retained(self) -> list[Message]:
        """What the broker should hold while the gateway runs."""
        return [self.status(True), *self._states.values()]

    def retained_filters(self) -> list[str]:
        return [f"{self._prefix}/status", f"{self._prefix}/sessions/#"]

    def messages(self, event: Event, wall_ns: int) -> list[Message]:
        body = event.body
        if event.kind == "decision":
            if body["verdict"] == "alert":
                levels = ["alerts", body["route"], body["reason"]]
            else:
                levels = ["decisions", body["route"], body["verdict"]]
            return [self._message(levels, {"id": event.id, **body}, retain=False)]
        if event.kind == "session":
            route, side, state, detail = (body[key] for key in ("route", "side", "state", "detail"))
            return [self._session(event.id, wall_ns, route, side, state, detail)]
        if event.kind == "start":  # after a crash, no event says that the sessions went down
            return self.all_down(event.id, wall_ns, "the gateway has restarted")
        return []

    def all_down(self, first_id: str, wall_ns: int, detail: str) -> list[Message]:
        return [
            self._session(f"{first_id}-{index}", wall_ns, route, side, "down", detail)
            for index, ((route, side), message) in enumerate(list(self._states.items()))
            if json.loads(message.payload)["state"] == "up"
        ]

    def _session(
        self, event_id: str, wall_ns: int, route: str, side: str, state: str, detail: str
    ) -> Message:
        body = {"id": event_id, "time": rfc3339(wall_ns), "route": route, "side": side, "state": state}
        message = self._message(["sessions", route, side], {**body, "detail": detail}, retain=True)
        self._states[route, side] = message
        return message

    def _message(self, levels: list[str], body: Mapping[str, Any], *, retain: bool) -> Message:
        topic = "/".join([self._prefix, *[quote(level, safe="") for level in levels]])
        clipped = {key: value[:_MAX_TEXT] if isinstance(value, str) else value for key, value in body.items()}
        return Message(topic, json.dumps(clipped, separators=(",", ":")).encode(), retain)
