"""Throws damaged input of every kind at the package, under a memory cap. Ends with 1 on a finding."""

import argparse
import contextlib
import os
import random
import resource
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from pathlib import Path

os.environ["OPENCV_LOG_LEVEL"] = "SILENT"
sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))

import cv2
import numpy as np
from PIL import Image

from helpers.common import columns, row
from support import ffmpeg, recordings
from support.damage import damaged
from support.pictures import murky, noise
from uw_enhance_ros.media import subtitles
from uw_enhance_ros.media.bags import open_bag
from uw_enhance_ros.media.bags.frames import Frames
from uw_enhance_ros.media.bags.model import Channel, Message
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.part import Part
from uw_enhance_ros.media.photos.files import enable_heif
from uw_enhance_ros.messages import wire
from uw_enhance_ros.messages.decoder import Decoder, Decoding
from uw_enhance_ros.messages.encoder import as_image
from uw_enhance_ros.messages.encodings import LAYOUTS
from uw_enhance_ros.messages.fields import CompressedImage, Header, MessageError
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.offline.run import run

MEMORY_CAP, SLOW = 3 << 30, 10
SEPARATOR = b"<message>"
SMALL = ffmpeg.dive(10, (64, 48))
Seeds = list[tuple[str, bytes]]


def messages(_folder: Path) -> Seeds:
    seeds = []
    for encoding, layout in LAYOUTS.items():
        image = as_image(noise(18, 8, layout.channels * layout.sample_bytes), encoding)._replace(height=6)
        seeds += [("raw", wire.write(image)), ("raw ros1", wire.write(image, ros1=True))]
    frame = murky(32, 24)
    for pixels in (frame, frame[..., 0], np.dstack([frame, frame[..., 0]]), frame.astype(np.uint16)):
        for codec in (".png", ".jpg")[: 1 + (pixels.itemsize == 1)]:
            for label in ("jpeg", "bayer_rggb8; jpeg compressed ", "rgb8; png compressed bgr8"):
                seeds.append(
                    (
                        "compressed",
                        wire.write(CompressedImage(Header(), label, cv2.imencode(codec, pixels)[1].tobytes())),
                    )
                )
    return seeds


def decode(kind: str, data: bytes, _folder: Path) -> None:
    frame = Decoder().decode(wire.read(data, compressed=kind == "compressed", ros1="ros1" in kind), Decoding())
    assert frame.dtype == np.uint8 and frame.size and frame.shape[2:] in ((), (3,))


def bags(folder: Path) -> Seeds:
    forms = {"db3": ("", "file", "message"), "mcap": ("", "zstd", "lz4"), "bag": ("", "lz4", "bz2")}
    for storage, options in forms.items():
        for option in options:
            rows, how = recordings.dive(6, storage == "bag"), "mode" if storage == "db3" else "codec"
            recordings.record(
                folder / (option + "x.bag" if storage == "bag" else option + storage), rows, storage, **{how: option}
            )
    with tempfile.TemporaryDirectory() as other:
        units = enumerate(ffmpeg.access_units(Path(other), "h264", frames=SMALL))
    rows = [recordings.packet_row("/video", recordings.FFMPEG, "h264", data, recordings.stamp(n)) for n, data in units]
    recordings.write_mcap(folder / "video.mcap", rows)
    recordings.write_mcap(folder / "x.mcap", recordings.dive(), use_chunking=False)
    return [(p.name, p.read_bytes()) for p in sorted(folder.rglob("*")) if p.is_file() and p.suffix != ".yaml"]


def photos(folder: Path) -> Seeds:
    exif = Image.Exif()
    exif.update({271: "Nautilus", 274: 6, 282: 72.0, 0x8769: {37386: 4.5}, 0x8825: {1: "S"}})
    enable_heif()
    for suffix in ("jpg", "png", "tif", "webp", "heic"):
        Image.fromarray(murky(32, 24)).save(folder / f"x.{suffix}", exif=exif.tobytes(), dpi=(72, 72))
    return [(path.name, path.read_bytes()) for path in sorted(folder.iterdir())]


def enhance(name: str, data: bytes, folder: Path) -> None:
    is_photo = name.startswith("x.") and not name.endswith(("bag", "mcap"))
    output = folder / ("out" + Path(name).suffix * is_photo)
    (folder / name).write_bytes(data)
    run(Job(folder / name, output, {"method": "gray_world"}))
    if not is_photo:
        try:
            with open_bag(output) as bag:
                assert sum(1 for _ in bag.messages()) == bag.counts.total() and not bag.notes, bag.notes
        except MediaError as error:
            raise AssertionError("The output cannot be read.") from error


