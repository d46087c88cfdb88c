"""Parses the command line, and turns errors into sentences and exit codes."""

import argparse
import os
import sys
from collections.abc import Sequence

from uw_enhance_ros import __version__
from uw_enhance_ros.cli.codes import FAILED, INTERRUPTED, MISTAKE


def main(arguments: Sequence[str] | None = None) -> int:
    # Its complaints about a damaged file would come before our sentence, and through the progress bar.
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        print("\nuw-enhance: Interrupted. What was unfinished has been removed.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED


def parser() -> argparse.ArgumentParser:
    from uw_enhance_ros import kernels
    from uw_enhance_ros.cli import compare, methods, run

    top = argparse.ArgumentParser(prog="uw-enhance", description="Enhance underwater bags, videos and photos.")
    top.add_argument("--version", action="version", version=f"uw-enhance {__version__}, kernels: {kernels.IN_USE}")
    verbs = top.add_subparsers(required=True, metavar="{run,compare,methods}")
    for name, module in ("run", run), ("compare", compare), ("methods", methods):
        # No abbreviations: a new flag must not change what an old command means.
        verb = verbs.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(verb)
        verb.set_defaults(verb=module.main)
    return top


def _run(arguments: Sequence[str] | None) -> int:
    from uw_enhance_ros.cli.terminal import complain
    from uw_enhance_ros.kernels import allocator
    from uw_enhance_ros.media.errors import MediaError, sentence
    from uw_enhance_ros.offline.workers import interrupt_once
    from uw_enhance_ros.parameters import ParameterError

    if arguments is None:  # The process is ours.
        interrupt_once()
        allocator.reuse_frames()
    parsed = parser().parse_args(arguments)
    try:
        code = int(parsed.verb(parsed))
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        raise
    except (MediaError, ParameterError, OSError) as error:
        complain(sentence(error))
        return FAILED if isinstance(error, OSError) else MISTAKE
