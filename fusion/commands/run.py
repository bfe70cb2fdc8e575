"""`rdz fusion`."""

import logging
from pathlib import Path

from fusion.live.daemon import run_fusion
from fusion.methods import Method
from rdz.credentials import secret
from rdz.terminal import stop_on_signals
from rdz.zone.loading import load_zone

log = logging.getLogger(__name__)


def fusion(zone: Path, /, *, method: Method = "joint", webhook: str | None = None) -> None:
    """Run the fusion daemon: turn the sensors' reports into estimates of leakage, alerts and permits.

    Example: `rdz fusion zone.yaml`

    Parameters
    ----------
    zone
        The zone file.
    method
        The estimator.
    webhook
        Post alerts to this address. If it holds a secret, give it in RDZ_WEBHOOK or as the credential `webhook`.
    """
    stop = stop_on_signals()
    loaded = load_zone(zone)
    log.info("fusion publishes under rdz/%s/ on %s every %g s", loaded.name, loaded.broker, loaded.period_s)
    run_fusion(loaded, method, stop, webhook or secret("webhook", "RDZ_WEBHOOK"))
