"""Bags with video packets, and bags that become videos."""

import numpy as np
import pytest

for needed in ("av", "mcap", "rosbags"):
    pytest.importorskip(needed, reason=f"needs {needed}")

from support import ffmpeg as f
from support import recordings as r
from support.command import refused, snapshot, uw
from support.pictures import difference
from uw_enhance_ros import Enhancer

AS_IT_IS = "--set", "enabled=false", "--crf", 8
ENDINGS = {r.COMPRESSED: "compressed", r.FFMPEG: "ffmpeg", r.FOXGLOVE: "foxglove"}


def rows_of(packets, kind=r.FOXGLOVE, label="h264", ros1=False):
    topic = f"/cam/image_raw/{ENDINGS[kind]}"
    return [r.packet_row(topic, kind, label, data, r.stamp(n), ros1) for n, data in enumerate(packets)]


def shown(folder, rows, codec="h264", ros1=False):
    (path := folder / f"twin.{codec}").write_bytes(b"".join(r.message(row, ros1).data.tobytes() for row in rows))
    assert f.picture(path)["codec_name"] == codec
    return f.frames(path)


def stamps(rows, ros1=False):
    fields = (r.message(row, ros1) for row in rows)
    times = (each.header.stamp if hasattr(each, "header") else each.timestamp for each in fields)
    return [time.sec * 10**9 + time.nanosec for time in times]


@pytest.mark.parametrize(
    ("kind", "codec", "label", "storage"),
    [
        (r.FOXGLOVE, "h264", "h264", "mcap"),
        (r.FOXGLOVE, "hevc", "h265", "db3"),
        (r.FOXGLOVE, "h264", "h264", "bag"),
        (r.FFMPEG, "h264", "libx264", "db3"),
        (r.FFMPEG, "hevc", "hevc;yuv420p;bgr8;rgb8", "mcap"),
        (r.COMPRESSED, "h264", "h264", "bag"),
        (r.COMPRESSED, "hevc", "", "db3"),
    ],
)
def test_video_gets_a_twin_of_its_own_kind_from_the_first_key_frame_on(tmp_path, kind, codec, label, storage):
    ros1, packets = storage == "bag", f.access_units(tmp_path, codec)
    rows = [*rows_of(packets, kind, label, ros1)[5:], r.info_row("/cam/camera_info", r.stamp(0), ros1)]
    bag, out = (tmp_path / (name + ".bag" * ros1) for name in ("in", "out"))
    ran = uw("run", r.record(bag, rows, storage), out, "--crf", 8)
    assert "12 of 15 frames enhanced" in ran.out and "3 of its frames" in ran.err and "first key frame" in ran.err

    written = r.read(out)
    twin = r.on(written, f"/cam/enhanced/image/{ENDINGS[kind]}")
    assert [row.data for row in r.on(written, rows[0].topic)] == [row.data for row in rows[:-1]]
    assert {row.type for row in twin} == {kind} and len(r.on(written, "/cam/enhanced/camera_info")) == 12
    assert stamps(twin, ros1) == stamps(rows[3:-1], ros1) and [t.time for t in twin] == [t.time for t in rows[3:-1]]
    enhancer, raw = Enhancer(), f.frames(tmp_path / f"camera.{codec}")
    expected = np.array([enhancer.process(raw[n], r.stamp(n) / 1e9) for n in range(8, 20)])
    assert (
        difference(shown(tmp_path, twin, codec, ros1), expected).mean() < 5 < difference(raw[8:], expected).mean() / 3
    )
    assert len(shown(tmp_path, twin[8:], codec, ros1)) == 4  # It can be joined where the camera's stream can.
    fields = [r.message(row, ros1) for row in twin]
    if kind == r.FFMPEG:
        assert [(m.encoding, m.width, m.height, m.flags) for m in fields] == [
            (label, 160, 120, n % 8 == 0) for n in range(12)
        ]
    else:
        assert {m.format for m in fields} == {label}


def test_a_twin_has_the_same_bytes_each_time_and_can_replace_the_camera(tmp_path):
    bag = r.record(tmp_path / "in", rows_of(f.access_units(tmp_path, "h264")))
    for name in "ab":
        uw("run", bag, tmp_path / name / "out", "--replace", *AS_IT_IS)
    written = r.read(tmp_path / "a/out")
    assert snapshot(tmp_path / "a") == snapshot(tmp_path / "b") and len({row.topic for row in written}) == 1
    assert difference(shown(tmp_path, written), f.dive()).mean() < 3


