"""`rdz beacon`."""

import logging
from pathlib import Path

from node.beacon import Beacon, run_beacon
from rdz.errors import InputError
from rdz.messages import TransmitterState
from rdz.mqtt import Connection
from rdz.radio import RadioError
from rdz.service import serve
from rdz.terminal import stop_on_signals
from rdz.topics import Topics
from rdz.zone.excerpt import Excerpt
from rdz.zone.stand_in import zone_for_muting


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
        Only mute the radio, and exit. It needs no licence, no broker, and of the zone file only its `radio`.
    """
    if not mute:
        return serve(
            zone,
            lambda loaded, stop, progress: run_beacon(loaded, id, stop, progress),
            lambda loaded: Beacon(loaded, id).check_licence(),
        )
    # Nothing may cut muting short.
    stop_on_signals()
    excerpt = Excerpt(zone)
    muted = Beacon(zone_for_muting(excerpt, id), id)
    try:
        muted.mute_for_good()
    except RadioError as error:
        raise InputError(f"{id} could not be muted: {error}. Cut its power.") from error
    print(f"{id} is muted.", flush=True)
    if not _announce_silence(excerpt, id):
        print(f"This command could not tell fusion. If the beacon crashed, fusion still counts {id} as on the air.")


def _announce_silence(excerpt: Excerpt, transmitter_id: str) -> bool:
    """Failing is no fault. systemd 252 gives no credentials to a command that runs after an exit."""
    logging.disable(logging.ERROR)
    try:
        address = excerpt.address()
        with Connection(address.broker) as connection:
            connection.publish(Topics(address.name).transmitter_state(transmitter_id), TransmitterState(on=False))
            return connection.wait_until_ready(1)
    except InputError:
        return False
    finally:
        logging.disable(logging.NOTSET)
