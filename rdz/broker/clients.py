"""Each client's credentials: issuing, keeping and revoking them."""

import hashlib
import secrets
from base64 import b64encode
from collections.abc import Collection
from pathlib import Path

from rdz.broker.certificates import Authority, holder_of, serial_of
from rdz.broker.private_files import read_private, write_pair, write_private

_HASH_ROUNDS = 101
"""Mosquitto's own number. The passwords are random, so more would only slow a thousand nodes that reconnect."""


class Clients:
    """The folders in `credentials/`, one for each role.

    A copy of each certificate lies in `authority/issued/` or `authority/revoked/`, so that it can be revoked after its
    folder has gone.
    """

    def __init__(self, out: Path, zone_name: str) -> None:
        self._zone_name, self._folders = zone_name, out / "credentials"
        self._issued, self._revoked = out / "authority" / "issued", out / "authority" / "revoked"

    def username(self, role: str) -> str:
        return f"{role}@{self._zone_name}"

    def roles(self) -> set[str]:
        """All that were ever given credentials, whether or not the zone still has them."""
        holders = (_role_of(read_private(path)) for path in self._issued.glob("*.pem"))
        return {*holders, *(path.parent.name for path in self._folders.glob("*/username"))}

    def register_certificates(self, authority: Authority) -> None:
        """Release 0.1 kept no copies."""
        for cert in filter(authority.has_issued, map(read_private, self._folders.glob("*/cert"))):
            if not self._is_revoked(cert):
                write_private(self._issued / _file_name(cert), cert)

    def revoke(self, role: str) -> None:
        """Both the password and every certificate, so that a change from one kind to the other revives neither."""
        for path in list(self._issued.glob("*.pem")):
            if _role_of(read_private(path)) == role:
                self._revoked.mkdir(mode=0o700, exist_ok=True)
                path.rename(self._revoked / path.name)
        for name in ("cert", "key", "password"):
            (self._folders / role / name).unlink(missing_ok=True)

    def provide(self, role: str, authority: Authority | None, certificates: bool) -> bool:
        """Fill the role's folder, keeping what still works. Gives whether its machine needs a new copy."""
        folder, username = self._folders / role, self.username(role)
        before = _contents(folder)
        write_private(folder / "username", username)
        if authority:
            write_private(folder / "ca", authority.cert)
        if not certificates:
            if not before.get("password"):
                write_private(folder / "password", secrets.token_urlsafe(24))
        elif authority and not ("key" in before and self._works(before.get("cert", ""), username, authority)):
            cert, key = authority.issue(username, [])
            write_private(self._issued / _file_name(cert), cert)
            write_pair(folder, (cert, key))
        return _contents(folder) != before

    def password_line(self, role: str) -> str:
        salt, password = secrets.token_bytes(12), read_private(self._folders / role / "password")
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ROUNDS)
        return f"{self.username(role)}:$7${_HASH_ROUNDS}${b64encode(salt).decode()}${b64encode(digest).decode()}"

    def refused_certificates(self, roles: Collection[str]) -> list[str]:
        """Those that were revoked, and those of any client outside `roles` for as long as it stays outside."""
        usernames, issued = set(map(self.username, roles)), map(read_private, self._issued.glob("*.pem"))
        removed = [cert for cert in issued if holder_of(cert) not in usernames]
        return [*map(read_private, self._revoked.glob("*.pem")), *removed]

    def _works(self, cert: str, username: str, authority: Authority) -> bool:
        return authority.has_issued(cert) and holder_of(cert) == username and not self._is_revoked(cert)

    def _is_revoked(self, cert: str) -> bool:
        return (self._revoked / _file_name(cert)).exists()


def _contents(folder: Path) -> dict[str, str]:
    paths = (folder / name for name in ("username", "password", "ca", "cert", "key"))
    return {path.name: read_private(path) for path in paths if path.exists()}


def _file_name(cert: str) -> str:
    return f"{serial_of(cert):x}.pem"


def _role_of(cert: str) -> str:
    return holder_of(cert).partition("@")[0]
