import csv
import sqlite3
import sys

import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import numpy as np
import yaml
from mcap.reader import make_reader
from mcap.writer import IndexType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2

from support import recordings as r
from support.command import refused, snapshot, uw
from support.pictures import data
from uw_enhance_ros import Enhancer, enhance
from uw_enhance_ros.media.bags import open_bag
from uw_enhance_ros.offline.enhanced_topics import enhanced_topic_names

FORMS = {
    "db3": {},
    "db3 split": {"parts": 12},
    "db3 zstd files": {"mode": "file", "parts": 2},
    "db3 zstd messages": {"mode": "message"},
    "mcap": {},
    "mcap zstd chunks": {"codec": "zstd", "parts": 2},
    "mcap zstd files": {"mode": "file"},
    "bag": {},
    "bag lz4": {"codec": "lz4"},
    "bag bz2": {"codec": "bz2"},
}
OUT = "/cam/enhanced/image"


def expected(frames, method="auto", **parameters):
    enhancer = Enhancer(method, **parameters)
    return [enhancer.process(frame, r.stamp(number) / 1e9) for number, frame in enumerate(frames)]


@pytest.mark.parametrize("form", FORMS)
def test_originals_are_kept_and_frames_and_infos_are_added(tmp_path, form):
    storage, ros1 = form.split()[0], form.startswith("bag")
    rows = r.dive(12, ros1)
    source = r.record(tmp_path / "50% dive #1?", rows, storage, **FORMS[form])
    before, output = snapshot(source), tmp_path / "é 20%25 #?" / "out"
    ran = uw("run", source, output, "--method", "rghs", "--set", "phi=1.5")
    assert ran.err == "" and "12 of 12 frames" in ran.out and snapshot(source) == before

    written = r.read(output)
    assert [row for row in written if "enhanced" not in row.topic] == rows
    images, infos = r.on(written, OUT), r.on(written, "/cam/enhanced/camera_info")
    np.testing.assert_array_equal([r.pixels(row, ros1) for row in images], expected(r.frames(12), "rghs", phi=1.5))
    originals = r.on(rows, "/cam/image_raw")
    assert [(row.time, r.message(row, ros1).header) for row in images] == [
        (row.time, r.message(row, ros1).header) for row in originals
    ]
    assert [row.data for row in infos] == [row.data for row in r.on(rows, "/cam/camera_info")]
    with open_bag(source) as first, open_bag(output) as second:
        assert first.format == second.format and not second.notes
    with (rosbag1 if ros1 else rosbag2).Reader(output if ros1 else output.rename(tmp_path / "plain")) as reader:
        assert sum(1 for _ in reader.messages()) == len(written)


@pytest.mark.parametrize("storage", ["db3", "mcap", "bag"])
def test_every_run_gives_the_same_bytes(tmp_path, storage):
    source = r.record(tmp_path / "in", r.dive(ros1=storage == "bag"), storage)
    for threads in "12":
        uw(
            "run",
            source,
            tmp_path / threads / "out",
            "--set",
            f"threads={threads}",
            "--metrics",
            tmp_path / threads / "m.csv",
        )
    assert snapshot(tmp_path / "1") == snapshot(tmp_path / "2")


@pytest.mark.parametrize("storage", ["db3", "mcap"])
def test_qos_is_kept_and_spelt_as_humble_reads_it(tmp_path, storage):
    uw("run", r.record(tmp_path / "in", r.dive(), storage), tmp_path / "out")
    stated = r.metadata(tmp_path / "out")
    qos = {
        t["topic_metadata"]["name"]: t["topic_metadata"]["offered_qos_profiles"]
        for t in stated["topics_with_message_count"]
    }
    assert stated["version"] == 8 and qos["/sonar"] == qos["/cam/image_raw"] == r.BEST_EFFORT
    assert [(p["reliability"], p["durability"]) for p in yaml.safe_load(qos[OUT])] == [(1, 2)]
    if storage == "db3":
        database = sqlite3.connect(tmp_path / "out/out_0.db3")
        assert dict(database.execute("SELECT name, offered_qos_profiles FROM topics")) == qos
        assert not database.execute("SELECT * FROM message_definitions").fetchall(), "none is made up"
        return
    with (tmp_path / "out/out_0.mcap").open("rb") as file:
        summary = make_reader(file).get_summary()
    assert {c.topic: c.metadata["offered_qos_profiles"] for c in summary.channels.values()} == qos
    assert {s.name: s.data for s in summary.schemas.values()}[r.CUSTOM] == b"uint8[] echo\n"


