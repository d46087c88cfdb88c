"""Feeds randomly damaged input of every kind to the package, under a memory cap.

The package may refuse an input with a MessageError or a MediaError. Any other exception is a finding, as is an input
that takes too long or an output that cannot be read back. A finding fails the run, and its input is kept.
"""

import argparse
import contextlib
import gzip
import os
import random
import resource
import shutil
import struct
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

os.environ["OPENCV_LOG_LEVEL"] = "SILENT"
sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))

import cv2
import numpy as np
import tifffile
from PIL import Image

from helpers.documented import Column, TableSpec
from helpers.report import Report
from support import ffmpeg, recordings
from support.damage import damaged
from support.pictures import murky, noise
from uw_enhance_ros.media import subtitles
from uw_enhance_ros.media.bags import open_bag
from uw_enhance_ros.media.bags.frames import CameraDecoder
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.files import enable_heif
from uw_enhance_ros.media.time_range import TimeRange
from uw_enhance_ros.messages import serialization
from uw_enhance_ros.messages.decoder import DecoderSettings, ImageDecoder
from uw_enhance_ros.messages.encoder import as_image
from uw_enhance_ros.messages.encodings import LAYOUTS
from uw_enhance_ros.messages.fields import CompressedImage, Header, MessageError
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.run import run

MEMORY_CAP_BYTES = 3 << 30
MAX_SECONDS_PER_INPUT = 10
MESSAGE_SEPARATOR = b"<message>"  # Joins the messages of a video stream into one input
SMALL_FRAMES = ffmpeg.dive(10, (64, 48))
VIDEO_TYPES = (recordings.COMPRESSED, recordings.FFMPEG, recordings.FOXGLOVE, recordings.IMAGE, recordings.H264)
FAST_METHOD = {"method": "gray_world"}

FUZZ_TABLE = TableSpec(None, ["Target"], [Column("Inputs"), Column("Accepted"), Column("Findings")])


class Sample(NamedTuple):
    name: str  # A file name, which also tells the target what kind of data it has
    data: bytes


class Target(NamedTuple):
    """A part of the package to fuzz. Both functions get an empty folder to work in."""

    make_seeds: Callable[[Path], list[Sample]]  # Gives the valid inputs that are then damaged
    process: Callable[[Sample, Path], None]


class Outcome(NamedTuple):
    inputs: int
    accepted: int
    findings: int


def read_samples(paths: list[Path]) -> list[Sample]:
    return [Sample(path.name, path.read_bytes()) for path in paths]


def write_sample(sample: Sample, folder: Path) -> Path:
    (folder / sample.name).write_bytes(sample.data)
    return folder / sample.name


def message_seeds(_folder: Path) -> list[Sample]:
    """Returns serialized raw images of every encoding, PNG and JPEG with right and wrong formats, and zstd."""
    seeds = []
    for encoding, layout in LAYOUTS.items():
        image = as_image(noise(18, 8, layout.channels * layout.sample_bytes), encoding)._replace(height=6)
        seeds += [
            Sample("raw", serialization.serialize_image(image)),
            Sample("raw ros1", serialization.serialize_image(image, ros1=True)),
        ]
    frame = murky(32, 24)
    for pixels in (frame, frame[..., 0], np.dstack([frame, frame[..., 0]]), frame.astype(np.uint16)):
        for suffix in (".png", ".jpg") if pixels.dtype == np.uint8 else (".png",):
            data = cv2.imencode(suffix, pixels)[1].tobytes()
            for image_format in ("jpeg", "bayer_rggb8; jpeg compressed ", "rgb8; png compressed bgr8"):
                seeds.append(
                    Sample("compressed", serialization.serialize_image(CompressedImage(Header(), image_format, data)))
                )
    packed = struct.pack("<IIBII", 24, 32, 0, 96, 4) + b"rgb8" + gzip.compress(frame.tobytes())
    return [
        *seeds,
        *[Sample("compressed", serialization.serialize_image(CompressedImage(Header(), "zstd", packed)))] * 8,
    ]


def decode_message(sample: Sample, _folder: Path) -> None:
    message = serialization.deserialize_image(
        sample.data, compressed=sample.name == "compressed", ros1="ros1" in sample.name
    )
    frame = ImageDecoder().decode(message, DecoderSettings())
    assert frame.dtype == np.uint8 and frame.size and frame.shape[2:] in ((), (3,))


