import contextlib
import random
import shutil
import sqlite3
import struct

import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import yaml

from support import recordings as r
from support.command import refused, snapshot, uw
from support.damage import damaged
from uw_enhance_ros.media.bags import open_bag
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.run import run

FORMS = [("db3", ""), ("mcap", ""), ("mcap", "zstd"), ("mcap", "lz4"), ("bag", ""), ("bag", "lz4"), ("bag", "bz2")]


def recorded(tmp_path, storage, codec="", count=40):
    rows = r.dive(count, storage == "bag")
    path = r.record(tmp_path / ("in.bag" if storage == "bag" else "in"), rows, storage, codec=codec)
    return rows, path, path if storage == "bag" else path / f"dive_0.{storage}"


def rows_of(path):
    with open_bag(path) as bag:
        return [r.Row(m.channel.topic, m.channel.type, m.time, bytes(m.data)) for m in bag.messages()]


@pytest.mark.parametrize(("storage", "codec"), FORMS)
@pytest.mark.parametrize("share", [0.3, 0.61, 0.9])
def test_a_bag_that_was_cut_short_yields_what_came_before_the_cut(tmp_path, storage, codec, share):
    rows, path, file = recorded(tmp_path, storage, codec)
    whole = file.read_bytes()
    file.write_bytes(whole[: round(len(whole) * share)])
    if path.is_dir():
        (path / "metadata.yaml").unlink()
    before = snapshot(path)
    ran = uw("run", path, tmp_path / "out")
    assert "cut short" in ran.err and snapshot(path) == before
    kept = [row for row in r.read(tmp_path / "out") if "enhanced" not in row.topic]
    assert kept == [row for row in rows if row in kept] and len(kept) >= (share - 0.1) * len(rows)
    if storage != "db3" and not codec:
        assert len(kept) == sum(row.data in file.read_bytes() for row in rows)


def test_sqlite_rows_are_found_although_the_pages_above_them_are_lost(tmp_path):
    rows = [r.Row("/sonar", r.CUSTOM, n, b"\0\1\0\0" + struct.pack(">I", n) * 40) for n in range(20_000)]
    r.write_db3(tmp_path / "in.db3", rows, "page_size = 1024").close()
    left = (tmp_path / "in.db3").read_bytes()[:2_000_000]
    (tmp_path / "in.db3").write_bytes(left[: len(left) // 1024 * 1024])
    found = rows_of(tmp_path / "in.db3")
    assert found == rows[: len(found)] and rows[len(found) - 1].data in left and rows[len(found) + 5].data not in left


@pytest.mark.parametrize(("storage", "codec"), FORMS)
def test_a_hole_in_the_middle_costs_only_what_was_there(tmp_path, storage, codec):
    rows, path, file = recorded(tmp_path, storage, codec)
    whole = bytearray(file.read_bytes())
    at = len(whole) // 8192 * 4096
    whole[at : at + 24_576] = bytes(24_576)
    file.write_bytes(whole)
    assert "damaged" in uw("run", path, tmp_path / "out").err
    kept = [row[:3] for row in r.read(tmp_path / "out") if "enhanced" not in row.topic]
    assert len(kept) == len(set(kept)) > 0.7 * len(rows) and rows[-1][:3] in kept and rows[0][:3] in kept


@pytest.mark.parametrize("codec", ["", "lz4"])
def test_a_ros1_bag_that_is_still_active_yields_its_open_chunk(tmp_path, codec):
    rows, path, _ = recorded(tmp_path, "bag", codec, count=1)
    whole = bytearray(path.read_bytes())
    chunk = 13 + 4096
    body = chunk + 8 + struct.unpack_from("<I", whole, chunk)[0]
    (size,) = struct.unpack_from("<I", whole, body - 4)
    whole[body - 8 : body] = bytes(8)
    (tmp_path / "in.bag.active").write_bytes(whole[: body + size])
    assert rows_of(tmp_path / "in.bag.active") == rows


def test_messages_that_only_the_write_ahead_log_holds_are_read(tmp_path):
    (tmp_path / "live").mkdir()
    database = r.write_db3(tmp_path / "live/dive_0.db3", r.dive(), "journal_mode = WAL")
    shutil.copytree(tmp_path / "live", tmp_path / "in")
    database.close()
    before = snapshot(tmp_path / "in")
    assert rows_of(tmp_path / "in") == r.dive() and snapshot(tmp_path / "in") == before


@pytest.mark.parametrize("mode", ["", "file", "message"])
@pytest.mark.parametrize("content", [None, "", "rosbag2_bagfile_information: [", "rosbag2_bagfile_information: 3"])
def test_split_files_are_read_in_order_without_their_metadata(tmp_path, mode, content):
    path = r.record(tmp_path / "in", r.dive(12), parts=12, mode=mode)
    (path / "metadata.yaml").unlink() if content is None else (path / "metadata.yaml").write_text(content)
    assert rows_of(path) == r.dive(12)
    assert "metadata.yaml" in uw("run", path, tmp_path / "out").err


def test_a_packed_file_that_was_cut_short_is_unpacked_as_far_as_it_goes(tmp_path):
    rows = r.dive(100)
    file = r.record(tmp_path / "in", rows, mode="file") / "dive_0.db3.zstd"
    file.write_bytes(file.read_bytes()[:-200_000])
    found = rows_of(tmp_path / "in")
    assert found == [row for row in rows if row in found] and len(found) > len(rows) / 3


def test_metadata_that_disagrees_gets_a_warning_and_the_run_goes_on(tmp_path):
    path = r.record(tmp_path / "in", r.dive(12), parts=4)
    stated = r.metadata(path)
    stated["relative_file_paths"].pop()
    (path / "metadata.yaml").write_text(yaml.safe_dump({"rosbag2_bagfile_information": stated}))
    (path / "dive_1.db3").rename(path / "copy.db3")
    ran = uw("run", path, tmp_path / "out")
    for part in (
        "lists dive_1.db3",
        "dive_3.db3, which is read too",
        "copy.db3, which is left out",
        "/sonar has 9, not 12",
    ):
        assert part in ran.err


@pytest.mark.parametrize("name", ["in.db3", "in.mcap", "in.bag", "in.db3.zstd"])
@pytest.mark.parametrize("content", [b"", b"no bag" * 999])
def test_a_file_that_is_no_bag_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert "nothing that can be read" in refused("run", tmp_path / name, tmp_path / "out")
    assert list(snapshot(tmp_path)) == [name]


@pytest.mark.parametrize(("storage", "codec"), FORMS)
def test_any_damage_gives_a_sound_bag_or_a_sentence(tmp_path, storage, codec):
    _, _, file = recorded(tmp_path, storage, codec, count=5)
    whole, generator, written = file.read_bytes(), random.Random(0), 0
    for number in range(25):
        file.write_bytes(damaged(whole, generator))
        try:
            run(Job(file, tmp_path / str(number), {"method": "gray_world"}))
        except MediaError:
            continue
        written += bool(rows_of(tmp_path / str(number)))
    assert written > 5


@pytest.mark.parametrize("column", ["name", "type"])
def test_a_topic_that_has_lost_its_name_or_type_costs_only_its_own_messages(tmp_path, column):
    _, _, file = recorded(tmp_path, "db3", count=5)
    with contextlib.closing(sqlite3.connect(file)) as database, database:
        database.execute(f"UPDATE topics SET {column} = NULL WHERE name = '/sonar'")
    ran = uw("run", file, tmp_path / "out")
    assert "5 of 5 frames" in ran.out and "5 more have lost their topic" in ran.err
