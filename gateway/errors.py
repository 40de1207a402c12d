"""The one error that users are meant to see."""


class InputError(Exception):
    """Bad usage or input. Its text names the cause and the fix; the command prints it and exits with 2."""
