"""How a batch resumes: which outputs are skipped, which are made again, and which are reported."""

import json
import shutil

import pytest

from support.command import read_table, refused, snapshot, uw

pytestmark = pytest.mark.usefixtures("jobs_in_this_process")


@pytest.fixture
def command(tmp_path, dives, bad_video):
    """A batch that has run once. One of its three inputs always fails, so it exits with 1."""
    arguments = "run", dives[0], bad_video, dives[1], tmp_path / "out", "--metrics", tmp_path / "m.csv"
    assert "2 done, 0 skipped, 1 failed" in uw(*arguments, code=1).out
    return arguments


def test_a_second_run_makes_only_what_is_missing_and_the_table_has_all_rows(tmp_path, command):
    (tmp_path / "out/monday_dive/a.png").unlink()
    assert "1 done, 1 skipped, 1 failed" in uw(*command, code=1).out
    assert [row["input"] for row in read_table(tmp_path / "m.csv")] == ["monday_dive", "tuesday_dive"]


def test_outputs_of_other_settings_are_reported_and_replaced_only_with_force(tmp_path, command):
    before = snapshot(tmp_path)
    assert "other settings" in uw(*command, "--method", "rghs", code=1).err
    assert snapshot(tmp_path) == before
    assert "2 done" in uw(*command, "--method", "rghs", "--force", code=1).out


def test_an_edited_table_is_replaced_only_with_force(tmp_path, command):
    (tmp_path / "m.csv").write_text("edited by hand")
    assert "--force" in refused(*command)
    uw(*command, "--force", code=1)
    assert len(read_table(tmp_path / "m.csv")) == 2


def test_a_record_of_release_1_0_with_its_fewer_options_is_accepted(tmp_path, dives):
    first = dives[0] / "a.png"
    second = shutil.copy(first, tmp_path / "b.png")
    (tmp_path / "out/.uw-enhance").mkdir(parents=True)
    shutil.copy(first, tmp_path / "out/a.png")
    record = {"input": str(first), "bytes": first.stat().st_size, "values": {}}
    record |= {"topics": [], "replace": False, "side_by_side": False, "rate": 0.0}
    (tmp_path / "out/.uw-enhance/a.png.json").write_text(json.dumps(record))
    result = uw("run", first, second, tmp_path / "out")
    assert "1 done, 1 skipped, 0 failed" in result.out
    assert not result.err
