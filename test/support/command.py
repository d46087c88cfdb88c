"""Runs the `uw-enhance` command for the tests, and reads what it has written.

`uw` and `refused` run it in the test's own process, which is fast. `start` and `run_on_terminal` start a new process,
for the tests of signals, resource limits and terminals. Arguments may be paths or numbers as well as strings.
"""

import contextlib
import csv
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

from uw_enhance_ros.cli import exit_codes
from uw_enhance_ros.cli.main import main

NO_ENHANCEMENT = ("--set", "enabled=false")  # Frames are only decoded and encoded again.
TIMEOUT_S = 120  # For a process to end, on a loaded machine


class CommandResult(NamedTuple):
    code: int  # The exit code
    out: str  # Standard output, which has the summary
    err: str  # Standard error, which has the warnings and errors


def uw(*arguments, code=exit_codes.SUCCESS):
    """Runs the command, asserts that it exits with `code`, and returns a CommandResult."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        exit_code = main([str(argument) for argument in arguments])
    result = CommandResult(exit_code, out.getvalue(), err.getvalue())
    assert result.code == code, result
    return result


def refused(*arguments):
    """Asserts that the command exits with 2, as for a user's mistake, and returns its error message."""
    return uw(*arguments, code=2).err


def start(*arguments, **popen_options):
    """Starts the command in a new process, whose output goes to pipes as text, and returns the Popen."""
    defaults = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "text": True,
        # A shell makes its background jobs ignore SIGINT, and the command would inherit that.
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    command = [sys.executable, "-m", "uw_enhance_ros.cli", *map(str, arguments)]
    return subprocess.Popen(command, **(defaults | popen_options))


def finish(process):
    """Waits for a process from `start` to end, and returns a CommandResult."""
    out, err = process.communicate(timeout=TIMEOUT_S)
    return CommandResult(process.returncode, out, err)


def run_on_terminal(*arguments):
    """Runs the command with a pseudo-terminal as its standard error, so that `err` has every progress bar."""
    master, slave = pty.openpty()
    rows, columns = 24, 100
    fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))
    process = start(*arguments, stderr=slave, env={**os.environ, "TQDM_MININTERVAL": "0"})
    os.close(slave)
    shown = b""
    with contextlib.suppress(OSError):  # Linux reports the end of a pseudo-terminal's output as EIO.
        while chunk := os.read(master, 4096):
            shown += chunk
    os.close(master)
    return finish(process)._replace(err=shown.decode(errors="replace"))


def snapshot(path):
    """Returns a file's content, or a dict of all that a folder holds, hidden or not, with False for each subfolder."""
    if path.is_file():
        return path.read_bytes()
    return {str(entry.relative_to(path)): entry.is_file() and entry.read_bytes() for entry in path.rglob("*")}


def read_table(path):
    """Returns the rows of a metrics table, each as a dict by the names of the columns."""
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
