"""A small real file system that can be filled or made read-only. Mounting it needs root."""

import subprocess
from contextlib import suppress


class Disk:
    def __init__(self, folder):
        self._folder = folder
        folder.mkdir()
        self._mount("-t", "tmpfs", "-o", "size=128m", "tmpfs")

    def fill(self):
        with suppress(OSError), (self._folder / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(2**20))

    def make_room(self):
        (self._folder / "filler").unlink(missing_ok=True)

    def set_read_only(self, is_read_only):
        self._mount("-o", f"remount,{'ro' if is_read_only else 'rw'}")

    def close(self):
        subprocess.run(["umount", "--lazy", self._folder], check=True)

    def _mount(self, *arguments):
        subprocess.run(["mount", *arguments, self._folder], check=True)
