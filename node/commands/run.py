"""`rdz node`."""

import logging
import threading
from contextlib import suppress
from pathlib import Path

from node.daemon import run_nodes
from node.frontend import Frontend
from rdz.service import Progress, serve
from rdz.zone.calibration import VoidCalibrationError, corrections_for
from rdz.zone.values import Zone

log = logging.getLogger(__name__)


def node(zone: Path, /, *, id: str) -> None:
    """Run a sensor: measure every pilot each period, and report over MQTT.

    Example: `rdz node zone.yaml --id s01`

    Parameters
    ----------
    zone
        The zone file.
    id
        Which of its sensors this is.
    """

    def run(loaded: Zone, stop: threading.Event, progress: Progress) -> None:
        unit = "" if loaded.sensor(id).calibration else ", in dBFS, since it has no calibration"
        log.info("sensor %s reports to %s every %g s%s", id, loaded.broker, loaded.period_s, unit)
        run_nodes(loaded, [id], stop, progress)

    serve(zone, run, lambda loaded: _check(loaded, id))


def _check(zone: Zone, sensor_id: str) -> None:
    """All that can be known without the radio. With a void calibration the sensor still runs, in dBFS."""
    Frontend(zone, sensor_id)
    with suppress(VoidCalibrationError):
        corrections_for(zone, sensor_id, serial=None)
