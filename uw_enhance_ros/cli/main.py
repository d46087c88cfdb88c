"""The entry point of `uw-enhance`: parses the command line, runs the verb, and turns errors into exit codes.

Most imports stand inside the functions. Importing NumPy and OpenCV takes a noticeable time, during which Ctrl-C should
already be handled, and OpenCV reads its log level when it is imported.
"""

import argparse
import os
import sys
from collections.abc import Sequence

from uw_enhance_ros import __version__
from uw_enhance_ros.cli import exit_codes


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command and returns its exit code.

    Without `arguments` it reads sys.argv and takes the process for its own, so it sets the signal handlers and tunes
    the allocator. With them it leaves those to the calling program.
    """
    # OpenCV's own complaints about a damaged file would come before our message, and would break the progress bar.
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    try:
        return _run_verb(arguments)
    except KeyboardInterrupt:
        text = "Interrupted. What was unfinished has been removed. The same command resumes a batch."
        print(f"\nuw-enhance: {text}", file=sys.stderr)
        return exit_codes.INTERRUPTED
    except BrokenPipeError:  # The reader of our output, such as head, has ended.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python's flush at exit would fail again.
        return exit_codes.FAILURE


def parser() -> argparse.ArgumentParser:
    """Builds the parser. It stores the `main` function of the chosen verb as `verb`."""
    from uw_enhance_ros import kernels
    from uw_enhance_ros.cli import compare, methods, run

    root = argparse.ArgumentParser(prog="uw-enhance", description="Enhance underwater bags, videos and photos.")
    root.add_argument("--version", action="version", version=f"uw-enhance {__version__}, kernels: {kernels.IN_USE}")
    verbs = root.add_subparsers(required=True, metavar="{run,compare,methods}")
    for name, module in {"run": run, "compare": compare, "methods": methods}.items():
        # Flags cannot be abbreviated, so that a new flag never changes what an old command means.
        verb = verbs.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(verb)
        verb.set_defaults(verb=module.main)
    return root


def _run_verb(arguments: Sequence[str] | None) -> int:
    from uw_enhance_ros.cli.terminal import print_error
    from uw_enhance_ros.imaging import memory
    from uw_enhance_ros.kernels import allocator
    from uw_enhance_ros.media.errors import MediaError, describe_error
    from uw_enhance_ros.offline.interrupts import install_signal_handlers
    from uw_enhance_ros.parameters import ParameterError

    if arguments is None:
        install_signal_handlers()
        allocator.reuse_frames()
    parsed = parser().parse_args(arguments)
    try:
        exit_code = int(parsed.verb(parsed))
        sys.stdout.flush()  # A closed pipe has to show here, where it can still be handled.
        return exit_code
    except BrokenPipeError:
        raise
    except Exception as error:
        is_mistake = isinstance(error, MediaError | ParameterError)
        if not (is_mistake or isinstance(error, OSError) or memory.is_out_of_memory(error)):
            raise
        print_error(describe_error(error))
        return exit_codes.USAGE_ERROR if is_mistake else exit_codes.FAILURE
