"""The one MQTT client. It wraps paho so that no other module meets its traps."""

# A first connection would import this on paho's thread. A driver's process that is forked meanwhile would inherit the
# import's lock, and hang at its own first connection.
import encodings.idna  # noqa: F401
import logging
import queue
import sys
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from socket import IPPROTO_TCP, TCP_NODELAY
from types import TracebackType
from typing import Any, Self

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from rdz.messages import MAX_MESSAGE_BYTES, Message, Status
from rdz.mqtt.broker_address import BrokerAddress
from rdz.mqtt.credentials import Credentials
from rdz.mqtt.failures import connect_failure, early_close, refusal
from rdz.topics import Topic

log = logging.getLogger(__name__)

MAX_WAITING = 10_000
"""Messages kept in each direction while the other side is slow or away. Beyond this the oldest goes."""
_MAX_IN_FLIGHT = 100
_KEEPALIVE_S = 10
_GONE = "has gone"

Publish = Callable[[Topic[Any], Message | bytes], None]
"""A message may be encoded already. An empty one withdraws what is retained."""


@dataclass(frozen=True)
class Delivery:
    topic: str
    payload: bytes
    retained: bool
    """Whether the broker had stored it before we subscribed, so that it may be of any age."""
    arrived_s: float | None = field(default=None, compare=False)
    """When it came, by the steady clock. It may then have waited in the queue."""


