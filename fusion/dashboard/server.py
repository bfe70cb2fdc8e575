"""Serving the page, its data and, in the demo, its controls."""

import json
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from ipaddress import ip_address
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from fusion.dashboard.message_cache import MessageCache
from fusion.dashboard.waterfalls import Waterfalls
from rdz.clock import now
from rdz.errors import InputError
from rdz.mqtt import Connection
from rdz.mqtt.broker_address import is_loopback
from rdz.service import Progress
from rdz.topics import ANY, Topics
from rdz.zone.schema import check_id
from rdz.zone.values import Zone

Controls = Callable[[dict[str, Any]], None]
"""Carries out a control request from the page, or raises `InputError`."""

_KINDS = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_MOST_CONTROL_BYTES = 1000


class Dashboard(ThreadingHTTPServer):
    """The dashboard's HTTP server, which binds its port as soon as it is made."""

    def __init__(self, host: str, port: int, tiles: str | None = None, controls: Controls | None = None) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.controls, self.extras = controls, {"tiles": tiles, "controls": bool(controls)}
        self.policy = f"default-src 'self'; img-src 'self' {_origin_of(tiles) if tiles else ''}; base-uri 'none'"
        self.pages = {f"/{one.name}": one.read_bytes() for one in (files("fusion.dashboard") / "page").iterdir()}
        self.is_private = is_loopback(host)
        self.cache: MessageCache
        self.waterfalls: Waterfalls
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(f"{host}:{port} cannot be served on: {error.strerror}. Choose another --port.") from error
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}/"

    def run(self, zone: Zone, stop: threading.Event, progress: Progress = lambda: None) -> None:
        topics = Topics(zone.name)
        self.cache = cache = MessageCache(zone)
        self.waterfalls = waterfalls = Waterfalls(topics)
        with Connection(zone.broker, cache.subscriptions) as connection:
            serving = threading.Thread(target=self.serve_forever, args=(0.1,), name="dashboard")
            serving.start()
            try:
                while not stop.is_set() and serving.is_alive():
                    connection.resubscribe(cache.subscriptions + waterfalls.subscriptions(now()))
                    delivery = connection.receive(0.1)
                    is_ready = connection.wait_until_ready(0)
                    cache.note_broker(None if is_ready else connection.problem or "has not answered yet")
                    if delivery and topics.report(ANY).id_in(delivery.topic):
                        waterfalls.take(delivery, now(), cache.period_s)
                    elif delivery:
                        cache.take(delivery, now())
                    progress()
            finally:
                self.shutdown()


def _origin_of(tiles: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(tiles)
        is_plain = parts.netloc and all(letter.isalnum() or letter in ".-:[]" for letter in parts.netloc)
        if parts.scheme in ("http", "https") and is_plain and all(f"{{{key}}}" in tiles for key in "xyz"):
            return f"{parts.scheme}://{parts.netloc}"
    raise InputError("--tiles must look like https://HOST/{z}/{x}/{y}.png.")


class _Handler(BaseHTTPRequestHandler):
    server: Dashboard
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        path = "/index.html" if path == "/" else path
        if not self._is_meant_for_us():
            self._answer(HTTPStatus.FORBIDDEN, b"Use the address localhost, or start the dashboard with --host.")
        elif path == "/state":
            self._answer(HTTPStatus.OK, self.server.cache.changes(query, now(), self.server.extras), "application/json")
        elif path == "/spectrum":
            self._answer(HTTPStatus.OK, json.dumps(self._spectrum(dict(parse_qsl(query)))).encode(), "application/json")
        elif path in self.server.pages:
            self._answer(HTTPStatus.OK, self.server.pages[path], _KINDS[path.rpartition(".")[2]])
        else:
            self._answer(HTTPStatus.NOT_FOUND, b"There is no such page.")

    do_HEAD = do_GET

    def do_POST(self) -> None:
        # Another site's page cannot send JSON here without asking first, and is not answered when it asks.
        is_ours = self._is_meant_for_us() and self.headers.get_content_type() == "application/json"
        if not (self.server.controls and self.path == "/control" and is_ours):
            return self._answer(HTTPStatus.METHOD_NOT_ALLOWED, b"The dashboard is read-only.")
        try:
            size = min(max(int(self.headers.get("Content-Length", 0)), 0), _MOST_CONTROL_BYTES)
            self.server.controls(json.loads(self.rfile.read(size)))
        except (ValueError, RecursionError) as error:
            return self._answer(HTTPStatus.BAD_REQUEST, str(error).encode())
        self._answer(HTTPStatus.OK, b"")

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks twice a second."""

    def _spectrum(self, query: dict[str, str]) -> dict[str, Any]:
        sensor_id = query.get("sensor", "")
        if not self.server.cache.has_sensor(sensor_id):
            return {"refusal": "Fusion lists no such sensor."}
        try:
            return self.server.waterfalls.changes(check_id(sensor_id), query.get("cursor", ""), now())
        except ValueError as error:
            return {"refusal": str(error)}

    def _is_meant_for_us(self) -> bool:
        """A site that points its own name at loopback could otherwise read a private dashboard."""
        with suppress(ValueError):
            host = urlsplit(f"//{self.headers.get('Host', 'localhost')}").hostname or ""
            return not self.server.is_private or host == "localhost" or bool(ip_address(host))
        return False

    def _answer(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", self.server.policy)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
