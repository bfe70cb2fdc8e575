"""Settings for Hypothesis. `RDZ_FUZZ_ROUNDS` multiplies the number of cases."""

import os

from hypothesis import HealthCheck, settings

ROUNDS = int(os.environ.get("RDZ_FUZZ_ROUNDS", 1))


def cases(count):
    """The same cases on every run, with no clock and no files left behind."""
    return settings(
        max_examples=count * ROUNDS,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=[*HealthCheck],
    )
