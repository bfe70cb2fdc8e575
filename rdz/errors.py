"""Errors that an operator can act on."""

from collections.abc import Sequence


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the cure; a command prints it and exits 2."""


class StartError(InputError):
    """A fault in the zone file that a daemon finds at its start. Starting it again cannot help."""


def listed(names: Sequence[str]) -> str:
    """For a message: the first eight, and a count of the rest."""
    return ", ".join(names[:8]) + (f" and {len(names) - 8:,} more" if len(names) > 8 else "")