class Connection:
    """Connects in the background, reconnects for ever, and never blocks its caller on the network.

    None of the caller's code runs on paho's thread, which an exception would end in silence. Messages wait in a
    queue for `receive` instead.
    """

    def __init__(
        self,
        address: BrokerAddress,
        subscriptions: tuple[str, ...] = (),
        status: Topic[Status] | None = None,
        most_bytes: int = MAX_MESSAGE_BYTES,
    ) -> None:
        """`status` is kept at `online` while we are connected, and at `offline` afterwards, even after a crash.

        Of a message over `most_bytes`, only one byte more is kept: enough to refuse it.
        """
        self.address = address
        self.dropped = 0
        """Messages lost from a full queue."""
        self.problem: str | None = None
        """Why the broker was lost, while it is."""
        self.subscriptions = subscriptions
        """They may be set until it is entered, and then changed by `resubscribe`."""
        self.streams: tuple[str, ...] = ()
        """The subscriptions that are taken at QoS 0, which halves the cost of a message. Our sessions are never
        resumed, so a broker resends nothing at QoS 1 either."""
        self.arrival: threading.Event | None = None
        """It is set whenever a message comes, so that one thread can wait for several connections."""
        self._subscribed: tuple[str, ...] = ()
        self._unanswered: dict[int | None, list[str]] = {}
        self._status, self._most_bytes = status, most_bytes
        # A SimpleQueue is faster, but waits for ever if a signal's handler outlasts its timeout.
        self._inbox: queue.Queue[Delivery] = queue.Queue(MAX_WAITING)
        # paho's own queue refuses the newest message when full, so it gets only what can be sent now.
        self._outbox: OrderedDict[str | int, tuple[str, bytes, bool]] = OrderedDict()
        self._retained: dict[str, bytes] = {}
        self._serial = count()
        self._in_flight = 0
        self._changed = threading.Condition()
        self._ready = False
        self._closed = False
        self._credentials = Credentials.from_environment()
        self._is_answered = False
        self._socket_error: BaseException | None = None
        self._sender = threading.Thread(target=self._send_forever, name="mqtt-sender", daemon=True)
        # Clients that share an id evict each other for ever, so the id is random.
        self._client = paho.Client(CallbackAPIVersion.VERSION2, client_id=f"rdz{uuid.uuid4().hex[:20]}")
        self._configure()

    def _configure(self) -> None:
        client, credentials = self._client, self._credentials
        client.suppress_exceptions = True
        client.reconnect_delay_set(1, 8)
        client.max_inflight_messages_set(_MAX_IN_FLIGHT)
        client.on_connect = self._on_connect
        # Nagle's algorithm would hold a permit back until the packet before it is acknowledged.
        client.on_socket_open = lambda _client, _data, link: link.setsockopt(IPPROTO_TCP, TCP_NODELAY, 1)  # type: ignore[attr-defined]
        # paho gives no reason, but calls this while it handles the exception.
        client.on_connect_fail = lambda *_: self._lost(connect_failure(sys.exception(), self.address, credentials))
        # An error on an open socket reaches only its log.
        errors = logging.Logger("paho", logging.ERROR)
        errors.addFilter(self._note_socket_error)
        client.enable_logger(errors)
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        if credentials.username:
            client.username_pw_set(credentials.username, credentials.password)
        if self.address.tls:
            client.tls_set_context(credentials.tls_context())
        if self._status:
            client.will_set(self._status.name, Status(state="offline").encode(), qos=1, retain=True)

    def __enter__(self) -> Self:
        self._client.connect_async(self.address.host, self.address.port, _KEEPALIVE_S)
        self._client.loop_start()
        self._sender.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        # A clean disconnection cancels the will, so say goodbye first.
        if self._status:
            self.publish(self._status, Status(state="offline"))
        with self._changed:
            self._changed.wait_for(lambda: not self._ready or not (self._outbox or self._in_flight), timeout=2)
            self._closed = True
            self._changed.notify_all()
        self._sender.join()
        self._client.disconnect()
        # Stopping waits for paho's thread, which may be stuck on a frozen broker until the keepalive ends.
        stopper = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopper.start()
        stopper.join(1)

    def leave_status_alone(self) -> None:
        """For when another client has turned out to own it."""
        self._status = None

    @property
    def waiting(self) -> int:
        """How many messages have come and are not yet received."""
        return self._inbox.qsize()

    def wait_until_ready(self, timeout_s: float) -> bool:
        """Whether we are connected and subscribed within the time."""
        with self._changed:
            return self._changed.wait_for(lambda: self._ready, timeout_s)

    def resubscribe(self, subscriptions: tuple[str, ...]) -> None:
        """Have these subscriptions from now on, and no others. Messages that are on their way still come."""
        with self._changed:
            self.subscriptions = subscriptions
            if self._ready:
                self._send_subscriptions()

    def publish(self, topic: Topic[Any], message: Message | bytes) -> None:
        """Queue a message at QoS 1. A retained one replaces any on its topic that is still waiting."""
        payload = message if isinstance(message, bytes) else message.encode()
        with self._changed:
            key = topic.name if topic.retained or topic.superseded else next(self._serial)
            self._outbox[key] = (topic.name, payload, topic.retained)
            if topic.retained and payload:
                self._retained[topic.name] = payload
            else:
                self._retained.pop(topic.name, None)
            if len(self._outbox) > MAX_WAITING:
                del self._outbox[next((key for key in self._outbox if isinstance(key, int)), next(iter(self._outbox)))]
                self.dropped += 1
            self._changed.notify_all()

    def receive(self, timeout_s: float) -> Delivery | None:
        try:
            return self._inbox.get(timeout=max(timeout_s, 0))
        except queue.Empty:
            return None

    def _send_forever(self) -> None:
        while True:
            with self._changed:
                can_send = self._changed.wait_for(
                    lambda: self._closed or (self._ready and self._outbox and self._in_flight < _MAX_IN_FLIGHT), 1
                )
                if self._closed:
                    return
                if not can_send:
                    # This is refused while paho's thread runs, and starts another if an error has ended it.
                    self._client.loop_start()
                    continue
                _, (topic, payload, retained) = self._outbox.popitem(last=False)
                self._in_flight += 1
            # If the link has just gone, paho keeps the message and sends it later: a retry would double it.
            self._client.publish(topic, payload, qos=1, retain=retained)

    def _on_connect(self, _client: paho.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._is_answered = True
        if reason.is_failure:
            self._lost(refusal(reason, self._credentials))
            return
        log.debug("connected to %s", self.address)
        with self._changed:
            # A broker that restarts may have forgotten what it retained.
            self._outbox.update({name: (name, payload, True) for name, payload in self._retained.items()})
        if self._status:
            self.publish(self._status, Status(state="online", time=time.time()))
        with self._changed:
            # A broker forgets subscriptions when it restarts.
            self._subscribed, self._unanswered = (), {}
            self._send_subscriptions()
            if not self._unanswered:
                self._became_ready()

    def _send_subscriptions(self) -> None:
        """Tell the broker what has changed. The caller holds the lock."""
        if gone := [pattern for pattern in self._subscribed if pattern not in self.subscriptions]:
            self._client.unsubscribe(gone)
        if new := [pattern for pattern in self.subscriptions if pattern not in self._subscribed]:
            _, packet_id = self._client.subscribe([(pattern, int(pattern not in self.streams)) for pattern in new])
            self._unanswered[packet_id] = new
        self._subscribed = self.subscriptions

    def _on_subscribe(self, _client: paho.Client, _data: Any, packet_id: int, reasons: Any, _properties: Any) -> None:
        with self._changed:
            patterns = self._unanswered.pop(packet_id, [])
        for pattern, reason in zip(patterns, reasons, strict=False):
            if reason.is_failure:
                log.error("the broker refuses a subscription to %s. Check its access list.", pattern)
        self._became_ready()

    def _became_ready(self) -> None:
        if self.problem:
            log.info("the broker at %s is back", self.address)
        with self._changed:
            self._ready, self.problem = True, None
            self._send_subscriptions()
            self._changed.notify_all()

    def _note_socket_error(self, _: logging.LogRecord) -> bool:
        self._socket_error = sys.exception()
        return False

    def _on_disconnect(self, _client: paho.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if self._is_answered or self._closed:
            self._lost(_GONE)
        elif reason == "Keep alive timeout":
            self._lost("does not answer")
        else:
            self._lost(early_close(self._socket_error, self.address, self._credentials))
        self._is_answered, self._socket_error = False, None

    def _lost(self, how: str) -> None:
        with self._changed:
            # A refusal is followed by a disconnection, which says less.
            how = self.problem if self.problem and how == _GONE else how
            if how != self.problem and not self._closed:
                log.warning("the broker at %s %s; trying again", self.address, how)
            self._ready, self.problem = False, how
            self._changed.notify_all()

    def _on_publish(self, *_: Any) -> None:
        with self._changed:
            self._in_flight -= 1
            self._changed.notify_all()

    def _on_message(self, _client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        if self._inbox.full() and self.receive(0):
            self.dropped += 1
        payload = bytes(message.payload[: self._most_bytes + 1])
        self._inbox.put_nowait(Delivery(message.topic, payload, bool(message.retain), time.monotonic()))
        if self.arrival and not self.arrival.is_set():
            self.arrival.set()
