"""Reads and writes metadata with exiftool, independently of Pillow and FFmpeg. Without it, a test is skipped."""

import json
import shutil
import subprocess

import pytest


def _run(*arguments):
    if not shutil.which("exiftool"):
        pytest.skip("needs exiftool")
    return subprocess.run(["exiftool", *map(str, arguments)], capture_output=True, check=True).stdout


def read(path, *options):
    """Return a file's tags by their names."""
    return json.loads(_run("-json", *options, path))[0]


def write(path, **tags):
    _run("-overwrite_original", *(f"-{name}={value}" for name, value in tags.items()), path)
