"""Files that only their owner may read."""

from pathlib import Path

from rdz.files import read_text, replacing


def read_private(path: Path) -> str:
    return read_text(path, 2**20).rstrip("\r\n")


def write_private(path: Path, text: str) -> None:
    path.parent.mkdir(mode=0o700, exist_ok=True)
    with replacing(path) as scratch:
        scratch.touch(mode=0o600)
        scratch.write_text(text.rstrip("\n") + "\n", encoding="utf-8")


def write_pair(folder: Path, pair: tuple[str, str]) -> None:
    """A certificate and its key. The certificate goes last, since it is what shows that the pair exists."""
    write_private(folder / "key", pair[1])
    write_private(folder / "cert", pair[0])
