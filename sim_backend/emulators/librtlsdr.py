"""A stand-in for librtlsdr, which passes each call to an emulated dongle.

The emulator writes a copy of this file as the module `pyrtlsdrlib`, with its port and gains added. pyrtlsdr asks that
module for its library first, and then runs unmodified on these ctypes callbacks. The copy imports nothing of rdz.
"""

import ctypes
import os
import signal
import socket
from collections.abc import Callable
from ctypes import CFUNCTYPE, POINTER, c_int, c_void_p
from functools import cached_property
from io import BufferedRWPair
from typing import Any

PORT = 0
GAINS: list[int] = []
_NO_DEVICE = -4


class _Bus:
    @cached_property
    def _link(self) -> BufferedRWPair:
        return socket.create_connection(("127.0.0.1", PORT)).makefile("rwb")

    def ask(self, name: str, value: int = 0) -> str:
        try:
            self._link.write(f"{name} {value}\n".encode())
            self._link.flush()
            return self._link.readline().decode().strip() or str(_NO_DEVICE)
        except OSError:
            return str(_NO_DEVICE)

    def read(self, size: int) -> bytes:
        return self._link.read(size)


class _Library:
    _name = "the emulated librtlsdr"

    def __init__(self) -> None:
        self._bus = _Bus()
        self.rtlsdr_get_device_count = CFUNCTYPE(c_int)(self._count)
        self.rtlsdr_get_device_usb_strings = CFUNCTYPE(c_int, c_int, c_void_p, c_void_p, c_void_p)(self._strings)
        self.rtlsdr_open = CFUNCTYPE(c_int, POINTER(c_void_p), c_int)(self._open)
        self.rtlsdr_get_tuner_gains = CFUNCTYPE(c_int, c_void_p, POINTER(c_int))(self._gains)
        self.rtlsdr_read_sync = CFUNCTYPE(c_int, c_void_p, c_void_p, c_int, POINTER(c_int))(self._read)

    def __getattr__(self, symbol: str) -> Callable[..., int]:
        """All other functions take the handle and, if they set something, one integer."""
        name = symbol.removeprefix("rtlsdr_")
        if name == symbol or "bandwidth" in name:
            raise AttributeError(symbol)
        signature = CFUNCTYPE(c_int, c_void_p, c_int) if name.startswith("set_") else CFUNCTYPE(c_int, c_void_p)
        function = vars(self)[symbol] = signature(lambda _, value=0: self._call(name, value))
        return function

    def _call(self, name: str, value: int) -> int:
        answer = self._bus.ask(name, value)
        if answer == "unlocked":
            os.write(2, b"[R82XX] PLL not locked!\n")
            return 0
        if answer == "crash":
            os.kill(os.getpid(), signal.SIGSEGV)
        return int(answer)

    def _count(self) -> int:
        self._bus = _Bus()
        return int(self._bus.ask("serial") != str(_NO_DEVICE))

    def _strings(self, _index: int, _maker: int, _product: int, serial: int) -> int:
        answer = self._bus.ask("serial")
        if answer.startswith("-"):
            return int(answer)
        ctypes.memmove(serial, answer.encode(), len(answer.encode()))
        return 0

    def _open(self, handle: Any, _index: int) -> int:
        handle[0] = 1
        return self._call("open", 0)

    def _gains(self, _handle: int, gains: Any) -> int:
        for index, gain in enumerate(GAINS):
            gains[index] = gain
        return len(GAINS)

    def _read(self, _handle: int, buffer: int, size: int, count: Any) -> int:
        if (answer := self._call("read_sync", size)) < 0:
            return answer
        data = self._bus.read(answer)
        ctypes.memmove(buffer, data, len(data))
        count[0] = len(data)
        return 0


def load_librtlsdr() -> _Library:
    return _Library()
