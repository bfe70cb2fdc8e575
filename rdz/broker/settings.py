"""The flags of `rdz broker`. They are read back from the files that they shaped, which release 0.1 wrote too."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rdz.broker.certificates import hosts_of
from rdz.broker.configuration import read_configuration
from rdz.broker.private_files import read_private
from rdz.errors import InputError


@dataclass(frozen=True)
class Settings:
    user: str
    certificates: bool
    hosts: tuple[str, ...]
    """All that the broker's certificate names. An earlier `broker` of the zone stays, since nodes may still use it."""

    @classmethod
    def found_in(cls, out: Path) -> Self | None:
        """Those of the last run into this folder, if there was one."""
        own, options = out / "mosquitto", read_configuration(out)
        if not (own / "access").exists():
            return None
        try:
            hosts = tuple(hosts_of(read_private(own / "cert"))) if (own / "cert").exists() else ()
        except ValueError:
            raise InputError(f"{own / 'cert'}: is damaged. Delete it, and give each --host again.") from None
        if "user" in options:
            return cls(options["user"], options.get("require_certificate") == "true", hosts)
        return cls(own.owner(), not read_private(own / "passwords"), hosts)
