"""Makes and inspects videos with the ffmpeg and ffprobe commands, independently of the package's own reader.

A test is skipped if a command that it needs is missing.
"""

import functools
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from support.pictures import murky

X264 = ("-c:v", "libx264", "-pix_fmt", "yuv420p")
X265 = ("-c:v", "libx265", "-pix_fmt", "yuv420p", "-x265-params", "log-level=none")
EXACT = "accurate_rnd+full_chroma_int"  # The scale filter's flags for a precise conversion between YUV and RGB
# A live camera uses no B frames, and puts its parameter sets before each key frame.
_CAMERA_ENCODERS = {
    "h264": (*X264, "-bf", "0"),
    "hevc": (*X265[:-1], "log-level=none:bframes=0:open-gop=0:repeat-headers=1"),
}


def _run(program, *arguments, data=None):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    result = subprocess.run([program, "-v", "error", *map(str, arguments)], input=data or b"", capture_output=True)
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout


def ffmpeg(*arguments, data=None):
    """Run ffmpeg with `data` as its standard input, and return its standard output."""
    return _run("ffmpeg", "-y", *arguments, data=data)


@functools.cache
def dive(count=20, size=(160, 120)):
    """Return the first frames of the simulated dive, as (count, height, width, 3). `size` is the width and height."""
    width, height = size
    return np.array([murky(width, height, index) for index in range(count)])


def film(path, *options, frames=None, rate=10, sound=""):
    """Write a video of BGR frames, or else of the simulated dive, with ffmpeg's output `options`. Return its path.

    `rate` is in Hz. `sound` is an audio source of FFmpeg's lavfi device, such as "sine=d=2".
    """
    pytest.importorskip("av", reason="needs PyAV")  # The package needs it to read the video.
    frames = dive() if frames is None else np.asarray(frames)
    height, width = frames.shape[1:3]
    inputs = ["-f", "rawvideo", "-pix_fmt", "bgr24", "-s", f"{width}x{height}", "-r", rate, "-i", "-"]
    if sound:
        inputs += ["-f", "lavfi", "-i", sound]
    path.parent.mkdir(parents=True, exist_ok=True)
    ffmpeg(*inputs, *options, f"file:{path}", data=frames.tobytes())
    return path


def probe(path, *options):
    """Return ffprobe's report as a dictionary. Without options, it covers the streams and the container."""
    options = options or ("-show_streams", "-show_format")
    return json.loads(_run("ffprobe", "-of", "json", *options, f"file:{path}"))


def picture(path):
    """Return ffprobe's report on the first video stream."""
    return next(stream for stream in probe(path)["streams"] if stream["codec_type"] == "video")


def times(path, stream="v"):
    """Return the presentation time of each frame in seconds. `stream` is a stream specifier, such as "a" for audio."""
    report = probe(path, "-select_streams", stream, "-show_entries", "frame=best_effort_timestamp_time")
    return np.array([float(frame.get("best_effort_timestamp_time", "nan")) for frame in report["frames"]])


def frames(path, *filters):
    """Decode a video to (count, height, width, 3) of BGR as a player shows it: upright, and by its colour tags."""
    filter_chain = ",".join([*filters, f"scale=flags={EXACT}"])
    every_frame_once = "-vsync", "passthrough", "-enc_time_base", "1/1000"
    as_ppm_files = "-pix_fmt", "rgb24", "-c:v", "ppm", "-f", "image2pipe"
    data = ffmpeg("-i", f"file:{path}", *every_frame_once, "-vf", filter_chain, *as_ppm_files, "-")
    header = re.match(rb"P6\n(\d+) (\d+)\n255\n", data)
    width, height = int(header[1]), int(header[2])
    ppm_files = np.frombuffer(data, np.uint8).reshape(-1, header.end() + 3 * width * height)
    rgb = ppm_files[:, header.end() :].reshape(-1, height, width, 3)
    return np.ascontiguousarray(rgb[..., ::-1])


def packets(path, stream="v"):
    """Return the presentation time in seconds and an MD5 sum for each packet of a stream."""
    entries = "-show_entries", "packet=pts_time,data_hash", "-show_data_hash", "md5"
    report = probe(path, "-select_streams", stream, *entries)
    return [(float(packet["pts_time"]), packet["data_hash"]) for packet in report["packets"]]


def access_units(folder, codec, *options, frames=None):
    """Encode frames as a live camera would, with a key frame every 8, and return the Annex B bytes of each.

    `codec` is "h264" or "hevc". The whole stream stays in `folder`, as camera.h264 or camera.hevc.
    """
    path = folder / f"camera.{codec}"
    film(path, *_CAMERA_ENCODERS[codec], "-g", "8", "-crf", "12", *options, "-f", codec, frames=frames)
    starts = [int(packet["pos"]) for packet in probe(path, "-show_entries", "packet=pos")["packets"]]
    data = path.read_bytes()
    return [data[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def split_into_packets(path):
    """Return the bytes of each packet of a file that has one stream."""
    entries = probe(path, "-show_entries", "packet=data", "-show_data")["packets"]
    return [bytes.fromhex("".join(line[10:49] for line in entry["data"].splitlines())) for entry in entries]


def luma_packets(folder, planes):
    """Encode single channels as ffmpeg_image_transport does: unchanged in the luma plane, with the chroma at zero."""
    pytest.importorskip("av", reason="needs PyAV")
    yuv = np.pad(planes, ((0, 0), (0, 60), (0, 0)))
    source = "-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", "160x120", "-i", "-"
    ffmpeg(*source, *X264, "-bf", "0", "-crf", "2", folder / "a.h264", data=yuv.tobytes())
    return split_into_packets(folder / "a.h264")
