"""The measures of quality, steadiness and matching. The tests hold the package to them too."""

import functools
import itertools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from uw_enhance_ros import Enhancer, metrics
from uw_enhance_ros.imaging.arrays import grey
from uw_enhance_ros.media.footage import open_footage
from uw_enhance_ros.media.simulation import seabed
from uw_enhance_ros.media.simulation.dive import Dive
from uw_enhance_ros.metrics.colour import lab
from uw_enhance_ros.metrics.features import detect, verified_matches

Process = Callable[[np.ndarray, float], np.ndarray]
SETS = {"UIEB": ["pairs/uieb", "wide_pairs/uieb"], "wide LSUI": ["wide_pairs/lsui"], "narrow LSUI": ["pairs/lsui"]}
SIDES = ("raw", "reference")
# Name: path, seconds between frames, every n-th frame, and the rows without overlay text.
CLIPS = {
    "rov": ("video/rov", 1.0, 1, np.s_[32:385]),
    "pool": ("video/pool_crawler", 1.0, 1, np.s_[30:]),
    "reef": ("video/reef.mp4", 0.5, 15, np.s_[:]),
}
# The corner patches' centres as shares of the picture, in the same order above and under water.
CHARTS = {
    "calib_1_above.png": [(0.315, 0.463), (0.685, 0.452), (0.303, 0.862), (0.695, 0.862)],
    "calib_1_under.png": [(0.31, 0.472), (0.688, 0.447), (0.312, 0.888), (0.692, 0.872)],
    "calib_2_above.jpg": [(0.543, 0.374), (0.561, 0.672), (0.664, 0.37), (0.683, 0.665)],
    "calib_2_under.jpg": [(0.703, 0.538), (0.228, 0.537), (0.72, 0.72), (0.222, 0.72)],
}


def data(name: str) -> Path:
    if not os.environ.get("UW_ENHANCE_TEST_DATA"):
        raise SystemExit("This needs real footage: set UW_ENHANCE_TEST_DATA, as docs/quality.md describes.")
    return Path(os.environ["UW_ENHANCE_TEST_DATA"]) / name


def require_data(consequence: str) -> None:
    if not os.environ.get("UW_ENHANCE_TEST_DATA"):
        print(f"{consequence}: UW_ENHANCE_TEST_DATA is unset. docs/quality.md says what it holds.")
        raise SystemExit


@functools.cache
def pairs(name: str) -> list[tuple[np.ndarray, ...]]:
    sides = [[p for folder in SETS[name] for p in sorted(data(f"{folder}/{side}").iterdir())] for side in SIDES]
    return [
        tuple(cv2.resize(cv2.imread(str(path)), (256, 256), interpolation=cv2.INTER_AREA) for path in pair)
        for pair in zip(*sides, strict=True)
    ]


class Fidelity(NamedTuple):
    psnr: float
    ssim: float
    harmed: float  # More than 1 dB further from the reference than the raw image is

    def __str__(self) -> str:
        return f"{self.psnr:.2f} / {self.ssim:.3f} / {self.harmed:.0%}"


def scores(raw: np.ndarray, result: np.ndarray, reference: np.ndarray) -> Fidelity:
    psnr = metrics.psnr(reference, result)
    return Fidelity(psnr, metrics.ssim(reference, result), psnr < metrics.psnr(reference, raw) - 1)


def fidelity(enhance: Callable[[np.ndarray], np.ndarray], name: str) -> Fidelity:
    """The means over a set of pairs."""
    return Fidelity(*np.mean([scores(raw, enhance(raw), reference) for raw, reference in pairs(name)], 0))


def plain_stretch(frame: np.ndarray) -> np.ndarray:
    low, high = np.percentile(frame, [0.5, 99.5], axis=(0, 1))
    return np.rint((frame - low) * 255 / np.maximum(high - low, 1)).clip(0, 255).astype(np.uint8)


def grey_clahe(frame: np.ndarray, _stamp: float = 0, clip: float = 2) -> np.ndarray:
    return cv2.createCLAHE(clip, (8, 8)).apply(grey(frame))


@functools.cache
def reef_360p() -> list[np.ndarray]:
    frames = open_footage(data("video/reef.mp4")).frames()
    return [cv2.resize(frame, (640, 360), interpolation=cv2.INTER_AREA) for frame in frames]


