"""Errors that an operator can act on."""

from collections.abc import Sequence


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the cure; a command prints it and exits 2."""


class StartError(InputError):
    """A fault in the zone file that a daemon finds at its start. Starting it again cannot help."""


def listed(names: Sequence[str], most: int = 8, between: str = ", ") -> str:
    """For a message: the first few, and a count of the rest."""
    return between.join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
