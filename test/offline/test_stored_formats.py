"""Batches, metrics tables and bags that an earlier release wrote still open, and today's have the same format.

test/stored/README.md describes the files. Enhanced pixels and scores are not compared exactly, because they may change.
"""

import json
import re
import shutil
from pathlib import Path

import pytest

from support.command import NO_ENHANCEMENT, read_table, snapshot, uw

pytestmark = pytest.mark.usefixtures("jobs_in_this_process")

STORED = Path(__file__).resolve().parents[1] / "stored"
LABEL_COLUMNS = ("input", "topic", "frame", "stamp", "status")
BAG_NAMES = ("db3", "mcap", "ros1.bag")
# The commands that wrote the stored batches, by their output folder. The last word is the metrics table.
BATCH_COMMANDS = {
    "flat": "run inputs/monday/a.png inputs/tuesday/a.png inputs/card flat --method rghs --set phi=1.5"
    " --metrics flat.csv",
    "mirrored": "run inputs/card mirrored --rate 2 --side-by-side --metrics mirrored/metrics.csv",
}


@pytest.fixture
def batches(tmp_path, monkeypatch, request):
    """A copy of the stored batches as the working folder, with records that name the inputs in that copy."""
    root = shutil.copytree(STORED / getattr(request, "param", "batches-64173a1"), tmp_path.resolve() / "batches")
    for record in root.rglob("*.json"):
        record.write_text(record.read_text().replace("$ROOT", str(root)))
    monkeypatch.chdir(root)
    return root


@pytest.fixture
def bags(tmp_path):
    for module in ("mcap", "rosbags"):
        pytest.importorskip(module, reason=f"needs {module}")
    return shutil.copytree(STORED / "bags-64173a1", tmp_path / "bags")


def assert_same_table_format(path, stored_path):
    """Later releases may append columns, but must keep the stored ones, their order and their notation."""
    assert path.read_bytes().count(b"\r\n") == stored_path.read_bytes().count(b"\r\n")
    for row, stored_row in zip(read_table(path), read_table(stored_path), strict=True):
        assert list(row)[: len(stored_row)] == list(stored_row)
        for column, stored_cell in stored_row.items():
            if column in LABEL_COLUMNS:
                assert row[column] == stored_cell
            else:
                assert re.fullmatch(r"\d+\.\d{4}", row[column])


@pytest.mark.parametrize(("layout", "job_count"), [("flat", 4), ("mirrored", 2)])
def test_a_finished_batch_is_skipped_and_left_as_it_is(batches, layout, job_count):
    before = snapshot(batches)
    result = uw(*BATCH_COMMANDS[layout].split())
    assert f"0 done, {job_count} skipped, 0 failed" in result.out
    assert not result.err
    assert snapshot(batches) == before


@pytest.mark.parametrize(("layout", "unfinished", "job_count"), [("flat", "card/DCIM", 4), ("mirrored", "DCIM", 2)])
def test_an_interrupted_batch_is_completed(batches, layout, unfinished, job_count):
    command = BATCH_COMMANDS[layout].split()
    table = command[-1]
    all_paths = set(snapshot(batches))
    records = batches / layout / ".uw-enhance"
    shutil.rmtree(batches / layout / unfinished)
    for path in records / f"{unfinished}.json", records / f"{unfinished}.csv", records / "table.sha256", Path(table):
        path.unlink()

    result = uw(*command)
    assert f"1 done, {job_count - 1} skipped, 0 failed" in result.out
    assert not result.err
    assert set(snapshot(batches)) == all_paths
    assert_same_table_format(batches / table, STORED / "batches-64173a1" / table)


def test_a_stored_batch_takes_a_new_photo_and_leaves_the_others(batches):
    before = snapshot(batches / "flat/card/DCIM")
    shutil.copyfile("inputs/monday/a.png", "inputs/card/DCIM/3.png")
    assert "1 done, 3 skipped, 0 failed" in uw(*BATCH_COMMANDS["flat"].split()).out
    after = snapshot(batches / "flat/card/DCIM")
    assert after.pop("3.png")
    assert after == before
    assert len(read_table(batches / "flat.csv")) == len(read_table(STORED / "batches-64173a1/flat.csv")) + 1


@pytest.mark.parametrize("batches", ["batch-1.1.0"], indirect=True)
def test_a_batch_with_fingerprints_redoes_only_a_replaced_photo(batches):
    before = snapshot(batches / "out")
    assert "0 done, 2 skipped, 0 failed" in uw("run", "card", "out", "--uniform").out
    assert snapshot(batches / "out") == before
    shutil.copyfile("card/DCIM/1.png", "card/DCIM/2.png")
    assert "1 of its files are new or have changed, such as 2.png" in uw("run", "card", "out", "--uniform").out


@pytest.mark.parametrize("layout", BATCH_COMMANDS)
def test_a_new_batch_has_the_stored_files_records_and_table(batches, layout):
    command = BATCH_COMMANDS[layout].split()
    table = command[-1]
    Path(table).rename("stored.csv")
    stored = (batches / layout).rename(batches / "stored")
    uw(*command)
    assert set(snapshot(batches / layout)) - {"metrics.csv"} == set(snapshot(stored))
    for stored_record in stored.rglob("*.json"):
        record = batches / layout / stored_record.relative_to(stored)
        assert json.loads(record.read_text()).items() >= json.loads(stored_record.read_text()).items()
    assert_same_table_format(batches / table, batches / "stored.csv")


@pytest.mark.parametrize("name", BAG_NAMES)
def test_a_stored_bag_is_read_whole(tmp_path, bags, name):
    from support import recordings

    assert not uw("run", bags / name, tmp_path / name, "--topic", "/cam/image_raw").err
    stored_rows = recordings.read(bags / name)
    stored_topics = {row.topic for row in stored_rows}
    assert len(stored_rows) == 10
    assert [row for row in recordings.read(tmp_path / name) if row.topic in stored_topics] == stored_rows


@pytest.mark.parametrize("name", BAG_NAMES)
def test_a_new_bag_has_the_stored_messages_and_metadata(tmp_path, bags, name):
    from support import recordings

    uw("run", bags / "inputs" / name, tmp_path / name, *NO_ENHANCEMENT)
    assert recordings.read(tmp_path / name) == recordings.read(bags / name)
    if name != "ros1.bag":
        assert recordings.metadata(tmp_path / name) == recordings.metadata(bags / name)


def test_the_table_of_a_bag_has_the_stored_format(tmp_path, bags):
    uw("run", bags / "inputs/db3", tmp_path / "db3", *NO_ENHANCEMENT, "--metrics", tmp_path / "metrics.csv")
    assert_same_table_format(tmp_path / "metrics.csv", bags / "metrics.csv")