def test_a_bag_from_jazzy_keeps_its_version_hashes_and_custom_data(tmp_path):
    with rosbag2.Writer(tmp_path / "in", version=9, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
        writer.set_custom_data("vehicle", "Nautilus")
        qos = rosbag2.metadata.parse_qos(r.BEST_EFFORT)
        connection = writer.add_connection("/cam/image_raw", r.IMAGE, typestore=r.store(), offered_qos_profiles=qos)
        writer.add_connection("/silent", r.INFO, typestore=r.store())
        writer.write(connection, *r.dive(1)[0][2:])
    uw("run", tmp_path / "in", tmp_path / "out")
    before, after = r.metadata(tmp_path / "in"), r.metadata(tmp_path / "out")
    assert (after["version"], after["custom_data"]) == (9, {"vehicle": "Nautilus"})
    assert after["topics_with_message_count"][:2] == before["topics_with_message_count"]
    assert (
        after["topics_with_message_count"][2]["topic_metadata"]["offered_qos_profiles"][0]["reliability"] == "reliable"
    )


@pytest.mark.parametrize(
    "options", [{}, {"use_chunking": False}, {"index_types": IndexType.CHUNK}, {"use_statistics": False}]
)
def test_a_bare_mcap_file_stays_one_however_it_is_indexed(tmp_path, options):
    r.write_mcap(tmp_path / "in.mcap", r.dive(), **options)
    assert uw("run", tmp_path / "in.mcap", tmp_path / "out.mcap").err == ""
    assert sorted(p.name for p in tmp_path.iterdir()) == ["in.mcap", "out.mcap"]
    assert len(r.read(tmp_path / "out.mcap")) == 30
    assert "keeps the input's storage" in refused("run", tmp_path / "in.mcap", tmp_path / "out.db3")


def test_mcap_keeps_the_time_of_publishing_and_the_sequence_number(tmp_path):
    r.write_mcap(tmp_path / "in.mcap", r.dive())
    uw("run", tmp_path / "in.mcap", tmp_path / "out.mcap")
    found = []
    for name in ("in.mcap", "out.mcap"):
        with (tmp_path / name).open("rb") as file:
            found.append([(m.publish_time, m.sequence) for _, _, m in make_reader(file).iter_messages("/sonar")])
    assert found[0] == found[1] and len(found[0]) == 6


def test_messages_that_were_written_out_of_order_are_enhanced_in_order(tmp_path):
    r.write_mcap(tmp_path / "in.mcap", r.dive(12)[::-1])
    uw("run", tmp_path / "in.mcap", tmp_path / "out.mcap")
    np.testing.assert_array_equal(list(map(r.pixels, r.on(r.read(tmp_path / "out.mcap"), OUT))), expected(r.frames(12)))


def test_each_camera_has_its_own_memory_and_depth_is_skipped(tmp_path):
    frames, rows = r.frames(5), []
    for number, frame in enumerate(frames):
        rows.append(r.image_row("/left/image", frame, r.stamp(number)))
        rows.append(r.image_row("/right/image", frame[..., 1] // 2, r.stamp(number)))
        rows.append(r.compressed_row("/up/image/compressed", frame, r.stamp(number), codec="png"))
        rows.append(r.compressed_row("/left/image/compressed", frame, r.stamp(number)))
        rows.append(r.image_row("/depth/image", frame[..., 0].astype(np.uint16), r.stamp(number), encoding="16UC1"))
    source = r.record(tmp_path / "in", [*rows, r.info_row("/left/camera_info", r.stamp(4))])
    assert "Skipped /depth/image. It holds depth" in uw("run", source, tmp_path / "out").out
    written = r.read(tmp_path / "out")
    for topic, inputs in {
        "/left/enhanced/image": frames,
        "/right/enhanced/image": [frame[..., 1] // 2 for frame in frames],
        "/up/enhanced/image/compressed": frames,
    }.items():
        np.testing.assert_array_equal([r.pixels(row) for row in r.on(written, topic)], expected(inputs))
    assert r.message(r.on(written, "/left/enhanced/image/compressed")[0]).format == "bgr8; jpeg compressed bgr8"
    # The camera sent its info once, and late.
    assert [row.data for row in r.on(written, "/left/enhanced/camera_info")] == [
        r.info_row("", r.stamp(number)).data for number in range(5)
    ]

    uw("run", source, tmp_path / "one", "--topic", "up/image")
    assert {row.topic for row in r.read(tmp_path / "one") if "enhanced" in row.topic} == {
        "/up/enhanced/image/compressed"
    }
    assert "Did you mean '/left/image'" in refused("run", source, tmp_path / "no", "--topic", "/lfet/image")
    assert "depth images" in refused("run", source, tmp_path / "no", "--topic", "/depth/image")
    assert "Skipped /depth" in uw("run", source, tmp_path / "forced", "--set", "input_encoding=mono8").out


def test_added_topics_never_collide():
    names = enhanced_topic_names(
        ["/cam/raw", "/cam/rect", "/image", "/a/image"], {"/enhanced/image", "/image/enhanced/camera_info"}
    )
    assert list(names.values()) == [
        "/cam/raw/enhanced/image",
        "/cam/rect/enhanced/image",
        "/image/enhanced_2/image",
        "/a/enhanced/image",
    ]


@pytest.mark.parametrize("flags", [[], ["--replace"]])
def test_a_frame_that_cannot_be_decoded_is_kept_and_counted(tmp_path, flags):
    rows = r.dive()
    for index in (0, 6):
        rows[index] = rows[index]._replace(data=rows[index].data[:-99])
    ran = uw("run", r.record(tmp_path / "in", rows), tmp_path / "out", "--metrics", tmp_path / "out/m.csv", *flags)
    assert "2 of its frames could not be decoded" in ran.err and "4 of 6" in ran.out
    written = r.read(tmp_path / "out")
    assert rows[0] in written and rows[6] in written
    with (tmp_path / "out/m.csv").open() as file:
        assert [row["status"][0] for row in csv.DictReader(file)] == list("ueueee")
    if flags:
        assert [row[:3] for row in written] == [row[:3] for row in rows]
        np.testing.assert_array_equal(r.pixels(written[3]), enhance(r.frames(2)[1]))


def test_force_replaces_the_old_bag_and_nothing_else(tmp_path):
    source, output = r.record(tmp_path / "in", r.dive()), r.record(tmp_path / "out", r.dive(), parts=3)
    for name in ("notes.txt", "monday.db3"):
        (output / name).write_text("mine")
    assert "--force" in refused("run", source, output)
    uw("run", source, output, "--force")
    assert sorted(path.name for path in output.iterdir()) == ["metadata.yaml", "monday.db3", "notes.txt", "out_0.db3"]
    assert "would change the input" in refused("run", source / "dive_0.db3", source, "--force")


@pytest.mark.parametrize("storage", ["db3", "mcap"])
def test_files_are_numbered_as_rosbag2s_are_and_the_names_of_release_1_0_still_open(tmp_path, storage):
    output = tmp_path / "dive_7"
    uw("run", r.record(tmp_path / "in", r.dive(), storage), output, "--replace")
    rows, stated = r.read(output), (output / "metadata.yaml").read_text()
    (output / f"dive_7_0.{storage}").rename(output / f"dive_7.{storage}")
    (output / "metadata.yaml").write_text(stated.replace("dive_7_0.", "dive_7."))
    assert uw("run", output, tmp_path / "again", "--replace", "--set", "enabled=false").err == ""
    assert r.read(tmp_path / "again") == rows
    uw("run", tmp_path / "in", output, "--force")
    assert sorted(path.name for path in output.iterdir()) == [f"dive_7_0.{storage}", "metadata.yaml"]


def test_one_dive_joins_the_others_in_their_folder(tmp_path):
    dives = [r.record(tmp_path / f"{name}.bag", r.dive(1, ros1=True), "bag") for name in "abc"]
    uw("run", dives[0], f"{tmp_path}/out/")
    uw("run", *dives[1:], tmp_path / "out")
    uw("run", dives[1], tmp_path / "out", "--force", "--method", "slam")
    assert sorted(path.name for path in tmp_path.glob("out/[!.]*")) == ["a.bag", "b.bag", "c.bag"]
    assert "is a bag" in refused("run", *dives, r.record(tmp_path / "last dive", r.dive(1)))


def test_channels_that_are_not_from_ros_keep_their_schemas(tmp_path):
    with (tmp_path / "in.mcap").open("wb") as file:
        writer = McapWriter(file)
        writer.start()
        for number, (kind, language, text) in enumerate(
            [(r.IMAGE, "ros2idl", b"module"), ("Ping", "protobuf", b"\xff\x80")]
        ):
            schema = writer.register_schema(kind, language, text)
            channel = writer.register_channel(f"/{number}", ("cdr", "protobuf")[number], schema, {"unit": "m"})
            writer.add_message(channel, 1, r.dive(1)[0].data, 1)
        writer.add_message(writer.register_channel("/bare", "json", 0), 2, b"{}", 2)
        writer.finish()
    assert uw("run", tmp_path / "in.mcap", tmp_path / "out.mcap").err == ""
    found = []
    for name in ("in.mcap", "out.mcap"):
        with (tmp_path / name).open("rb") as file:
            messages = list(make_reader(file).iter_messages(["/0", "/1", "/bare"]))
        schemas = [(s.name, s.encoding, s.data) if s else ("", "", b"") for s, _, _ in messages]
        found.append([schemas, [(c.message_encoding, c.metadata.get("unit"), m.data) for _, c, m in messages]])
    assert found[0] == found[1] and len(found[0][0]) == 3


def test_without_rosbags_there_is_a_hint(tmp_path, monkeypatch):
    source = r.record(tmp_path / "in", r.dive())
    monkeypatch.setitem(sys.modules, "rosbags", None)
    assert "pip install --user 'rosbags" in refused("run", source, tmp_path / "out")


def test_a_folder_of_bags_is_not_taken_for_one(tmp_path):
    for name in ("north.mcap", "south.mcap"):
        r.write_mcap(tmp_path / name, r.dive())
    assert "2 done" in uw("run", tmp_path, tmp_path.with_name(tmp_path.name + "out")).out
    assert "Name one, such as" in refused("compare", tmp_path)


def test_every_real_bag_works_or_is_refused_with_its_topics(tmp_path):
    works = {"images_db3", "aruco_marker.bag", "ctu_raw.bag", "ctu_compressed.bag"}
    for path in sorted(data("bags").glob("ros?/*")):
        with open_bag(path) as bag:
            topics, count = {channel.topic for channel in bag.counts}, sum(1 for _ in bag.messages())
            assert count == bag.counts.total() and not any("damaged" in note for note in bag.notes), path
            assert count == r.metadata(path)["message_count"] if path.is_dir() and not bag.notes else count
        if path.name in works:
            uw("run", path, tmp_path / path.name)
            assert set(r.read(path)) < set(r.read(tmp_path / path.name))
        else:
            reason = refused("run", path, tmp_path / path.name)
            assert topics and all(f"  {topic}  " in reason for topic in topics)
    assert {path.name for path in tmp_path.iterdir()} == works


def test_compare_reads_a_bag_past_its_broken_frames(tmp_path):
    rows = [row._replace(topic=row.topic.replace("cam", "<b>")) for row in r.dive()]
    rows[0] = rows[0]._replace(data=b"")
    ran = uw("compare", r.record(tmp_path / "in", rows), "--methods", "auto", "--out", tmp_path / "r.html")
    assert "5 frames of /<b>/image_raw" in ran.out and "1 frames could not be decoded" in ran.err
    assert "<b>" not in (tmp_path / "r.html").read_text()


def test_stamps_that_crawl_get_one_warning(tmp_path):
    rows = [r.image_row("/cam/image", frame, r.START + 1000 * n) for n, frame in enumerate(r.frames(40))]
    assert uw("run", r.record(tmp_path / "in", rows, "db3"), tmp_path / "out").err.count("only microseconds") == 1
