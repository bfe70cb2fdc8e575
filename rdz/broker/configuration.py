"""`mosquitto.conf`, which must work both alone and included from Debian's own."""

from pathlib import Path

from rdz.files import read_text, replacing
from rdz.messages import MAX_MESSAGE_BYTES
from rdz.mqtt.broker_address import is_loopback
from rdz.zone.values import Zone

INCLUDED_FOLDER = Path("/etc/mosquitto/conf.d")
SAVE_EVERY_S = 60
"""Mosquitto rewrites all that is retained at each save. Saving on every change would do so many times a period."""


def read_configuration(out: Path) -> dict[str, str]:
    path = out / "mosquitto.conf"
    lines = read_text(path, 2**20).splitlines() if path.exists() else []
    return {name: value.strip() for name, _, value in (line.strip().partition(" ") for line in lines)}


def is_included(out: Path) -> bool:
    """Whether the system's Mosquitto has a link to this folder's configuration, which need not exist yet."""
    return any(path.resolve() == (out / "mosquitto.conf").resolve() for path in INCLUDED_FOLDER.glob("*.conf"))


def write_configuration(zone: Zone, out: Path, user: str, certificates: bool) -> None:
    address, own = zone.broker, out / "mosquitto"
    lines = [
        f"# The broker of zone {zone.name}. `rdz broker` writes this file anew each time.",
        f"user {user}",
        "allow_anonymous false",
        f"acl_file {own / 'access'}",
        f"password_file {own / 'passwords'}",
        f"max_packet_size {MAX_MESSAGE_BYTES}",
        "# At the usual 1,000, Mosquitto would drop a large zone's reports whenever fusion paused.",
        "max_queued_messages 20000",
        "max_queued_bytes 67108864",
        "max_inflight_messages 200",
        "set_tcp_nodelay true",
        *_persistence(out),
        f"listener {address.port} {address.host if is_loopback(address.host) else ''}".rstrip(),
    ]
    if address.tls:
        lines += [f"{name}file {own / name}" for name in ("ca", "cert", "key")]
    if certificates:
        lines += [f"crlfile {own / 'crl'}", "require_certificate true", "use_identity_as_username true"]
    with replacing(out / "mosquitto.conf") as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")
        # Mosquitto may be started under its own account, whatever the umask was.
        scratch.chmod(0o644)


def _persistence(out: Path) -> list[str]:
    """The database stays where it has been, so that no run loses what is retained."""
    lines = [
        "# An operator's stop is a retained message, and must outlive the broker.",
        "persistence true",
        "autosave_on_changes false",
        f"autosave_interval {SAVE_EVERY_S}",
    ]
    if is_included(out) and "persistence_file" not in read_configuration(out):
        return lines
    return [
        *lines,
        "# A file that includes this one may set persistence_location, which cannot be set twice and is put before",
        "# this path. Climbing to the root first makes it the same file either way.",
        f"persistence_file {'/..' * 12}{out / 'mosquitto' / 'mosquitto.db'}",
    ]
