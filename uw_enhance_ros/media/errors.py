"""The error for an input or output that cannot be used, and the wording of errors for the user."""

from uw_enhance_ros.imaging import memory
from uw_enhance_ros.parameters import ParameterError

_OUT_OF_MEMORY = "There is not enough memory. Free some, raise the limit, or give fewer --jobs, and run it again."


class MediaError(Exception):
    """An input or output cannot be used. The message names the cause and the fix."""


class MissingLibraryError(MediaError):
    """A file needs a library that is not installed. That is no fault of the file, so a later run tries it again."""


def pip_hint(*requirements: str) -> str:
    """Word a pip command that also works on Ubuntu 24.04, whose pip otherwise refuses to install outside a venv."""
    arguments = " ".join(f"'{requirement}'" for requirement in requirements)
    return (
        f"Run: PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install --user {arguments} "
        "(in a virtual environment, leave out --user)."
    )


def describe_error(error: BaseException) -> str:
    """Describe an exception in one line for the user. An unexpected one keeps the name of its class."""
    if memory.is_out_of_memory(error):
        return _OUT_OF_MEMORY
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MediaError | ParameterError):
        return str(error)
    return f"{type(error).__name__}: {error}"