def packets(folder: Path) -> Seeds:
    """A camera's messages in a row, with a separator between them."""
    seeds = []
    for codec in ("h264", "hevc"):
        units = ffmpeg.access_units(folder, codec, frames=SMALL)
        for kind in (recordings.COMPRESSED, recordings.FFMPEG, recordings.FOXGLOVE):
            rows = (recordings.packet_row("/video", kind, codec, data, 1) for data in units)
            seeds.append((kind.replace("/", " "), SEPARATOR.join(row.data for row in rows)))
    return seeds


def decode_packets(kind: str, data: bytes, _folder: Path) -> None:
    channel = Channel("/video", kind.replace(" ", "/"))
    for taken in Frames(Decoding()).of(Message(channel, 0, part) for part in data.split(SEPARATOR)):
        assert taken.problem or (taken.frame.dtype == np.uint8 and taken.frame.size)


def videos(folder: Path) -> Seeds:
    kinds = {
        "a.mp4": (*ffmpeg.X264, "-movflags", "+faststart"),
        "b.mov": (*ffmpeg.X265, "-pix_fmt", "yuv420p10le", "-color_trc", "arib-std-b67", "-c:a", "pcm_mulaw"),
        "c.mkv": (*ffmpeg.X264, "-c:a", "mp2"),
        "d.avi": ("-c:v", "mjpeg"),
        "e.ts": ("-vf", "setfield=tff", "-flags", "+ildct+ilme"),
        "f.h264": ffmpeg.X264,
    }
    films = (ffmpeg.film(folder / n, *o, frames=SMALL, rate=25, sound="sine=duration=0.4") for n, o in kinds.items())
    return [(path.name, path.read_bytes()) for path in films]


def enhance_video(name: str, data: bytes, folder: Path) -> None:
    (folder / name).write_bytes(data)
    suffix, start = (".mp4", ".mkv", ".avi")[sum(data) % 3], 0.1 * (sum(data) % 2)
    run(Job(folder / name, folder / f"out{suffix}", {"method": "gray_world"}, start=start))
    assert ffmpeg.packets(folder / f"out{suffix}")


def cues(folder: Path) -> Seeds:
    (folder / "x.srt").write_text("".join(f"{n}\n00:00:0{n},000 --> 00:00:0{n},900\n{n} m\n\n" for n in range(1, 6)))
    for suffix in ("ass", "vtt"):
        ffmpeg.ffmpeg("-i", folder / "x.srt", folder / f"x.{suffix}")
    return [(path.name, path.read_text().encode(code)) for path in folder.iterdir() for code in ("utf-8", "utf-16")]


def shift_cues(name: str, data: bytes, folder: Path) -> None:
    (folder / name).write_bytes(data)
    subtitles.of_part(folder / name, Part(2.5, 4.5))


TARGETS: dict[str, tuple[Callable[[Path], Seeds], Callable[[str, bytes, Path], None]]] = {
    "messages": (messages, decode),
    "bags": (bags, enhance),
    "photos": (photos, enhance),
    "packets": (packets, decode_packets),
    "videos": (videos, enhance_video),
    "subtitles": (cues, shift_cues),
}


def fuzz(target: str, seconds: float, seed: int, folder: Path) -> int:
    make, attempt = TARGETS[target]
    seeds, chance, deadline = make(folder), random.Random(seed), time.monotonic() + seconds
    tried, accepted, findings = 0, 0, set()
    while (started := time.monotonic()) < deadline:
        shutil.rmtree(folder)
        folder.mkdir()
        name, data = chance.choice(seeds)
        data, tried = damaged(data, chance), tried + 1
        try:
            with contextlib.suppress(MessageError, MediaError):
                attempt(name, data, folder)
                accepted += 1
            assert time.monotonic() - started < SLOW, "too slow"
        except Exception as error:
            if (place := (type(error), *traceback.extract_tb(error.__traceback__)[-1][:2])) not in findings:
                findings.add(place)
                kept = Path(tempfile.mkdtemp(prefix="finding-")) / name
                kept.write_bytes(data)
                print(f"Finding, kept as {kept}:", *traceback.format_exception(error, limit=-4), sep="\n")
    row(target, tried, accepted, len(findings))
    return len(findings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--seconds", type=float, default=180, help="for each target")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    columns("Target", "Inputs", "Accepted", "Findings")
    found = 0
    for target in arguments.targets:
        with tempfile.TemporaryDirectory() as folder:
            found += fuzz(target, arguments.seconds, arguments.seed, Path(folder))
    raise SystemExit(bool(found))
