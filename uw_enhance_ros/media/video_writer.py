"""Writes a video, and makes sure of it: OpenCV reports no error in writing."""

import contextlib
import errno
import itertools
import zlib
from collections.abc import Iterable
from pathlib import Path

import cv2

from uw_enhance_ros.imaging.arrays import Array, bgr
from uw_enhance_ros.media.errors import MediaError

# pip's OpenCV has no H.264 encoder. FFV1 is lossless.
CODECS = {".mp4": "mp4v", ".m4v": "mp4v", ".mov": "mp4v", ".mkv": "mp4v", ".avi": "FFV1"}


def write_video(path: Path, frames: Iterable[Array], rate: float) -> None:
    """An odd side gains a pixel, as the codecs need."""
    frames = iter(frames)
    first = next(frames)
    height, width = first.shape[:2]
    codec = cv2.VideoWriter.fourcc(*CODECS[path.suffix.lower()])  # type: ignore[call-arg]
    # A plain name, since OpenCV and FFmpeg read meaning into some.
    plain = path.absolute().with_name("video" + path.suffix.lower().replace("m4v", "mp4"))
    writer = cv2.VideoWriter(str(plain), cv2.CAP_FFMPEG, codec, rate, (width + width % 2, height + height % 2))
    if not writer.isOpened():
        raise MediaError(f"OpenCV cannot write {width} x {height} at {rate:g} Hz as {path.suffix}. Try .avi.")
    count = 0
    try:
        for frame in itertools.chain([first], frames):
            frame = frame if frame.shape[:2] == (height, width) else cv2.resize(frame, (width, height))
            writer.write(cv2.copyMakeBorder(bgr(frame), 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE))
            count += 1
    finally:
        writer.release()
    with plain.open("r+b") as file:  # If one more block fits, so did the last frame.
        size = file.seek(0, 2)
        file.write(bytes(1 << 16))
        file.flush()
        file.truncate(size)
    if (stored := _stored_frames(plain)) != count:
        raise OSError(errno.ENOSPC, f"Only {stored} of {count} frames were stored; the disk may be full")
    if plain.suffix == ".mkv":
        _fix_identifiers(plain)
    plain.rename(path)


def _stored_frames(path: Path) -> int:
    capture = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG)
    capture.set(cv2.CAP_PROP_FORMAT, -1)  # Packets, not decoded
    count = sum(1 for _ in iter(capture.grab, False))
    capture.release()
    return count


def _fix_identifiers(path: Path) -> None:
    """FFmpeg draws Matroska's identifiers at random. Set them, so that each run gives the same bytes."""
    sections = {  # Info, Tracks and Tags, each with the start of the identifier in it
        b"\x15\x49\xa9\x66": b"\x73\xa4\x90",
        b"\x16\x54\xae\x6b": b"\x73\xc5\x88",
        b"\x12\x54\xc3\x67": b"\x63\xc5\x88",
    }
    with path.open("r+b") as file, contextlib.suppress(ValueError):
        head, end = bytearray(file.read(4096)), 0
        for section, field in sections.items():
            at = head.index(section, end) + 4
            while head[at] == 0x53:  # That was only its entry in the table of contents.
                at = head.index(section, at) + 4
            length = 9 - head[at].bit_length()
            start = at + length
            end = start + int.from_bytes(head[at:start], "big") - (1 << 7 * length)
            value, size = head.index(field, start, end) + 3, field[2] & 0x7F
            head[value : value + size] = (1).to_bytes(size, "big")
            if head[start : start + 2] == b"\xbf\x84":
                head[start + 2 : start + 6] = zlib.crc32(head[start + 6 : end]).to_bytes(4, "little")
        file.seek(0)
        file.write(head)
