"""Keeping the broker's retained messages true. No I/O.

Under another client ID, the last words or the last will of the node that served before can arrive after this
one's first. So this one listens to its own retained topics, and repeats whatever has been replaced.
"""

from typing import Final

from gateway.ops.mqtt.topics import Message, Topics

_CHECK_S: Final = 0.5  # it bounds the traffic of two gateways that were given one prefix
_WILL_S: Final = 30.0  # by then a broker has missed the old node's keep-alive, and has published its will


class Retained:
    """For one connection."""

    def __init__(self, now_s: float) -> None:
        self._heard: dict[str, object] = {}  # the latest payload of each topic, since the last check
        self._check_s = now_s + _CHECK_S
        self._repeat_all_s: float | None = now_s + _WILL_S  # for a user that may only publish

    def hear(self, topic: str, payload: object) -> None:
        self._heard[topic] = payload
        self._repeat_all_s = None

    def to_repeat(self, topics: Topics, now_s: float) -> list[Message]:
        if now_s < self._check_s:
            return []
        heard, self._heard, self._check_s = self._heard, {}, now_s + _CHECK_S
        if self._repeat_all_s is not None and now_s >= self._repeat_all_s:
            self._repeat_all_s = None
            return topics.retained()
        return [it for it in topics.retained() if heard.get(it.topic, it.payload) != it.payload]
