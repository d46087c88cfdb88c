"""The error for a file that cannot be used."""


class MediaError(Exception):
    """An input or output that cannot be used. The message names the cause and the fix."""
