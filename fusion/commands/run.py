"""`rdz fusion`."""

import logging
import threading
from contextlib import ExitStack, closing
from pathlib import Path

from fusion.live.daemon import run_fusion
from fusion.live.drive_test import read_drive_test
from fusion.live.webhook import Webhook
from fusion.methods import Method
from rdz.credentials import secret
from rdz.service import Progress, serve
from rdz.zone.values import Zone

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
    with ExitStack() as stack:
        address = webhook or secret("webhook", "RDZ_WEBHOOK")
        listeners = [stack.enter_context(closing(Webhook(address)))] if address else []

        def run(loaded: Zone, stop: threading.Event, progress: Progress) -> None:
            log.info("fusion publishes under rdz/%s/ on %s every %g s", loaded.name, loaded.broker, loaded.period_s)
            run_fusion(loaded, method, stop, progress, listeners)

        serve(zone, run, read_drive_test)
