"""Runs uw-enhance: in this process where that will do, or else in its own."""

import contextlib
import io
import signal
import subprocess
import sys
from typing import NamedTuple

from uw_enhance_ros.cli.main import main

COMMAND = [sys.executable, "-m", "uw_enhance_ros.cli"]


class Ran(NamedTuple):
    code: int
    out: str
    err: str


def uw(*words, code=0):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        ran = Ran(main([str(word) for word in words]), out.getvalue(), err.getvalue())
    assert ran.code == code, ran
    return ran


def refused(*words):
    return uw(*words, code=2).err


def start(*words, **options):
    # A shell makes its background jobs ignore SIGINT, and the command would keep to that.
    options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([*COMMAND, *map(str, words)], **options)


def snapshot(path):
    """All that is under a path, hidden or not."""
    if path.is_file():
        return path.read_bytes()
    return {str(p.relative_to(path)): p.is_file() and p.read_bytes() for p in path.rglob("*")}
