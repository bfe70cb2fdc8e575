"""The folder that `rdz broker` writes."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from rdz.broker.access import roles_of
from rdz.broker.certificates import Authority
from rdz.broker.clients import Clients
from rdz.broker.configuration import write_configuration
from rdz.broker.private_files import read_private, write_pair, write_private
from rdz.broker.settings import Settings
from rdz.errors import InputError, listed
from rdz.zone.values import Zone


@dataclass(frozen=True)
class Changes:
    new: list[str]
    """Roles whose machines need a new copy of their credentials."""
    removed: list[str]
    """Roles that have credentials, but are no longer in the zone."""


def write_folder(zone: Zone, out: Path, settings: Settings, revoked: list[str]) -> Changes:
    own, roles, clients = out / "mosquitto", roles_of(zone), Clients(out, zone.name)
    known = clients.roles()
    if unknown := [role for role in revoked if role not in known]:
        raise InputError(
            f"--revoke: {listed(unknown)} has no credentials in {out}. Name a folder of {out / 'credentials'}, "
            "such as node-s01, tx-t1 or operator."
        )
    for username in map(clients.username, roles):
        if settings.certificates and len(username.encode()) > 64:
            raise InputError(f"{username} is too long for a certificate. Shorten the id, or use --passwords.")
    out.mkdir(parents=True, exist_ok=True)
    for folder in (own, out / "credentials"):
        folder.mkdir(mode=0o700, exist_ok=True)
    authority = _authority(out / "authority", zone)
    if authority:
        clients.register_certificates(authority)
    for name in revoked:
        clients.revoke(name)
    in_use = authority if zone.broker.tls else None
    new = [name for name in roles if clients.provide(name, in_use, settings.certificates)]
    write_private(own / "passwords", "" if settings.certificates else "\n".join(map(clients.password_line, roles)))
    rules = []
    for name, role in roles.items():
        rules.append(f"user {clients.username(name)}")
        rules += [*(f"topic read {t}" for t in role.reads), *(f"topic write {t}" for t in role.writes)]
    write_private(own / "access", "\n".join(rules))
    if in_use:
        write_private(own / "ca", in_use.cert)
        write_private(own / "crl", in_use.revocation_list(clients.refused_certificates(roles)))
        write_pair(own, in_use.issue("broker", list(settings.hosts)))
    for path in (own, *(own / name for name in ("passwords", "access", "ca", "crl", "cert", "key", "mosquitto.db"))):
        if path.exists():
            shutil.chown(path, settings.user)
    write_configuration(zone, out, settings.user, settings.certificates)
    return Changes(new, sorted(known - {*roles, *revoked}))


def _authority(folder: Path, zone: Zone) -> Authority | None:
    if not (folder / "cert").exists():
        if not zone.broker.tls:
            return None
        created = Authority.create(zone.name)
        write_pair(folder, (created.cert, created.key))
    return Authority(read_private(folder / "cert"), read_private(folder / "key"))