def test_reordered_frames_keep_their_own_stamps(tmp_path):
    packets = f.access_units(tmp_path, "h264", "-bf", 2, "-b_strategy", 0)
    places = f.probe(tmp_path / "camera.h264", "-show_entries", "frame=pkt_pos")["frames"]
    numbers = np.argsort([int(frame["pkt_pos"]) for frame in places]).tolist()
    assert numbers != sorted(numbers)
    rows = [r.packet_row("/video", r.FOXGLOVE, "h264", p, r.stamp(n)) for n, p in zip(numbers, packets, strict=True)]
    bag = r.record(tmp_path / "in", [row._replace(time=r.stamp(n)) for n, row in enumerate(rows)])
    uw("run", bag, tmp_path / "out", *AS_IT_IS)
    twin = r.on(r.read(tmp_path / "out"), "/enhanced/image/foxglove")
    assert stamps(twin) == list(map(r.stamp, range(20))) and difference(shown(tmp_path, twin), f.dive()).mean() < 3


def test_reordered_frames_that_were_stamped_on_arrival_pair_and_play_evenly(tmp_path):
    sides = {"/left": f.access_units(tmp_path, "h264", "-bf", 2, "-b_strategy", 0)}
    sides["/right"] = f.access_units(tmp_path, "h264")
    rows = [
        r.packet_row(topic, r.FOXGLOVE, "h264", data, r.stamp(n))
        for topic, packets in sides.items()
        for n, data in enumerate(packets)
    ]
    assert "20 pairs" in uw("run", r.record(tmp_path / "in", rows), tmp_path / "out").out
    uw("run", tmp_path / "in", tmp_path / "out.mp4", "--topic", "/left")
    np.testing.assert_allclose(f.times(tmp_path / "out.mp4"), np.arange(20) / 20, atol=0.001)


def test_parameters_in_a_message_of_their_own_and_damaged_packets(tmp_path):
    packets = f.access_units(tmp_path, "h264")
    split = packets[0].index(b"\0\0\1\x65")
    packets = [packets[0][:split], packets[0][split:], *packets[1:7], b"garbage", *packets[8:]]
    ran = uw("run", r.record(tmp_path / "in", rows_of(packets)), tmp_path / "out", *AS_IT_IS)
    assert "19 of 20 frames" in ran.out and "is damaged" in ran.err
    twin = r.on(r.read(tmp_path / "out"), "/cam/enhanced/image/foxglove")
    assert difference(shown(tmp_path, twin), np.delete(f.dive(), 7, 0)).mean() < 3


def test_another_codec_is_named(tmp_path):
    bag = r.record(tmp_path / "in", rows_of([b"\x82\x49\x83\x42"] * 2, label="vp9"))
    assert "'vp9' cannot be read" in refused("run", bag, tmp_path / "out")


def test_a_part_of_video_begins_at_once_with_a_key_frame(tmp_path):
    bag = r.record(tmp_path / "in", rows_of(f.access_units(tmp_path, "h264")))
    assert not uw("run", bag, tmp_path / "out", "--start", 0.55, "--end", 0.9, *AS_IT_IS).err
    twin = r.on(r.read(tmp_path / "out"), "/cam/enhanced/image/foxglove")
    assert difference(shown(tmp_path, twin), f.dive()[11:18]).mean() < 3
    uw("run", bag, tmp_path / "out.mp4", "--start", 0.55, "--end", 0.9, *AS_IT_IS)
    assert difference(f.frames(tmp_path / "out.mp4"), f.dive()[11:18]).mean() < 3


@pytest.mark.parametrize("clock", ["sound", "zero", "set midway"])
def test_a_bag_becomes_a_video_at_the_times_of_its_stamps(tmp_path, clock):
    seconds = np.array([0, 0.1, 0.15, 0.4, 20.4, 20.5])
    true = [r.START + round(time * 1e9) for time in seconds]
    stated = {"sound": true, "zero": [0] * 6, "set midway": [t - r.START * (n < 3) for n, t in enumerate(true)]}[clock]
    late = [n % 2 * 20_000_000 * (clock == "sound") for n in range(6)]
    rows = [r.image_row("/cam", f.dive()[n], stated[n])._replace(time=true[n] + late[n]) for n in range(6)]
    uw("run", r.record(tmp_path / "in", rows), out := tmp_path / "clip.mp4", *AS_IT_IS)
    np.testing.assert_allclose(f.times(out), seconds, atol=0.001)
    assert difference(f.frames(out), f.dive()[:6]).mean() < 3
    assert f.probe(out)["format"]["tags"]["creation_time"].startswith("2023-11-14T22:13:20")
    assert "--replace is for a bag" in refused("run", tmp_path / "in", tmp_path / "x.mp4", "--replace")
