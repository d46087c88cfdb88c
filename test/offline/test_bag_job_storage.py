"""`uw-enhance run` from a bag to a bag: the files that it writes, and the QoS, schemas and metadata that they keep."""

import contextlib
import os
import shutil
import sqlite3

import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

import yaml
from mcap.reader import make_reader
from mcap.writer import IndexType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag2

from support import recordings
from support.command import NO_ENHANCEMENT, refused, uw
from support.pictures import data, murky

# Humble stores QoS policies as these numbers.
RELIABLE = 1
VOLATILE = 2


def query(database_path, statement):
    with contextlib.closing(sqlite3.connect(f"file:{database_path}?immutable=1", uri=True)) as database:
        return database.execute(statement).fetchall()


def mcap_messages(path, topics):
    """Returns the schema, the channel and the message record of each message on the topics."""
    with path.open("rb") as file:
        return list(make_reader(file).iter_messages(topics))


@pytest.mark.parametrize("storage", ["db3", "mcap"])
def test_qos_is_kept_and_written_as_humble_reads_it(tmp_path, storage):
    uw("run", recordings.record(tmp_path / "in", recordings.dive(), storage), tmp_path / "out")
    metadata = recordings.metadata(tmp_path / "out")
    topics = [entry["topic_metadata"] for entry in metadata["topics_with_message_count"]]
    qos = {topic["name"]: topic["offered_qos_profiles"] for topic in topics}
    assert metadata["version"] == 8
    assert qos["/sonar"] == qos["/cam/image_raw"] == recordings.BEST_EFFORT
    (profile,) = yaml.safe_load(qos["/cam/enhanced/image"])
    assert (profile["reliability"], profile["durability"]) == (RELIABLE, VOLATILE)

    storage_file = tmp_path / f"out/out_0.{storage}"
    if storage == "db3":
        assert dict(query(storage_file, "SELECT name, offered_qos_profiles FROM topics")) == qos
        assert not query(storage_file, "SELECT * FROM message_definitions"), "the input has none, and none is made up"
    else:
        with storage_file.open("rb") as file:
            summary = make_reader(file).get_summary()
        assert {each.topic: each.metadata["offered_qos_profiles"] for each in summary.channels.values()} == qos
        assert {each.name: each.data for each in summary.schemas.values()}[recordings.CUSTOM] == b"uint8[] echo\n"


