"""The error for a file that cannot be used, and errors in words."""

from uw_enhance_ros.parameters import ParameterError


class MediaError(Exception):
    """An input or output that cannot be used. The message names the cause and the fix."""


def pip_hint(requirement: str) -> str:
    """A command that works on Ubuntu 24.04 too."""
    return (
        f"Run: PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install --user '{requirement}' "
        "(in a virtual environment, leave out --user)."
    )


def sentence(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error) if isinstance(error, MediaError | ParameterError) else f"{type(error).__name__}: {error}"
