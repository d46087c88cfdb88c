"""A bag is read from its storage files, also where the recorder left its folder unfinished or inconsistent."""

import shutil
import sys

import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import yaml

from support import recordings
from support.command import refused, snapshot, uw
from support.recordings import read_with_package
from uw_enhance_ros.media.errors import MediaError


def test_messages_that_only_sqlites_write_ahead_log_holds_are_read(tmp_path):
    (tmp_path / "recording").mkdir()
    database = recordings.write_db3(tmp_path / "recording/dive_0.db3", recordings.dive(), "journal_mode = WAL")
    bag = shutil.copytree(tmp_path / "recording", tmp_path / "in")  # Closing the database would merge the log.
    database.close()
    before = snapshot(bag)
    assert read_with_package(bag) == recordings.dive()
    assert snapshot(bag) == before


@pytest.mark.parametrize("compression_mode", ["", "file", "message"])
@pytest.mark.parametrize("metadata", [None, "", "rosbag2_bagfile_information: [", "rosbag2_bagfile_information: 3"])
def test_split_files_are_read_in_order_although_the_metadata_is_missing_or_damaged(
    tmp_path, compression_mode, metadata
):
    rows = recordings.dive(12)
    bag = recordings.record(tmp_path / "in", rows, parts=12, mode=compression_mode)
    if metadata is None:
        (bag / "metadata.yaml").unlink()
    else:
        (bag / "metadata.yaml").write_text(metadata)
    assert read_with_package(bag) == rows
    assert "metadata.yaml" in uw("run", bag, tmp_path / "out").err


def test_a_compressed_file_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path):
    rows = recordings.dive(100)
    bag = recordings.record(tmp_path / "in", rows, mode="file")
    storage_file = bag / "dive_0.db3.zstd"
    storage_file.write_bytes(storage_file.read_bytes()[:-200_000])
    recovered = read_with_package(bag)
    assert recovered == [row for row in rows if row in recovered]
    assert len(recovered) > len(rows) / 3


def test_metadata_that_disagrees_with_the_folder_gives_warnings_and_the_run_goes_on(tmp_path):
    bag = recordings.record(tmp_path / "in", recordings.dive(12), parts=4)
    metadata = recordings.metadata(bag)
    metadata["relative_file_paths"].remove("dive_3.db3")
    (bag / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": metadata}))
    (bag / "dive_1.db3").rename(bag / "copy.db3")

    warnings = uw("run", bag, tmp_path / "out").err
    assert "lists dive_1.db3" in warnings
    assert "dive_3.db3, which is read too" in warnings
    assert "copy.db3, which is left out" in warnings
    assert "/sonar has 9, not 12" in warnings


@pytest.mark.parametrize("name", ["in.db3", "in.mcap", "in.bag", "in.db3.zstd"])
@pytest.mark.parametrize("content", [b"", b"no bag" * 999], ids=["empty", "text"])
def test_a_file_that_is_no_bag_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert "nothing that can be read" in refused("run", tmp_path / name, tmp_path / "out")
    assert list(snapshot(tmp_path)) == [name]


def test_only_an_mcap_bag_needs_the_mcap_package_and_its_absence_gets_an_install_hint(tmp_path, monkeypatch):
    rows = recordings.dive()
    sqlite_bag = recordings.record(tmp_path / "sqlite", rows, "db3")
    mcap_bag = recordings.record(tmp_path / "mcap", rows, "mcap")
    monkeypatch.setitem(sys.modules, "mcap", None)
    assert read_with_package(sqlite_bag) == rows
    with pytest.raises(MediaError, match=r"needs mcap.*pip install --user .*'mcap>="):
        read_with_package(mcap_bag)
