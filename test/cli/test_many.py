import csv
import os
import signal
import subprocess
import sys

import cv2
import numpy as np
import pytest

from support.command import refused, snapshot, start, uw
from support.pictures import murky, noise, read
from support.waiting import wait_for
from uw_enhance_ros import enhance


@pytest.fixture
def dives(tmp_path):
    for number, day in enumerate(("monday", "tuesday")):
        (tmp_path / day / "dive").mkdir(parents=True)
        cv2.imwrite(str(tmp_path / day / "dive/a.png"), murky(index=30 * number))
    (tmp_path / "bad.mp4").write_text("no video")
    return [tmp_path / "monday/dive", tmp_path / "bad.mp4", tmp_path / "tuesday/dive"]


def check(folder):
    assert {path.name for path in folder.iterdir()} == {".uw-enhance", "monday_dive", "tuesday_dive"}
    np.testing.assert_array_equal(read(folder / "tuesday_dive/a.png"), enhance(murky(index=30)))


def test_one_bad_input_does_not_stop_the_rest_and_a_second_run_skips_them(tmp_path, dives):
    words = "run", *dives, tmp_path / "out", "--metrics", tmp_path / "m.csv"
    ran = uw(*words, code=1)
    assert "2 done, 0 skipped, 1 failed" in ran.out and "bad.mp4 failed" in ran.err
    check(tmp_path / "out")
    (tmp_path / "out/monday_dive/a.png").unlink()
    assert "1 done, 1 skipped, 1 failed" in uw(*words, code=1).out
    with (tmp_path / "m.csv").open() as file:
        assert [row["input"] for row in csv.DictReader(file)] == ["monday_dive", "tuesday_dive"]

    before = snapshot(tmp_path)
    assert "other settings" in uw(*words, "--method", "rghs", code=1).err and snapshot(tmp_path) == before
    (tmp_path / "m.csv").write_text("edited by hand")
    assert "--force" in refused(*words)
    assert "2 done" in uw(*words, "--method", "rghs", "--force", code=1).out


def test_no_output_may_land_on_an_input(tmp_path, dives):
    assert "would change the input" in refused("run", *dives, dives[0])
    before = snapshot(tmp_path / "monday")
    assert "would change the input" in uw("run", *dives[:2], tmp_path / "monday", "--force", code=1).err
    assert snapshot(tmp_path / "monday") == before


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_an_interrupt_ends_the_jobs_and_removes_their_parts(tmp_path, dives, send):
    for folder in dives[::2]:
        for number in range(30):
            cv2.imwrite(str(folder / f"{number}.bmp"), noise(480, 640, 3))
    process = start("run", *dives[::2], tmp_path / "out", "--method", "fusion", "--jobs", "2", start_new_session=True)
    wait_for(lambda: len(list(tmp_path.glob("out/.partial-*/*"))) == 2, "both jobs to run at once")
    send(process.pid, signal.SIGTERM if send is os.kill else signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode == 130
    assert not list(tmp_path.glob("out/*"))


def test_an_interrupt_that_was_swallowed_still_ends_the_job(tmp_path, dives):
    code = """
import signal, sys
from uw_enhance_ros.cli.main import main
from uw_enhance_ros.offline.interrupts import install_signal_handlers
install_signal_handlers()
class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
Finalised()
sys.exit(main(sys.argv[1:]))
"""
    ran = subprocess.run([sys.executable, "-c", code, "run", dives[0], tmp_path / "out"], capture_output=True)
    assert ran.returncode == 130 and not (tmp_path / "out").exists() and b"Traceback" not in ran.stderr


def test_the_same_jobs_run_on_a_dask_cluster(tmp_path, dives, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    with distributed.LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as cluster:
        monkeypatch.chdir(tmp_path)  # The workers are elsewhere.
        inputs = [path.relative_to(tmp_path) for path in dives]
        process = start("run", *inputs, "out", "--scheduler", cluster.scheduler_address)
        out, err = process.communicate(timeout=120)
        assert "2 done, 0 skipped, 1 failed" in out and "Traceback" not in err, err
        assert sum(sum(task.state_counts.values()) for task in cluster.scheduler.task_prefixes.values()) >= 3
    check(tmp_path / "out")
