"""What the verbs print, and the progress bar."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TextIO

from tqdm import tqdm

from uw_enhance_ros.offline.job import Progress


def say(text: str) -> None:
    _write(text, sys.stdout)


def warn(text: str) -> None:
    _write(f"Warning: {text}", sys.stderr)


def complain(text: str) -> None:
    _write(f"uw-enhance: {text}", sys.stderr)


@contextlib.contextmanager
def progress_bar(unit: str) -> Iterator[Progress]:
    """With rate and time left. Quiet when not on a terminal."""
    with tqdm(unit=f" {unit}", disable=None, leave=False, dynamic_ncols=True) as bar:

        def show(done: int, expected: int) -> None:
            bar.total = max(expected, done) if expected else None
            bar.update(done - bar.n)

        yield show


@contextlib.contextmanager
def share_bar() -> Iterator[Callable[[float, str], None]]:
    """The same for a share from 0 to 1, with a label."""
    form = "{desc} {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"
    with tqdm(total=1, bar_format=form, disable=None, leave=False, dynamic_ncols=True, smoothing=0, miniters=0) as bar:

        def show(share: float, label: str) -> None:
            bar.set_description_str(label, refresh=False)
            bar.update(max(min(share, 1 - 1e-9) - bar.n, 0))

        yield show


def _write(text: str, stream: TextIO) -> None:
    """Names come from files, and must not steer the terminal or upset its encoding."""
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    tqdm.write(shown.encode(encoding, "backslashreplace").decode(encoding), stream)
