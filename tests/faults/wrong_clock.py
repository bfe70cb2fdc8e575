"""`rdz` on a clock that is off by the seconds in a file, until that is removed: `wrong_clock.py FILE ARGUMENTS...`."""

import sys
import threading
import time
from pathlib import Path

if __name__ == "__main__":
    path, true_time = Path(sys.argv[1]), time.time
    error_s = [float(path.read_text()) if path.exists() else 0.0]
    time.time = lambda: true_time() + error_s[0]

    def await_correction():
        while path.exists():
            time.sleep(0.05)
        error_s[0] = 0.0

    threading.Thread(target=await_correction, daemon=True).start()
    from rdz.cli import main

    main(sys.argv[2:])
