"""A hundred random faults on real processes: `python -m benchmarks.faults`."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import heading, row
from benchmarks.zones import mosquitto
from tests.faults import Rig

if __name__ == "__main__":
    with TemporaryDirectory() as folder, mosquitto(Path(folder)) as broker:
        outcome = Rig(Path(folder), broker, muting_s=0.3).run(faults=100, seed=1)
    heading("Stored", "Seen in a spool", "Missing", "Doubled", "Lapses of the permit", "On the air without one, s")
    row(*vars(outcome).values())
