"""`rdz broker`."""

import getpass
import logging
import pwd
from dataclasses import asdict
from pathlib import Path

from rdz.broker.access import roles_of
from rdz.broker.certificates import as_in_certificates
from rdz.broker.configuration import is_included
from rdz.broker.folder import Changes, write_folder
from rdz.broker.settings import Settings
from rdz.errors import InputError, listed
from rdz.mqtt.broker_address import is_loopback
from rdz.terminal import JsonFlag, print_json
from rdz.zone.loading import load_zone
from rdz.zone.values import Zone

log = logging.getLogger(__name__)


def broker(
    zone: Path,
    /,
    *,
    out: Path,
    user: str | None = None,
    host: list[str] | None = None,
    remove_host: list[str] | None = None,
    certificates: bool = False,
    passwords: bool = False,
    revoke: list[str] | None = None,
    json: JsonFlag = False,
) -> None:
    """Write a zone's Mosquitto configuration, access list and credentials.

    Run again, it keeps the credentials that exist and the flags that it was given before.

    Example: `rdz broker zone.yaml --out secure`

    Parameters
    ----------
    zone
        The zone file. Its `broker` gives the name, the port, and whether there is TLS.
    out
        The folder to write to.
    user
        The account that Mosquitto runs as, which is given its files. At first, your own.
    host
        A further name or address for the broker's certificate.
    remove_host
        A name or address to take out of the broker's certificate.
    certificates
        Clients show certificates instead of passwords.
    passwords
        Clients go back to passwords.
    revoke
        Cancel a role's leaked password or certificate, and give it a new one. A role is such as node-s01.
    """
    loaded, out = load_zone(zone), out.absolute()
    if certificates and passwords:
        raise InputError("give either --certificates or --passwords.")
    try:
        before = Settings.found_in(out)
        earlier = before or Settings(getpass.getuser(), certificates=False, hosts=())
        settings = Settings(
            user or earlier.user,
            certificates or (earlier.certificates and not passwords),
            _hosts(loaded, earlier.hosts, host or [], remove_host or []),
        )
        _check(loaded, settings)
        changes = write_folder(loaded, out, settings, revoke or [])
    except OSError as error:
        cure = "Run it with sudo." if isinstance(error, PermissionError) else "Check the folder."
        raise InputError(f"{error.filename}: cannot be set up: {error.strerror}. {cure}") from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{out}: {str(error).rstrip('.')}.") from error
    if json:
        folders = {role: str(out / "credentials" / role) for role in roles_of(loaded)}
        result = {"configuration": str(out / "mosquitto.conf"), "credentials": folders, "revoked": revoke or []}
        return print_json(result | asdict(settings) | asdict(changes))
    if before:
        _print_changes(before, settings, changes, revoke or [])
    start = "sudo systemctl restart mosquitto" if is_included(out) else f"mosquitto -c {out / 'mosquitto.conf'}"
    print(f"{'Nothing takes effect until you restart' if before else 'Start'} the broker with: {start}")
    if not before:
        print(f"Give each machine only its own folder from {out / 'credentials'}, and name that in RDZ_CREDENTIALS.")


def _hosts(zone: Zone, earlier: tuple[str, ...], added: list[str], removed: list[str]) -> tuple[str, ...]:
    if not zone.broker.tls:
        return ()
    hosts = dict.fromkeys(map(_spelled, (zone.broker.host, *earlier, *added)))
    for name in dict.fromkeys(map(_spelled, removed)):
        if name == _spelled(zone.broker.host):
            raise InputError(f"--remove-host: the zone file's broker is {name}. Change that first.")
        if name not in hosts:
            raise InputError(f"--remove-host: the certificate does not name {name}. It names {', '.join(hosts)}.")
        del hosts[name]
    return tuple(hosts)


def _spelled(host: str) -> str:
    try:
        spelled = as_in_certificates(host)
    except ValueError:
        spelled = ""
    if not spelled:
        raise InputError(f"{host!r} is no host name or address. Give one such as fusion.example.org or 10.0.0.1.")
    return spelled


def _check(zone: Zone, settings: Settings) -> None:
    if settings.certificates and not zone.broker.tls:
        raise InputError(
            f"{zone.path}: broker: certificates need TLS. Make it mqtts://{zone.broker.host}:8883, or give --passwords."
        )
    if not (zone.broker.tls or is_loopback(zone.broker.host)):
        log.warning("%s: the broker has no TLS, so passwords cross the network in clear. Use mqtts://.", zone.path)
    try:
        pwd.getpwnam(settings.user)
    except KeyError:
        raise InputError(
            f"there is no account {settings.user!r}. Install Mosquitto first, or give another --user."
        ) from None


def _print_changes(before: Settings, now: Settings, changes: Changes, revoked: list[str]) -> None:
    earlier, present = _flags(before), _flags(now)
    lists = {
        "Kept": [flag for flag in present if flag in earlier],
        "Set": [flag for flag in present if flag not in earlier],
        "Dropped": [flag for flag in earlier if flag not in present],
    }
    for verb, flags in lists.items():
        if flags:
            print(f"{verb}: {' '.join(flags)}")
    if revoked:
        print(f"Revoked: the old credentials of {', '.join(revoked)}.")
    if changes.removed:
        print(f"Shut out, since the zone no longer has them: {listed(changes.removed)}.")
    if changes.new:
        print(f"New credentials, to be copied to their machines: {listed(changes.new)}.")
    else:
        print("No machine needs new credentials.")


def _flags(settings: Settings) -> list[str]:
    kind = "--certificates" if settings.certificates else "--passwords"
    return [f"--user {settings.user}", kind, *(f"--host {host}" for host in settings.hosts)]
