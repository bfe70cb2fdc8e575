"""Errors that an operator can act on."""


class InputError(ValueError):
    """Bad input. The message names the file, the place, the cause and the cure; a command prints it and exits 2."""