@functools.cache
def open_water(count: int = 120) -> list[np.ndarray]:
    """Noisy water without texture, which a dark body half as high as the frame crosses in 4 s."""
    random, frames = np.random.RandomState(0), []
    water = np.linspace([170, 150, 50], [110, 95, 20], 360)[:, None].repeat(640, 1).astype(np.float32)
    for x in np.linspace(820, -180, count):
        frame = cv2.ellipse(water.copy(), (int(x), 190), (170, 90), 0, 0, 360, (55, 50, 25), -1)
        frames.append((cv2.blur(frame, (5, 5)) + 2 * random.randn(360, 640, 3)).round().astype(np.uint8))
    return frames


def flicker(process: Process, frames: list[np.ndarray], rate: float = 30) -> float:
    """With the left fifth frozen: the mean absolute second difference of the left tenth's colour."""
    colours, tenth = [], frames[0].shape[1] // 10
    for number, frame in enumerate(frames):
        frame = np.hstack([frames[0][:, : 2 * tenth], frame[:, 2 * tenth :]])
        colours.append(cv2.mean(process(frame, 1 + number / rate)[:, :tenth])[:3])
    return float(np.abs(np.diff(colours, 2, axis=0)).mean())


@functools.cache
def real_clip(name: str) -> list[np.ndarray]:
    path, _, step, _ = CLIPS[name]
    return list(itertools.islice(open_footage(data(path)).frames(), 0, None, step))


def matched(frames: Iterable[np.ndarray]) -> list[np.ndarray]:
    return [verified_matches(*pair) for pair in itertools.pairwise(map(detect, frames))]


def matches(process: Process, name: str) -> float:
    """Verified matches between neighbouring frames of a real clip."""
    _, interval, _, rows = CLIPS[name]
    frames = (process(frame, 1 + n * interval)[rows] for n, frame in enumerate(real_clip(name)))
    return float(np.mean([len(found) for found in matched(frames)]))


def true_matches(process: Process, turbidity: float) -> tuple[float, float]:
    """Verified matches on the simulated dive, and those within 3 px of its known motion."""
    dive, indices = Dive(turbidity=turbidity), range(0, 24, 3)
    found = matched(process(dive.frame(i), 1 + i / 30) for i in indices)
    true = 0
    for (before, after), points in zip(itertools.pairwise(indices), found, strict=True):
        if len(points):
            motion = np.linalg.inv(dive.to_seabed(after)) @ dive.to_seabed(before)
            expected = cv2.perspectiveTransform(points[None, :, 0], motion)[0]
            true += (np.linalg.norm(expected - points[:, 1], axis=1) <= 3).sum()
    return sum(map(len, found)) / len(found), true / len(found)


def patch_centres(name: str, shape: tuple[int, ...]) -> np.ndarray:
    grid = np.float32([(x, y) for y in range(4) for x in range(6)])
    to_picture = cv2.getPerspectiveTransform(grid[[0, 5, 18, 23]], np.float32(np.multiply(CHARTS[name], shape[1::-1])))
    return cv2.perspectiveTransform(grid[None], to_picture)[0]


def patch_colours(frame: np.ndarray, centres: np.ndarray) -> np.ndarray:
    x, y = np.rint(centres).astype(int).T
    return cv2.blur(frame, (7, 7))[y, x]


def chart(number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A frame under water, its patches' centres and their true colours. Chart 0 is the simulated one."""
    if number == 0:
        return Dive().frame(0), Dive().chart(0), seabed.CHART.reshape(-1, 3)
    above, under = (name for name in CHARTS if name.startswith(f"calib_{number}"))
    truth, frame = (cv2.imread(str(data("colour_chart") / name)) for name in (above, under))
    return frame, patch_centres(under, frame.shape), patch_colours(truth, patch_centres(above, truth.shape))


def colour_error(colours: np.ndarray, truth: np.ndarray) -> float:
    """Mean CIE76 distance."""
    return float(np.linalg.norm(np.subtract(lab(colours[None]), lab(truth[None])), axis=0).mean())


def video(method: str, **parameters: object) -> Process:
    return Enhancer(method, **parameters).process
