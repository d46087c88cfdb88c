"""Measures how much of the picture's detail reaches the pilot, at stream_node's default bit rate and at `bitrate` 0.

The vehicle clips of 1080p are enhanced with `auto`, encoded as if at 30 Hz, and decoded again.
"""

import argparse
import itertools
import sys
from pathlib import Path

import cv2
import numpy as np

from helpers import measures, vehicle_measures
from helpers.documented import Column, TableSpec, may_fall
from helpers.footage import SIZES
from helpers.report import Report
from uw_enhance_ros import Enhancer
from uw_enhance_ros.enhancing.settings import Stream
from uw_enhance_ros.imaging.arrays import grey
from uw_enhance_ros.media.footage import open_footage
from uw_enhance_ros.messages.fields import Header, VideoPacket
from uw_enhance_ros.messages.video.live_decoder import LiveDecoder
from uw_enhance_ros.messages.video.live_encoder import LiveEncoder

BITRATES = (Stream().bitrate, 0)
FRAME_RATE = 30  # Hz
FRAMES = 60
SETTLING_FRAMES = 30  # The encoder's rate control has settled after these.
DETAIL_SIGMA_PX = 2  # Detail is what a Gaussian blur of this size takes away.
CROP = np.s_[500:860, 640:1280]  # Of the pictures in the contact sheet

TABLE = TableSpec(
    "speed.md",
    ["Clip", "`bitrate`"],
    [
        Column("PSNR, dB", may_fall(absolute=1)),
        Column("Detail kept", may_fall(absolute=0.05)),
        Column("Detail over the camera's", may_fall(relative=0.1)),
    ],
)


def detail(frame: np.ndarray) -> np.ndarray:
    luma = np.float32(grey(frame))
    return (luma - cv2.GaussianBlur(luma, (0, 0), DETAIL_SIGMA_PX)).ravel()


def scores(camera: np.ndarray, enhanced: np.ndarray, received: np.ndarray) -> tuple[float, float, float]:
    """The received detail is projected onto the enhanced frame's, so that the codec's blocks do not count as detail."""
    sent = detail(enhanced)
    kept = (detail(received) @ sent) / (sent @ sent)
    return cv2.PSNR(enhanced, received), kept, kept * np.linalg.norm(sent) / np.linalg.norm(detail(camera))


def measure_clip(path: Path) -> tuple[dict[int, np.ndarray], np.ndarray] | None:
    """Returns the mean scores for each bit rate, and the last frame's crops. Returns None for a smaller clip."""
    enhancer = Enhancer()
    codecs = {bitrate: (LiveEncoder(), LiveDecoder()) for bitrate in BITRATES}
    results = {bitrate: [] for bitrate in BITRATES}
    received = {}
    for number, camera in enumerate(itertools.islice(open_footage(path).frames(), FRAMES)):
        if camera.shape[1::-1] != SIZES["1080p"]:
            return None
        seconds = number / FRAME_RATE
        enhanced = enhancer.process(camera, seconds)
        for bitrate, (encoder, decoder) in codecs.items():
            if access_unit := encoder.encode(enhanced, seconds, bitrate):  # Otherwise the pilot sees the last frame.
                ((_, frame),) = decoder.decode(VideoPacket(Header(), "h264", access_unit), None)
                received[bitrate] = frame.pixels
            if number >= SETTLING_FRAMES:
                results[bitrate].append(scores(camera, enhanced, received[bitrate]))
    crops = np.hstack([picture[CROP] for picture in (camera, enhanced, *received.values())])
    return {bitrate: np.mean(rows, axis=0) for bitrate, rows in results.items()}, crops


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sheet", help="a PNG file for crops: the camera's, enhanced, and received at each bit rate")
    sheet = parser.parse_args().sheet
    measures.require_data("the stream's detail is not measured")
    report = Report("Detail at the pilot")
    table = report.table(TABLE)
    rows = []
    for path in vehicle_measures.clip_paths():
        if result := measure_clip(path):
            means, crops = result
            rows.append(crops)
            for bitrate, (psnr, kept, over_camera) in means.items():
                table.add_row(path.stem, bitrate, f"{psnr:.1f}", f"{kept:.2f}", f"{over_camera:.2f}")
            report.goal_at_least(f"Detail over the camera's in {path.stem}", means[0][-1], 1)
    if sheet:
        cv2.imwrite(sheet, np.vstack(rows))
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
