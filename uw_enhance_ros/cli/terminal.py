"""Prints the messages and the progress bars of `uw-enhance`. A bar shows only on a terminal, and is erased after."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TextIO

from tqdm import tqdm

from uw_enhance_ros.offline.job import ProgressCallback

_ALMOST_ONE = 1 - 1e-9  # tqdm warns if rounding takes a bar past its total.


def print_line(text: str) -> None:
    _write(text, sys.stdout)


def print_warning(text: str) -> None:
    _write(f"Warning: {text}", sys.stderr)


def print_error(text: str) -> None:
    _write(f"uw-enhance: {text}", sys.stderr)


@contextlib.contextmanager
def frame_progress_bar() -> Iterator[ProgressCallback]:
    """Shows the frames done, their rate and the time left. It gives a function that takes frames done and expected."""
    with tqdm(unit=" frames", disable=None, leave=False, dynamic_ncols=True) as bar:

        def update(done: int, expected: int) -> None:
            bar.total = max(expected, done) if expected else None
            bar.update(done - bar.n)

        yield update


@contextlib.contextmanager
def percent_progress_bar() -> Iterator[Callable[[float, str], None]]:
    """Shows a percentage and the time left. It gives a function that takes the fraction done and a label."""
    layout = "{desc} {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
    with tqdm(
        total=1, bar_format=layout, disable=None, leave=False, dynamic_ncols=True, smoothing=0, miniters=0
    ) as bar:

        def update(fraction: float, label: str) -> None:
            bar.set_description_str(label, refresh=False)
            bar.update(max(min(fraction, _ALMOST_ONE) - bar.n, 0))

        yield update


def _write(text: str, stream: TextIO) -> None:
    """Writes a line above any progress bar.

    Names come from files, so control characters, and characters that the stream cannot encode, are escaped.
    """
    printable = "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)
    encoding = stream.encoding or "utf-8"
    tqdm.write(printable.encode(encoding, "backslashreplace").decode(encoding), stream)
