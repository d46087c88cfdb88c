"""A job that a signal or a full disk ends leaves no output that looks finished."""

import os
import resource
import signal
import subprocess
import sys

import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import cv2

from support import ffmpeg, recordings
from support.command import TIMEOUT_S, finish, snapshot, start, uw
from support.pictures import noise
from support.waiting import wait_for

BAG_STORAGES = {"db3": "db3", "mcap": "mcap", "x.bag": "bag"}  # By the name of the input
VIDEOS = ("x.mp4", "x.mkv", "x.avi")
MAX_FILE_BYTES = 50_000

# Python discards an exception that is raised in a finaliser, even a KeyboardInterrupt.
RUN_AFTER_A_SIGNAL_IN_A_FINALISER = """
import signal, sys
from uw_enhance_ros.cli.main import main
from uw_enhance_ros.offline.interrupts import install_signal_handlers

class SignalsWhenDeleted:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

install_signal_handlers()
SignalsWhenDeleted()
sys.exit(main(sys.argv[1:]))
"""


def write_input(path, frame_count):
    """Writes the kind of input that the name suggests. The frames are noise, so that no output compresses well."""
    frames = [noise(240, 320, 3, seed=number) for number in range(frame_count)]
    if path.name in BAG_STORAGES:
        storage = BAG_STORAGES[path.name]
        rows = [
            recordings.image_row("/image", frame, recordings.stamp(number), storage == "bag")
            for number, frame in enumerate(frames)
        ]
        recordings.record(path, rows, storage)
    elif path.name in VIDEOS:
        ffmpeg.film(path, "-c:v", "mpeg4", "-q:v", 2, frames=frames, rate=30)
    elif path.name == "folder":
        path.mkdir()
        for number, frame in enumerate(frames):
            cv2.imwrite(str(path / f"{number}.bmp"), frame)
    else:
        cv2.imwrite(str(path), frames[0])
    return path


def limit_file_size():
    """A write beyond this limit fails, much as on a full disk."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (MAX_FILE_BYTES, MAX_FILE_BYTES))


@pytest.mark.parametrize("name", [*BAG_STORAGES, *VIDEOS, "folder", "x.png"])
def test_a_full_disk_leaves_the_old_output_and_nothing_else(tmp_path, name):
    source = write_input(tmp_path / name, 8)
    output = tmp_path / "out" / name
    uw("run", source, output, "--method", "white_patch")
    before = snapshot(tmp_path)
    command = "run", source, output, "--force", "--metrics", tmp_path / "new/m.csv"
    # Python would cache truncated bytecode under the limit, and that would break later imports.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    result = finish(start(*command, preexec_fn=limit_file_size, env=environment))
    assert result.code == 1, result
    assert "Cannot write" in result.err and "Traceback" not in result.err
    assert snapshot(tmp_path) == before


@pytest.fixture(scope="module", params=["db3", "x.bag", "x.mp4", "folder"])
def long_input(request, tmp_path_factory):
    return write_input(tmp_path_factory.mktemp("input") / request.param, 100)


def signal_while_writing(source, output_folder, signal_number):
    """Starts a slow job, signals it once its output has been begun, and returns how it ended."""
    process = start(
        "run", source, output_folder / source.name, "--method", "fusion", "--metrics", output_folder / "m.csv"
    )
    wait_for(lambda: any(path.suffix != ".csv" for path in output_folder.glob(".partial-*/*")), "the writing to begin")
    process.send_signal(signal_number)
    return finish(process)


@pytest.mark.parametrize("signal_name", ["SIGINT", "SIGTERM"])
def test_an_interrupt_removes_all_that_was_written(tmp_path, long_input, signal_name):
    result = signal_while_writing(long_input, tmp_path, signal.Signals[signal_name])
    assert result.code == 130
    assert "Interrupted" in result.err and "Traceback" not in result.err
    assert os.listdir(tmp_path) == []


def test_a_killed_job_leaves_only_hidden_staging_folders(tmp_path, long_input):
    assert signal_while_writing(long_input, tmp_path, signal.SIGKILL).code == -signal.SIGKILL
    assert all(name.startswith(".partial-") for name in os.listdir(tmp_path))


def test_an_interrupt_inside_an_eval_leaves_the_exit_code_to_the_program():
    code = """
import signal
from uw_enhance_ros.offline.interrupts import install_signal_handlers
install_signal_handlers()
try:
    eval("signal.raise_signal(signal.SIGTERM)")
except KeyboardInterrupt:
    print("handled")
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=TIMEOUT_S)
    assert (result.returncode, result.stdout) == (0, "handled\n")


def test_an_interrupt_that_a_finaliser_swallowed_still_ends_the_job(tmp_path, dives):
    command = [sys.executable, "-c", RUN_AFTER_A_SIGNAL_IN_A_FINALISER, "run", dives[0], tmp_path / "out"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)
    assert result.returncode == 130
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()
