"""Saving figures. matplotlib is used without pyplot, so that no window opens and no state is shared."""

from pathlib import Path

from matplotlib.figure import Figure

from rdz.errors import InputError
from rdz.files import replacing


def new_figure(width_inches: float, height_inches: float) -> Figure:
    return Figure(figsize=(width_inches, height_inches), layout="constrained")


def plain(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def check_picture_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist. Make it first.")


def save_figure(figure: Figure, path: Path) -> None:
    check_picture_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=130)
