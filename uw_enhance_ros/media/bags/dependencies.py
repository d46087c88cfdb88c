"""Checks for the packages that bags need and that only pip can install."""

import importlib.util
from pathlib import Path

from uw_enhance_ros.media.errors import MediaError, pip_hint

# These are the requirements of setup.py. rosbags also brings the decompressors that every kind of bag needs.
_REQUIREMENTS = ("rosbags>=0.11.9,<0.12", "mcap>=1.6,<2")


def require(package: str, bag: Path) -> None:
    """Raise MediaError if the package is missing, with one command that installs all that any bag needs."""
    if not importlib.util.find_spec(package):
        raise MediaError(f"Reading {bag} needs {package}, which apt lacks. {pip_hint(*_REQUIREMENTS)}")
