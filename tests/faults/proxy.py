"""An unreliable link."""

import re
import socket
import threading
import time
from contextlib import suppress

from rdz.clock import CLOCK_TOLERANCE_S
from rdz.messages import Message
from sim_backend.broker import LOOPBACK


class Proxy:
    """A TCP link to the broker that can be frozen or cut. It notes the newest permit that it has let through."""

    def __init__(self, port):
        self._far_port, self._listener = port, socket.create_server((LOOPBACK, 0))
        self.url = f"mqtt://{LOOPBACK}:{self._listener.getsockname()[1]}"
        self.state, self.permit_s, self._links = "up", 0.0, []
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self.state = "cut"
        while self._links:
            _end(self._links.pop())

    def close(self):
        _end(self._listener)
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                far = socket.socket()
                if self.state == "cut" or far.connect_ex((LOOPBACK, self._far_port)):
                    _end(near), _end(far)
                    continue
                self._links += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                while self.state == "frozen":
                    time.sleep(0.02)
                for head in re.findall(rb'(\{"v":1,"time":"[^"]+"),"action"', data):
                    # One from a clock that is ahead permits nothing.
                    if (time_s := Message.decode(head + b"}").time) < time.time() + CLOCK_TOLERANCE_S:
                        self.permit_s = max(self.permit_s, time_s)
                sink.sendall(data)
        _end(source), _end(sink)


def _end(link):
    with suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)
    link.close()
