"""`rdz beacon`."""

from pathlib import Path

from node.beacon import Beacon, run_beacon
from rdz.errors import InputError
from rdz.permits.link import PermitLink
from rdz.radio import RadioError
from rdz.service import serve
from rdz.terminal import stop_on_signals
from rdz.zone.loading import load_zone


def beacon(zone: Path, /, *, id: str, mute: bool = False) -> None:
    """Send a transmitter's pilot for as long as fusion permits it, and publish what is sent.

    Example: `rdz beacon zone.yaml --id t1`

    Parameters
    ----------
    zone
        The zone file.
    id
        Which of its transmitters this is.
    mute
        Only mute the radio, and exit. It needs no licence and no broker.
    """
    if not mute:
        return serve(
            zone,
            lambda loaded, stop, progress: run_beacon(loaded, id, stop, progress),
            lambda loaded: Beacon(loaded, id).check_licence(),
        )
    # Nothing may cut muting short.
    stop_on_signals()
    loaded = load_zone(zone)
    try:
        Beacon(loaded, id).mute_for_good()
    except RadioError as error:
        raise InputError(f"{id} could not be muted: {error}. Cut its power.") from error
    print(f"{id} is muted.", flush=True)
    with PermitLink(loaded, id, is_beacon=True) as link, link.changing_to(None):
        link.connection.wait_until_ready(1)
