"""`rdz wait`."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from rdz.errors import InputError
from rdz.messages import Alert, RiskState, ZoneSummary
from rdz.mqtt import Connection
from rdz.topics import ANY, Topics
from rdz.zone.excerpt import Excerpt


def wait(
    zone: Path,
    /,
    *states: RiskState,
    alert: str | None = None,
    sensors: int = 0,
    timeout_s: Annotated[float, Parameter(validator=validators.Number(gt=0, lte=1e6))] = 120.0,
) -> None:
    """Wait until a running zone is in one of the states, for use in scripts. Exit with 1 if the time runs out.

    Example: `rdz wait zone.yaml ok warning --sensors 4`

    Parameters
    ----------
    zone
        The zone file.
    states
        The states to wait for. With none, any will do.
    alert
        Also wait until this alert is raised, such as `silent.s03`.
    sensors
        Also wait until at least this many sensors report.
    timeout_s
        How long to wait.
    """
    address, deadline_s = Excerpt(zone).address(), time.monotonic() + timeout_s
    topics, alerts, seen = Topics(address.name), set(), None
    with Connection(address.broker, (topics.summary.name, topics.alert(ANY).name)) as connection:
        while time.monotonic() < deadline_s and (delivery := connection.receive(deadline_s - time.monotonic())):
            with suppress(InputError):
                if name := topics.alert(ANY).id_in(delivery.topic):
                    alerts.discard(name)
                    alerts.add(Alert.decode(delivery.payload).id)
                # A retained summary may be from a fusion daemon that has died.
                elif not delivery.retained:
                    summary = ZoneSummary.decode(delivery.payload)
                    raised = ", ".join(sorted(alerts)[:8]) or "none"
                    seen = (
                        f"The zone's state is {summary.state}. Sensors reporting: {summary.sensors}. Alerts: {raised}."
                    )
                    if (
                        summary.state in (states or [summary.state])
                        and summary.sensors >= sensors
                        and alert in (None, *alerts)
                    ):
                        return print(seen)
        silence = f"The broker {connection.problem}." if connection.problem else "Fusion has published nothing."
    sys.exit(f"Gave up after {timeout_s:g} s. {seen or silence}")
