"""Random faults on real processes: `python -m benchmarks.faults [FAULTS [SEED]]`. Faults of the disk need root."""

import os
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import heading, row
from tests.faults.rig import DISK_FAULTS, FAULTS, Rig

if __name__ == "__main__":
    faults, seed = map(int, [*sys.argv[1:], *("1000", "1")[len(sys.argv) - 1 :]])
    kinds = (*FAULTS, *DISK_FAULTS) if os.geteuid() == 0 else FAULTS
    with TemporaryDirectory() as folder:
        rig = Rig(Path(folder), shutil.which("mosquitto") or "/usr/sbin/mosquitto", muting_s=0.3, kinds=kinds)
        *figures, witnessed = vars(rig.run(faults, seed, together=5)).values()
    heading("Stored", "Seen in a spool", "Missing", "Doubled", "Lapses of the permit", "On the air without one, s")
    row(*figures)
    names = "stop", "lost stop", "end of stop", "lost release", "leak", "lost leak"
    heading("Stops", "Lost", "Releases", "Not obeyed", "Leaks", "Turned green")
    row(*(witnessed[name] for name in names))
