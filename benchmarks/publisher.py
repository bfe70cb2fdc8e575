"""Publishing for a whole fleet. Through paho that takes half a core, which real sensors would not take from fusion."""

import socket
from contextlib import suppress
from itertools import cycle

from rdz.mqtt import BrokerAddress

_CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"
"""MQTT 3.1.1, with a clean session, no keepalive and no id."""
_PUBLISH_AT_QOS_1 = 0x32


class FleetPublisher:
    def __init__(self, address: BrokerAddress) -> None:
        self._link, self._packet_ids = socket.create_connection((address.host, address.port)), cycle(range(1, 2**16))
        self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._waiting = [_CONNECT]

    def publish(self, topic: str, payload: bytes, retained: bool) -> None:
        body = len(name := topic.encode()).to_bytes(2) + name + next(self._packet_ids).to_bytes(2) + payload
        assert 2**7 <= len(body) < 2**14, "its length must take two bytes"
        self._waiting.append(bytes([_PUBLISH_AT_QOS_1 | retained, len(body) % 128 + 128, len(body) // 128]) + body)

    def flush(self) -> None:
        """Send what is waiting, and discard the broker's acknowledgements."""
        self._link.sendall(b"".join(self._waiting))
        self._waiting = []
        with suppress(BlockingIOError):
            self._link.recv(2**16, socket.MSG_DONTWAIT)
