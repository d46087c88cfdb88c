"""The jobs of a batch in real processes: on this machine, and on a local Dask cluster."""

import os
import signal

import cv2
import numpy as np
import pytest

from support.command import finish, read_table, start, uw
from support.pictures import murky, noise, read
from support.waiting import wait_for
from uw_enhance_ros import enhance


def assert_both_dives_were_enhanced(output):
    assert {path.name for path in output.iterdir()} == {".uw-enhance", "monday_dive", "tuesday_dive"}
    np.testing.assert_array_equal(read(output / "tuesday_dive/a.png"), enhance(murky(index=30)))


def test_one_bad_input_does_not_stop_the_others(tmp_path, dives, bad_video):
    result = uw("run", dives[0], bad_video, dives[1], tmp_path / "out", "--metrics", tmp_path / "m.csv", code=1)
    assert "2 done, 0 skipped, 1 failed" in result.out
    assert "bad.mp4 failed" in result.err
    assert_both_dives_were_enhanced(tmp_path / "out")
    assert [row["input"] for row in read_table(tmp_path / "m.csv")] == ["monday_dive", "tuesday_dive"]


@pytest.mark.parametrize(
    ("send", "signal_number"),
    [(os.kill, signal.SIGTERM), (os.killpg, signal.SIGINT)],
    ids=["SIGTERM to the parent", "Ctrl-C to the process group"],
)
def test_an_interrupt_ends_all_jobs_and_removes_their_unfinished_outputs(tmp_path, dives, send, signal_number):
    photo = tmp_path / "noise.bmp"
    cv2.imwrite(str(photo), noise(480, 640, 3))
    for folder in dives:
        for number in range(300):  # Neither job may end before the other has begun.
            os.link(photo, folder / f"{number}.bmp")
    process = start("run", *dives, tmp_path / "out", "--method", "fusion", "--jobs", 2, start_new_session=True)
    wait_for(lambda: len(list(tmp_path.glob("out/.partial-*/*"))) == 2, "both jobs to run at once")
    send(process.pid, signal_number)
    result = finish(process)
    assert result.code == 130
    assert "Traceback" not in result.err
    assert not list(tmp_path.glob("out/*"))


def test_the_same_jobs_run_on_a_dask_cluster(tmp_path, dives, bad_video):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    # The paths are relative to the command's working folder, which is not that of the workers.
    inputs = [path.relative_to(tmp_path) for path in (dives[0], bad_video, dives[1])]
    options = {"host": "127.0.0.1", "n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        result = finish(start("run", *inputs, "out", "--scheduler", cluster.scheduler_address, cwd=tmp_path))
        task_count = sum(sum(task.state_counts.values()) for task in cluster.scheduler.task_prefixes.values())
    assert "2 done, 0 skipped, 1 failed" in result.out, result
    assert "Traceback" not in result.err, result
    assert task_count >= 3
    assert_both_dives_were_enhanced(tmp_path / "out")
