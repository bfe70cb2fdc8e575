"""`rdz dashboard`."""

from pathlib import Path

from fusion.dashboard.server import Dashboard
from rdz.service import load_at_start, serve
from rdz.terminal import Port


def dashboard(zone: Path, /, *, port: Port = 8080, host: str = "127.0.0.1", tiles: str | None = None) -> None:
    """Serve a read-only web page of the zone, from what fusion publishes.

    Example: `rdz dashboard zone.yaml --port 8080`

    Parameters
    ----------
    zone
        The zone file, for its name and its broker.
    port
        0 picks a free one.
    host
        The address to listen on. The page has no login, so anyone who reaches it can read it.
    tiles
        A background map for a zone that is tied to the Earth, such as https://HOST/{z}/{x}/{y}.png.
    """
    name = load_at_start(zone).name
    with Dashboard(host, port, tiles) as server:
        print(f"The dashboard of {name} is at {server.url}", flush=True)
        serve(zone, server.run)
