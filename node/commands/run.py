"""`rdz node`."""

import logging
from pathlib import Path

from node.agent import run_nodes
from rdz.terminal import stop_on_signals
from rdz.zone.loading import load_zone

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
    stop = stop_on_signals()
    loaded = load_zone(zone)
    unit = "dBm" if loaded.sensor(id).calibration else "dBFS, since it has no calibration"
    log.info("sensor %s reports to %s every %g s, in %s", id, loaded.broker, loaded.period_s, unit)
    run_nodes(loaded, [id], stop)
