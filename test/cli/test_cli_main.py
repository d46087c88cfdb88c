"""The entry point of `uw-enhance`: its version, and its exit codes, which scripts rely on."""

import os

from support.command import finish, start
from uw_enhance_ros import __version__, kernels
from uw_enhance_ros.cli import exit_codes


def test_the_version_names_the_kernels_in_use():
    assert finish(start("--version")).out == f"uw-enhance {__version__}, kernels: {kernels.IN_USE}\n"


def test_the_exit_codes_are_the_documented_ones():
    assert (exit_codes.SUCCESS, exit_codes.FAILURE, exit_codes.USAGE_ERROR, exit_codes.INTERRUPTED) == (0, 1, 2, 130)


def test_output_into_a_closed_pipe_ends_without_a_traceback():
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    result = finish(start("methods", stdout=writing_end))
    os.close(writing_end)
    assert (result.code, result.err) == (1, "")