def bag_seeds(folder: Path) -> list[Sample]:
    """Returns the files of bags in every storage and compression, of one with H.264, and of an MCAP without chunks."""
    for mode in ("", "file", "message"):
        recordings.record(folder / f"{mode}db3", recordings.dive(), "db3", mode=mode)
    for codec in ("", "zstd", "lz4"):
        recordings.record(folder / f"{codec}mcap", recordings.dive(), "mcap", codec=codec)
    for codec in ("", "lz4", "bz2"):
        recordings.record(folder / f"{codec}x.bag", recordings.dive(ros1=True), "bag", codec=codec)
    with tempfile.TemporaryDirectory() as scratch:
        access_units = ffmpeg.access_units(Path(scratch), "h264", frames=SMALL_FRAMES)
    rows = [
        recordings.packet_row("/video", recordings.FFMPEG, "h264", data, recordings.stamp(number))
        for number, data in enumerate(access_units)
    ]
    recordings.write_mcap(folder / "video.mcap", rows)
    recordings.write_mcap(folder / "x.mcap", recordings.dive(), use_chunking=False)
    return read_samples([path for path in sorted(folder.rglob("*")) if path.is_file() and path.suffix != ".yaml"])


def enhance_bag(sample: Sample, folder: Path) -> None:
    run(Job(write_sample(sample, folder), folder / "out", FAST_METHOD))
    try:
        with open_bag(folder / "out") as bag:
            assert sum(1 for _ in bag.messages()) == bag.counts.total() and not bag.notes, bag.notes
    except MediaError as error:
        raise AssertionError("The output cannot be read.") from error


def photo_seeds(folder: Path) -> list[Sample]:
    exif = Image.Exif()
    exif[0x010F] = "Nautilus"  # Make
    exif[0x0112] = 6  # Orientation: rotated by 90 degrees
    exif[0x011A] = 72.0  # XResolution
    exif[0x8769] = {0x920A: 4.5}  # The Exif directory, with FocalLength
    exif[0x8825] = {0x0001: "S"}  # The GPS directory, with GPSLatitudeRef
    enable_heif()
    for suffix in ("jpg", "png", "tif", "webp", "heic"):
        Image.fromarray(murky(32, 24)).save(folder / f"x.{suffix}", exif=exif.tobytes(), dpi=(72, 72))
    with_margin = np.pad(np.dstack([murky(32, 24), noise(24, 32)]), ((4, 4), (4, 4), (0, 0)))
    for suffix in ("png", "tif", "bmp", "webp"):
        Image.fromarray(with_margin).save(folder / f"alpha.{suffix}")
    Image.fromarray(murky(32, 24)).save(folder / "progressive.jpg", progressive=True)
    Image.fromarray(murky(32, 24)).convert("CMYK").save(folder / "cmyk.tif", compression="tiff_lzw")
    Image.fromarray(murky(32, 24)).save(folder / "x.ppm")
    deep = with_margin.astype(np.uint16) * 257
    tifffile.imwrite(folder / "planes.tif", np.moveaxis(deep, 2, 0), photometric="rgb", planarconfig="separate")
    tifffile.imwrite(
        folder / "tiles.tif", deep[..., 2:], tile=(16, 16), extrasamples=["assocalpha"], compression="zlib"
    )
    tifffile.imwrite(folder / "nodata.tif", deep[..., :3], bigtiff=True, extratags=[(42113, "s", 0, "0", True)])
    return read_samples(sorted(folder.iterdir()))


def enhance_photo(sample: Sample, folder: Path) -> None:
    source = write_sample(sample, folder)
    run(Job(source, source.with_stem("out"), FAST_METHOD))


def packet_seeds(folder: Path) -> list[Sample]:
    """Returns streams of video messages. Each is named after its message type, with spaces for the slashes."""
    streams = {codec: ffmpeg.access_units(folder, codec, frames=SMALL_FRAMES) for codec in ("h264", "hevc")}
    streams |= {f"h264;yuv420p;{encoding};{encoding}": streams["h264"] for encoding in ("mono8", "bayer_rggb8")}
    for encoder in ("libvpx-vp9", "mpeg4"):
        path = ffmpeg.film(folder / "x.avi", "-c:v", encoder, "-pix_fmt", "yuv420p", frames=SMALL_FRAMES)
        streams[encoder] = ffmpeg.split_into_packets(path)
    seeds = []
    for label, packets in streams.items():
        for message_type in VIDEO_TYPES:
            rows = (recordings.packet_row("/video", message_type, label, data, 1) for data in packets)
            seeds.append(Sample(message_type.replace("/", " "), MESSAGE_SEPARATOR.join(row.data for row in rows)))
    return seeds


def decode_packets(sample: Sample, _folder: Path) -> None:
    channel = Channel("/video", sample.name.replace(" ", "/"))
    messages = (Message(channel, 0, data) for data in sample.data.split(MESSAGE_SEPARATOR))
    for decoded in CameraDecoder(DecoderSettings()).decode_all(messages):
        assert decoded.problem or (decoded.frame.dtype == np.uint8 and decoded.frame.size)


