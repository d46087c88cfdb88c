"""Runs uw-enhance: in this process where that will do, or else in its own."""

import contextlib
import fcntl
import io
import os
import pty
import signal
import struct
import subprocess
import sys
import termios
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


def on_a_terminal(*words):
    """The output, and what the terminal was sent."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    out = start(*words, stderr=theirs, env={**os.environ, "TQDM_MININTERVAL": "0"}).communicate(timeout=60)[0]
    return out, os.read(ours, 1 << 16).decode(errors="replace")


def snapshot(path):
    """All that is under a path, hidden or not."""
    if path.is_file():
        return path.read_bytes()
    return {str(p.relative_to(path)): p.is_file() and p.read_bytes() for p in path.rglob("*")}
