"""A payload's label and the user's override decide how it is read, and only cameras are enhanced unasked."""

import gzip
import struct

import cv2
import numpy as np
import pytest

from support import ffmpeg
from support.command import NO_ENHANCEMENT, refused, uw
from support.pictures import difference, murky, noise, read
from uw_enhance_ros.media.bags import non_cameras

FRAMES = ffmpeg.dive(8)
GREY = FRAMES[..., 1]


def mosaic(frames):
    """Sample BGR frames as a bayer_rggb8 sensor does."""
    samples = frames[..., 1].copy()
    samples[:, ::2, ::2] = frames[:, ::2, ::2, 2]
    samples[:, 1::2, 1::2] = frames[:, 1::2, 1::2, 0]
    return samples


DEMOSAICED = cv2.cvtColor(mosaic(FRAMES)[0], cv2.COLOR_BayerBG2BGR)  # OpenCV names a pattern by its second row.


def record_packets(recordings, folder, message_type, label, packets):
    rows = [
        recordings.packet_row("/cam/video", message_type, label, packet, recordings.stamp(index))
        for index, packet in enumerate(packets)
    ]
    return recordings.record(folder / "dive", rows, "mcap")


def first_still(bag, *options):
    uw("run", bag, bag.parent / "stills/%d.png", *NO_ENHANCEMENT, *options)
    stills = sorted((bag.parent / "stills").glob("*.png"))
    assert len(stills) == len(FRAMES)
    return read(stills[0])


@pytest.mark.parametrize(
    ("label", "options", "planes", "expected"),
    [
        ("h264;yuv420p;mono8;mono8", (), GREY, GREY[0, ..., None]),
        ("h264;yuv420p;bayer_rggb8;bayer_rggb8", (), mosaic(FRAMES), DEMOSAICED),
        ("h264", ("--set", "input_encoding=mono8"), GREY, GREY[0, ..., None]),
        ("libx264", ("--set", "input_encoding=bayer_rggb8"), mosaic(FRAMES), DEMOSAICED),
        ("h264;yuv420p;mono8;mono8", ("--set", "input_encoding=bayer_rggb8"), mosaic(FRAMES), DEMOSAICED),
    ],
)
def test_a_single_channel_in_the_luma_plane(recordings, tmp_path, label, options, planes, expected):
    bag = record_packets(recordings, tmp_path, recordings.FFMPEG, label, ffmpeg.luma_packets(tmp_path, planes))
    assert difference(first_still(bag, *options), expected).mean() < 2


@pytest.mark.parametrize(("encoding", "written"), [("mono8", "mono8"), ("bayer_rggb8", "bgr8")])
def test_the_label_of_replaced_video_is_true(recordings, tmp_path, encoding, written):
    packets = ffmpeg.luma_packets(tmp_path, GREY if written == "mono8" else mosaic(FRAMES))
    bag = record_packets(recordings, tmp_path, recordings.FFMPEG, f"h264;yuv420p;{encoding};{encoding}", packets)
    uw("run", bag, tmp_path / "out", "--replace", *NO_ENHANCEMENT)
    messages = [recordings.message(row) for row in recordings.read(tmp_path / "out")]
    assert {message.encoding for message in messages} == {f"h264;yuv420p;{written};{written}"}
    (tmp_path / "b.h264").write_bytes(b"".join(message.data.tobytes() for message in messages))
    if written == "mono8":
        luma = ffmpeg.ffmpeg("-i", tmp_path / "b.h264", "-frames:v", 1, "-f", "rawvideo", "-")[: 120 * 160]
        assert difference(np.frombuffer(luma, np.uint8), GREY[0].ravel()).mean() < 2
    else:
        assert difference(ffmpeg.frames(tmp_path / "b.h264")[0], DEMOSAICED).mean() < 4


@pytest.mark.parametrize(
    ("type_name", "label", "encoder"),
    [
        ("IMAGE", "h264", "libx264"),
        ("H264", "", "libx264"),
        ("FOXGLOVE", "vp9", "libvpx-vp9"),
        ("FFMPEG", "libvpx-vp9;yuv420p;bgr8;bgr8", "libvpx-vp9"),
        ("FFMPEG", "libvpx", "libvpx"),
        ("FFMPEG", "mpeg4", "mpeg4"),
        ("COMPRESSED", "mpeg2video", "mpeg2video"),
        ("COMPRESSED", "mpeg2", "mpeg2video"),
        ("FOXGLOVE", "jpeg", "mjpeg"),
        ("FFMPEG", "png;rgb24;bgr8;bgr8", "png"),
    ],
)
def test_video_that_ffmpeg_decodes_is_taken(recordings, tmp_path, type_name, label, encoder):
    pixel_format = {"mjpeg": "yuvj420p", "png": "rgb24"}.get(encoder, "yuv420p")
    path = tmp_path / ("a.h264" if encoder == "libx264" else "a.avi")
    ffmpeg.film(path, "-c:v", encoder, "-pix_fmt", pixel_format, "-bf", "0", "-b:v", "2M", frames=FRAMES, rate=25)
    bag = record_packets(recordings, tmp_path, getattr(recordings, type_name), label, ffmpeg.split_into_packets(path))
    assert difference(first_still(bag), ffmpeg.frames(path)[0]).mean() < 2
    uw("run", bag, tmp_path / "out", "--replace")
    assert first_still(tmp_path / "out", "--force").std(axis=(0, 1)).mean() > 1.5 * FRAMES[0].std(axis=(0, 1)).mean()