def test_a_bag_from_jazzy_keeps_its_version_type_hashes_and_custom_data(tmp_path):
    typestore = recordings.store()
    image = recordings.dive(1)[0]
    with rosbag2.Writer(tmp_path / "in", version=9, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
        writer.set_custom_data("vehicle", "Nautilus")
        qos = rosbag2.metadata.parse_qos(recordings.BEST_EFFORT)
        connection = writer.add_connection(image.topic, image.type, typestore=typestore, offered_qos_profiles=qos)
        writer.add_connection("/silent", recordings.INFO, typestore=typestore)
        writer.write(connection, image.time, image.data)
    uw("run", tmp_path / "in", tmp_path / "out")
    metadata = recordings.metadata(tmp_path / "out")
    assert (metadata["version"], metadata["custom_data"]) == (9, {"vehicle": "Nautilus"})
    *original_topics, enhanced_topic = metadata["topics_with_message_count"]
    assert original_topics == recordings.metadata(tmp_path / "in")["topics_with_message_count"]
    assert enhanced_topic["topic_metadata"]["offered_qos_profiles"][0]["reliability"] == "reliable"


@pytest.mark.parametrize(
    "writer_options",
    [{}, {"use_chunking": False}, {"index_types": IndexType.CHUNK}, {"use_statistics": False}],
    ids=["fully indexed", "no chunks", "no message index", "no statistics"],
)
def test_a_bare_mcap_file_gives_a_bare_mcap_file(tmp_path, writer_options):
    recordings.write_mcap(tmp_path / "in.mcap", recordings.dive(), **writer_options)
    assert not uw("run", tmp_path / "in.mcap", tmp_path / "out.mcap").err
    assert sorted(os.listdir(tmp_path)) == ["in.mcap", "out.mcap"]
    assert len(recordings.read(tmp_path / "out.mcap")) == 30
    assert "keeps the input's storage" in refused("run", tmp_path / "in.mcap", tmp_path / "out.db3")


def test_mcap_keeps_publish_times_and_sequence_numbers(tmp_path):
    def times_and_numbers(path):
        return [(message.publish_time, message.sequence) for _, _, message in mcap_messages(path, "/sonar")]

    recordings.write_mcap(tmp_path / "in.mcap", recordings.dive())
    uw("run", tmp_path / "in.mcap", tmp_path / "out.mcap")
    expected = times_and_numbers(tmp_path / "in.mcap")
    assert len(expected) == 6
    assert times_and_numbers(tmp_path / "out.mcap") == expected


def test_mcap_channels_in_idl_protobuf_and_json_keep_their_schemas(tmp_path):
    image = recordings.dive(1)[0].data
    with (tmp_path / "in.mcap").open("wb") as file:
        writer = McapWriter(file)
        writer.start()
        idl_schema = writer.register_schema(recordings.IMAGE, "ros2idl", b"module")
        protobuf_schema = writer.register_schema("Ping", "protobuf", b"\xff\x80")
        no_schema = 0
        writer.add_message(writer.register_channel("/idl", "cdr", idl_schema, {"unit": "m"}), 1, image, 1)
        writer.add_message(writer.register_channel("/proto", "protobuf", protobuf_schema, {"unit": "m"}), 1, image, 1)
        writer.add_message(writer.register_channel("/json", "json", no_schema), 2, b"{}", 2)
        writer.finish()

    def contents(path):
        described = []
        for schema, channel, message in mcap_messages(path, ["/idl", "/proto", "/json"]):
            schema_fields = (schema.name, schema.encoding, schema.data) if schema else ("", "", b"")
            described.append((schema_fields, channel.message_encoding, channel.metadata.get("unit"), message.data))
        return described

    assert not uw("run", tmp_path / "in.mcap", tmp_path / "out.mcap").err
    expected = contents(tmp_path / "in.mcap")
    assert len(expected) == 3
    assert contents(tmp_path / "out.mcap") == expected


@pytest.mark.parametrize("origin", ["ours", "rosbag2"])
def test_the_definitions_of_services_are_kept(tmp_path, origin):
    """A service's definition is stored under another name than the type of its event topic."""
    source = tmp_path / "in.db3"
    if origin == "rosbag2":
        shutil.copyfile(next(data("bags/ros2/v8_services_db3").glob("*.db3")), source)
    else:
        uw("run", recordings.record(tmp_path / "plain", recordings.dive(1)), source, "--replace")
    image = recordings.image_row("/image", murky(), recordings.stamp(0))
    added_topics = [(90, image.topic, image.type), (91, "/arm/_service_event", "rov/srv/Arm_Event")]
    with contextlib.closing(sqlite3.connect(source)) as database, database:
        database.execute("PRAGMA journal_mode = DELETE")
        database.executemany("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '', 'RIHS01_0')", added_topics)
        for topic_id, _, _ in added_topics:
            database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", (topic_id, image.time, image.data))
        database.execute("INSERT INTO message_definitions VALUES (NULL, 'rov/srv/Arm', 'ros2msg', 'bool on\n---', 'R')")

    def definitions(path):
        return {row[1:] for row in query(path, "SELECT * FROM message_definitions")}  # Without their IDs

    uw("run", source, tmp_path / "out.db3")
    assert definitions(tmp_path / "out.db3") == definitions(source)


def test_force_replaces_the_files_of_the_old_bag_and_no_others(tmp_path):
    source = recordings.record(tmp_path / "in", recordings.dive())
    output = recordings.record(tmp_path / "out", recordings.dive(), parts=3)
    for name in ("notes.txt", "monday.db3"):
        (output / name).write_text("mine")
    assert "--force" in refused("run", source, output)
    uw("run", source, output, "--force")
    assert sorted(os.listdir(output)) == ["metadata.yaml", "monday.db3", "notes.txt", "out_0.db3"]
    assert "would change the input" in refused("run", source / "dive_0.db3", source, "--force")


@pytest.mark.parametrize("storage", ["db3", "mcap"])
def test_a_bag_of_release_1_0_whose_file_has_no_number_is_read_and_replaced(tmp_path, storage):
    source = recordings.record(tmp_path / "in", recordings.dive(), storage)
    output = tmp_path / "dive_7"
    uw("run", source, output, "--replace")
    rows = recordings.read(output)
    (output / f"dive_7_0.{storage}").rename(output / f"dive_7.{storage}")
    metadata = output / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("dive_7_0.", "dive_7."))

    assert not uw("run", output, tmp_path / "copy", "--replace", *NO_ENHANCEMENT).err
    assert recordings.read(tmp_path / "copy") == rows
    uw("run", source, output, "--force")
    assert sorted(os.listdir(output)) == [f"dive_7_0.{storage}", "metadata.yaml"]
