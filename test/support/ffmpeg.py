"""Makes videos and judges them with the ffmpeg and ffprobe commands, which share no code with our reading."""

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
EXACT = "accurate_rnd+full_chroma_int"


def _run(program, *words, data=None):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    ran = subprocess.run([program, "-v", "error", *map(str, words)], input=data or b"", capture_output=True)
    assert not ran.returncode, ran.stderr.decode(errors="replace")
    return ran.stdout


def ffmpeg(*words, data=None):
    return _run("ffmpeg", "-y", *words, data=data)


@functools.cache
def dive(count=20, size=(160, 120)):
    return np.array([murky(*size, number) for number in range(count)])


def film(path, *options, frames=None, rate=10, sound=""):
    """The simulated dive, unless `frames` are given. `sound` is a lavfi source."""
    pytest.importorskip("av", reason="needs PyAV")  # To read it
    frames = dive() if frames is None else np.asarray(frames)
    source = "-f", "rawvideo", "-pix_fmt", "bgr24", "-s", "{1}x{0}".format(*frames.shape[1:]), "-r", rate, "-i", "-"
    path.parent.mkdir(parents=True, exist_ok=True)
    ffmpeg(*source, *("-f", "lavfi", "-i", sound) * bool(sound), *options, f"file:{path}", data=frames.tobytes())
    return path


def probe(path, *options):
    return json.loads(_run("ffprobe", "-of", "json", *(options or ("-show_streams", "-show_format")), f"file:{path}"))


def picture(path):
    return next(stream for stream in probe(path)["streams"] if stream["codec_type"] == "video")


def times(path, stream="v"):
    found = probe(path, "-select_streams", stream, "-show_entries", "frame=best_effort_timestamp_time")["frames"]
    return np.array([float(frame.get("best_effort_timestamp_time", "nan")) for frame in found])


def frames(path, *filters):
    """As a player shows them: turned, and with the colours that the tags call for."""
    chain = ",".join([*filters, f"scale=flags={EXACT}"])
    options = "-vsync", "passthrough", "-enc_time_base", "1/1000", "-vf", chain, "-pix_fmt", "rgb24", "-c:v", "ppm"
    data = ffmpeg("-i", f"file:{path}", *options, "-f", "image2pipe", "-")
    head = re.match(rb"P6\n(\d+) (\d+)\n255\n", data)
    width, height = int(head[1]), int(head[2])
    rows = np.frombuffer(data, np.uint8).reshape(-1, head.end() + 3 * width * height)[:, head.end() :]
    return np.ascontiguousarray(rows.reshape(-1, height, width, 3)[..., ::-1])


def packets(path, stream="v"):
    """The time and a digest of each."""
    entries = "-show_entries", "packet=pts_time,data_hash", "-show_data_hash", "md5"
    found = probe(path, "-select_streams", stream, *entries)["packets"]
    return [(float(packet["pts_time"]), packet["data_hash"]) for packet in found]


def access_units(folder, codec, *options, frames=None):
    """A bare stream, as a camera would send it: a message for each frame, and a key frame in every eight."""
    own = (*X264, "-bf", "0") if codec == "h264" else (*X265[:-1], X265[-1] + ":bframes=0:open-gop=0:repeat-headers=1")
    path = film(folder / f"camera.{codec}", *own, "-g", "8", "-crf", "12", *options, "-f", codec, frames=frames)
    starts = [int(packet["pos"]) for packet in probe(path, "-show_entries", "packet=pos")["packets"]]
    data = path.read_bytes()
    return [data[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