def test_the_zstd_transport(recordings, tmp_path):
    fields = struct.pack("<IIBII", 120, 160, 0, 480, 4) + b"rgb8"
    rows = [recordings.zstd_row("/cam/image/zstd", frame, recordings.stamp(n)) for n, frame in enumerate(FRAMES)]
    bag = recordings.record(tmp_path / "dive", rows)
    np.testing.assert_array_equal(first_still(bag, "--topic", "/cam/image"), FRAMES[0])
    uw("run", bag, tmp_path / "out", "--replace", "--method", "none", "--set", "output_encoding=rgb8")
    message = recordings.message(recordings.read(tmp_path / "out")[0])
    data = message.data.tobytes()
    assert (message.format, data[: len(fields)]) == ("zstd", fields)
    assert gzip.decompress(data[len(fields) :]) == FRAMES[0, ..., ::-1].tobytes()


@pytest.fixture
def mixed_bag(recordings, tmp_path):
    """Each of the other image topics has twice as many frames as the camera."""
    rows = []
    for index in range(16):
        classes = cv2.circle(np.zeros((120, 160, 3), np.uint8), (40 + index, 60), 30, (0, 128, 255), cv2.FILLED)
        pictures = {"/fls/image": noise(120, 160), "/fls/display": noise(120, 160, 3), "/net/output": classes}
        if index % 2 == 0:
            pictures["/front/image_raw"] = murky(index=index // 2)
        rows += [recordings.image_row(topic, frame, recordings.stamp(index)) for topic, frame in pictures.items()]
    return recordings.record(tmp_path / "dive", rows)


def test_only_cameras_are_replaced(recordings, mixed_bag, tmp_path):
    result = uw("run", mixed_bag, tmp_path / "out", "--replace")
    before, after = recordings.read(mixed_bag), recordings.read(tmp_path / "out")
    assert len(before) == len(after)
    assert {row.topic for row in set(after) - set(before)} == {"/front/image_raw"}
    for text in ("/fls/image", "/fls/display", "sonar", "/net/output", "segmentation", "--topic"):
        assert text in result.out + result.err


def test_stills_show_the_camera_unless_another_topic_is_named(mixed_bag, tmp_path):
    np.testing.assert_array_equal(first_still(mixed_bag), FRAMES[0])
    uw("run", mixed_bag, tmp_path / "sonar/%02d.png", "--topic", "/fls/display", *NO_ENHANCEMENT)
    np.testing.assert_array_equal(read(min((tmp_path / "sonar").glob("*.png"))), noise(120, 160, 3))


@pytest.mark.parametrize(
    "topic", ["/vis_camera/image_raw", "/depth_camera/image_raw", "/mapping/image", "/DepthCam/rgb"]
)
def test_a_camera_with_a_doubtful_name_is_taken(recordings, tmp_path, topic):
    rows = [recordings.image_row(topic, frame, recordings.stamp(index)) for index, frame in enumerate(FRAMES)]
    np.testing.assert_array_equal(first_still(recordings.record(tmp_path / "dive", rows)), FRAMES[0])


@pytest.mark.parametrize(
    ("topic", "frame_id", "source"),
    [
        ("/camera/vis/image_raw", "map", ""),
        ("/sonar_rig/camera/color/image_raw", "sonar_rig_camera", ""),
        ("/depth_rated_cam/image_raw", "", ""),
        ("/blueview/rgb/image_raw", "", ""),
        ("/acoustic_camera/image", "", "sonar"),
        ("/sidescan/left", "", "sonar"),
        ("/front/image", "OculusM750d", "sonar"),
        ("/segmentation_camera/image", "", "segmentation"),
        ("/depth_camera/depth/image_raw", "", "depth"),
        ("/stereo/left/disparity", "", "depth"),
        ("/camera/tracker/vis", "", "drawing"),
        ("/yolo/dbg_image", "", "drawing"),
    ],
)
def test_what_a_name_suggests(topic, frame_id, source):
    reason = non_cameras.reason_by_name(topic, frame_id)
    assert f"suggests a {source}" in reason if source else not reason


def test_video_of_depth_is_no_camera(recordings, tmp_path):
    packets = ffmpeg.luma_packets(tmp_path, GREY)
    bag = record_packets(recordings, tmp_path, recordings.FFMPEG, "h264;gray;mono8;16UC1", packets)
    assert "depth" in refused("run", bag, tmp_path / "out")


def test_a_label_in_the_form_of_a_compressed_image(recordings, tmp_path):
    packets = ffmpeg.luma_packets(tmp_path, mosaic(FRAMES))
    bag = record_packets(
        recordings, tmp_path, recordings.COMPRESSED, "bayer_rggb8; h264 compressed bayer_rggb8", packets
    )
    assert difference(first_still(bag), DEMOSAICED).mean() < 2
    uw("run", bag, tmp_path / "out", "--replace")
    assert recordings.message(recordings.read(tmp_path / "out")[0]).format == "bgr8; h264 compressed bgr8"


def test_metadata_records_that_are_left_out_are_named(recordings, tmp_path, monkeypatch):
    def start_with_metadata(writer, profile):
        start(writer, profile)
        writer.add_metadata("dive_log", {"site": "reef"})

    start = recordings.McapWriter.start
    with monkeypatch.context() as patch:
        patch.setattr(recordings.McapWriter, "start", start_with_metadata)
        recordings.write_mcap(tmp_path / "a.mcap", recordings.dive())
    assert "dive_log" in uw("run", tmp_path / "a.mcap", tmp_path / "b.mcap").err
