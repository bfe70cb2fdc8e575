"""What a client shows the broker, and whom it trusts. None of it is in the zone file, which every machine sees.

Each item NAME is taken from the first of: the variable `RDZ_MQTT_NAME`; the file that `RDZ_MQTT_NAME_FILE` names; and
the file `name` in the folder `RDZ_CREDENTIALS`, or in systemd's `CREDENTIALS_DIRECTORY`. If those give nothing at all,
a command may have named a folder to fall back on.
"""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from rdz.errors import InputError
from rdz.files import read_text

_PREFIXES = ("", "rdz_", "rdz-unescaped_")
"""systemd puts the name of a `LoadCredential` before that of each file in its folder."""
_fallback: ContextVar[Path | None] = ContextVar("fallback", default=None)


@contextmanager
def falling_back_on(folder: Path) -> Iterator[None]:
    token = _fallback.set(folder)
    try:
        yield
    finally:
        _fallback.reset(token)


@dataclass(frozen=True)
class Credentials:
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    @classmethod
    def from_environment(cls) -> Self:
        if (folder := os.environ.get("RDZ_CREDENTIALS")) and not (_exists(Path(folder)) and os.path.isdir(folder)):
            raise InputError(f"RDZ_CREDENTIALS names {folder}, which is no folder. Correct it.")
        username, password = (secret(name, f"RDZ_MQTT_{name.upper()}") for name in ("username", "password"))
        ca, cert, key = (_path(name, f"RDZ_MQTT_{name.upper()}") for name in ("ca", "cert", "key"))
        found = cls(username, password, ca, cert, key)
        if found == cls() and not folder and (fallback := _fallback.get()):
            found = cls._in_folder(fallback)
        if found.password and not found.username:
            raise InputError("the broker's password is given without a user name. Set RDZ_MQTT_USERNAME.")
        return found

    @classmethod
    def _in_folder(cls, folder: Path) -> Self:
        username, password, ca, cert, key = (
            path if _exists(path := folder / name) else None for name in ("username", "password", "ca", "cert", "key")
        )
        return cls(_text(username), _text(password), ca, cert, key)

    def tls_context(self) -> ssl.SSLContext:
        """It always verifies the broker's certificate and name."""
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.cert:
                # Given no password at all, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(self.cert, self.key, password="")
        except OSError as error:
            paths = ", ".join(str(path) for path in (self.ca, self.cert, self.key) if path)
            raise InputError(
                f"{paths}: cannot be used for TLS: {error.strerror}. Give readable PEM files with no passphrase."
            ) from error
        return context


def _path(name: str, variable: str) -> Path | None:
    if given := os.environ.get(f"{variable}_FILE"):
        return Path(given)
    folders = filter(None, (os.environ.get("RDZ_CREDENTIALS"), os.environ.get("CREDENTIALS_DIRECTORY")))
    candidates = (Path(folder, prefix + name) for folder in folders for prefix in _PREFIXES)
    return next(filter(_exists, candidates), None)


def _exists(path: Path) -> bool:
    try:
        path.stat()
    except PermissionError:
        raise InputError(
            f"{path}: this account may not read these credentials. Run the command with sudo, or set RDZ_CREDENTIALS "
            "to a copy of the folder that it can read."
        ) from None
    except OSError:
        return False
    return True


def secret(name: str, variable: str) -> str | None:
    if given := os.environ.get(variable):
        return given
    return _text(_path(name, variable))


def _text(path: Path | None) -> str | None:
    return read_text(path, 2**20).rstrip("\r\n") if path else None