def video_seeds(folder: Path) -> list[Sample]:
    ffmpeg_options = {
        "a.mp4": (*ffmpeg.X264, "-movflags", "+faststart"),
        "b.mov": (*ffmpeg.X265, "-pix_fmt", "yuv420p10le", "-color_trc", "arib-std-b67", "-c:a", "pcm_mulaw"),
        "c.mkv": (*ffmpeg.X264, "-c:a", "mp2"),
        "d.avi": ("-c:v", "mjpeg"),
        "e.ts": ("-vf", "setfield=tff", "-flags", "+ildct+ilme"),
        "f.h264": ffmpeg.X264,
        "g.mov": (*ffmpeg.X264, "-timecode", "01:00:00:00", "-metadata", "title=Reef"),
        "h.webm": ("-c:v", "libvpx-vp9", "-pix_fmt", "yuv420p", "-metadata:s:v", "stereo_mode=left_right"),
    }
    videos = [
        ffmpeg.film(folder / name, *options, frames=SMALL_FRAMES, rate=25, sound="sine=duration=0.4")
        for name, options in ffmpeg_options.items()
    ]
    larger = ffmpeg.access_units(folder, "h264", frames=ffmpeg.dive(12, (96, 48)))
    return [*read_samples(videos), Sample("two_sizes.h264", (folder / "f.h264").read_bytes() + b"".join(larger))]


def enhance_video(sample: Sample, folder: Path) -> None:
    # The container and the start time depend on the data alone, so that a kept finding can be repeated.
    checksum = sum(sample.data)
    output = folder / ("out.mp4", "out.mkv", "out.avi")[checksum % 3]
    run(Job(write_sample(sample, folder), output, FAST_METHOD, start=0.1 if checksum % 2 else 0.0))
    assert ffmpeg.packets(output)


def subtitle_seeds(folder: Path) -> list[Sample]:
    (folder / "x.srt").write_text("".join(f"{n}\n00:00:0{n},000 --> 00:00:0{n},900\n{n} m\n\n" for n in range(1, 6)))
    for suffix in ("ass", "vtt"):
        ffmpeg.ffmpeg("-i", folder / "x.srt", folder / f"x.{suffix}")
    paths = sorted(folder.iterdir())
    return [Sample(path.name, path.read_text().encode(encoding)) for path in paths for encoding in ("utf-8", "utf-16")]


def trim_subtitles(sample: Sample, folder: Path) -> None:
    subtitles.cut_to_range(write_sample(sample, folder), TimeRange(2.5, 4.5))


TARGETS = {
    "messages": Target(message_seeds, decode_message),
    "bags": Target(bag_seeds, enhance_bag),
    "photos": Target(photo_seeds, enhance_photo),
    "packets": Target(packet_seeds, decode_packets),
    "videos": Target(video_seeds, enhance_video),
    "subtitles": Target(subtitle_seeds, trim_subtitles),
}


def fuzz(target: Target, seconds: float, rng: random.Random, folder: Path) -> Outcome:
    seeds = target.make_seeds(folder)
    deadline = time.monotonic() + seconds
    inputs = 0
    accepted = 0
    findings = set()  # Errors of one type from one line of code count once.
    while time.monotonic() < deadline:
        start = time.monotonic()
        shutil.rmtree(folder)
        folder.mkdir()
        seed = rng.choice(seeds)
        sample = Sample(seed.name, damaged(seed.data, rng))
        inputs += 1
        try:
            with contextlib.suppress(MessageError, MediaError):
                target.process(sample, folder)
                accepted += 1
            assert time.monotonic() - start < MAX_SECONDS_PER_INPUT, "too slow"
        except Exception as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            finding = (type(error), origin.filename, origin.lineno)
            if finding not in findings:
                findings.add(finding)
                kept = write_sample(sample, Path(tempfile.mkdtemp(prefix="finding-")))
                print(f"Finding, kept as {kept}:", *traceback.format_exception(error, limit=-4), sep="\n")
    return Outcome(inputs, accepted, len(findings))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--seconds", type=float, default=180, help="how long each target is fuzzed")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))
    report = Report("Fuzzing")
    table = report.table(FUZZ_TABLE)
    for name in arguments.targets:
        with tempfile.TemporaryDirectory() as folder:
            outcome = fuzz(TARGETS[name], arguments.seconds, random.Random(arguments.seed), Path(folder))
        table.add_row(name, *outcome)
        report.require(outcome.findings == 0, f"fuzzing {name} finds nothing")
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
