"""`rdz fusion`."""

import logging
from pathlib import Path

from fusion.live.daemon import run_fusion
from fusion.methods import Method
from rdz.terminal import stop_on_signals
from rdz.zone.loading import load_zone

log = logging.getLogger(__name__)


def fusion(zone: Path, /, *, method: Method = "joint") -> None:
    """Run the fusion daemon: turn the sensors' reports into estimates of leakage, and publish them over MQTT.

    Example: `rdz fusion zone.yaml`

    Parameters
    ----------
    zone
        The zone file.
    method
        The estimator.
    """
    stop = stop_on_signals()
    loaded = load_zone(zone)
    log.info("fusion publishes under rdz/%s/ on %s every %g s", loaded.name, loaded.broker, loaded.period_s)
    run_fusion(loaded, method, stop)
