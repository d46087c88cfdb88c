"""Measures of picture quality: fidelity to reference images, flicker, ORB matches and the colours of a chart.

The benchmarks print them, and the tests hold the package to its targets with them. Frames are uint8 BGR of shape
(h, w, 3), and a level is one step of the 255.
"""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import cv2
import numpy as np

from helpers.footage import data_path, has_real_footage
from uw_enhance_ros import Enhancer, metrics
from uw_enhance_ros.imaging.arrays import grey
from uw_enhance_ros.media.footage import open_footage
from uw_enhance_ros.media.simulation import seabed
from uw_enhance_ros.media.simulation.dive import Dive
from uw_enhance_ros.metrics.cielab import lab
from uw_enhance_ros.metrics.features import detect, verified_matches

StillEnhancer = Callable[[np.ndarray], np.ndarray]  # Enhances each frame on its own
VideoEnhancer = Callable[[np.ndarray, float], np.ndarray]  # Takes consecutive frames, with their stamps in seconds
FIRST_STAMP_S = 1.0  # A stamp of zero would count as no stamp.


def require_data(consequence: str) -> None:
    """Ends the program, with exit status 0, if there is no real footage to measure on."""
    if not has_real_footage():
        print(f"{consequence}: UW_ENHANCE_TEST_DATA is unset. docs/quality.md says what it holds.")
        raise SystemExit


def video(method: str, **parameters: object) -> VideoEnhancer:
    """Returns a new enhancer, which has seen no frame yet."""
    return Enhancer(method, **parameters).process


def plain_stretch(frame: np.ndarray) -> np.ndarray:
    """Stretches each channel linearly, so that its percentiles 0.5 and 99.5 become 0 and 255. It is a baseline."""
    low, high = np.percentile(frame, [0.5, 99.5], axis=(0, 1))
    return np.rint((frame - low) * 255 / np.maximum(high - low, 1)).clip(0, 255).astype(np.uint8)


def grey_clahe(frame: np.ndarray, _stamp: float = 0, clip: float = 2) -> np.ndarray:
    """Applies CLAHE with 8 x 8 tiles and the clip limit `clip` to the grey frame. It is the baseline for tracking."""
    return cv2.createCLAHE(clip, (8, 8)).apply(grey(frame))


# Fidelity to reference images

# The folders of each data set of image pairs
SETS = {"UIEB": ["pairs/uieb", "wide_pairs/uieb"], "wide LSUI": ["wide_pairs/lsui"], "narrow LSUI": ["pairs/lsui"]}
_PAIR_SIZE = (256, 256)


class Fidelity(NamedTuple):
    psnr: float  # dB
    ssim: float
    harmed: float  # The share of results whose PSNR is more than 1 dB below that of their raw image

    def __str__(self) -> str:
        return f"{self.psnr:.2f} / {self.ssim:.3f} / {self.harmed:.0%}"


@functools.cache
def pairs(name: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns the raw images of one of the `SETS`, each with its reference, resized to 256 x 256."""

    def read_images(subfolder: str) -> list[np.ndarray]:
        paths = [path for folder in SETS[name] for path in sorted(data_path(f"{folder}/{subfolder}").iterdir())]
        return [cv2.resize(cv2.imread(str(path)), _PAIR_SIZE, interpolation=cv2.INTER_AREA) for path in paths]

    return list(zip(read_images("raw"), read_images("reference"), strict=True))


def scores(raw: np.ndarray, result: np.ndarray, reference: np.ndarray) -> Fidelity:
    """Returns the fidelity of one result."""
    psnr = metrics.psnr(reference, result)
    return Fidelity(psnr, metrics.ssim(reference, result), psnr < metrics.psnr(reference, raw) - 1)


def fidelity(enhance: StillEnhancer, name: str) -> Fidelity:
    """Returns the mean fidelity over one of the `SETS`."""
    return Fidelity(*np.mean([scores(raw, enhance(raw), reference) for raw, reference in pairs(name)], axis=0))


# Flicker


@functools.cache
def reef_360p() -> list[np.ndarray]:
    frames = open_footage(data_path("video/reef.mp4")).frames()
    return [cv2.resize(frame, (640, 360), interpolation=cv2.INTER_AREA) for frame in frames]


@functools.cache
def open_water(count: int = 120) -> list[np.ndarray]:
    """Draws a 640 x 360 clip of noisy water without texture, crossed by a dark body half as high as the frame."""
    rng = np.random.RandomState(0)
    water = np.linspace([170, 150, 50], [110, 95, 20], 360)[:, None].repeat(640, axis=1).astype(np.float32)
    frames = []
    for x in np.linspace(820, -180, count):
        frame = cv2.ellipse(water.copy(), (int(x), 190), (170, 90), 0, 0, 360, (55, 50, 25), cv2.FILLED)
        frames.append((cv2.blur(frame, (5, 5)) + 2 * rng.randn(360, 640, 3)).round().astype(np.uint8))
    return frames


def flicker(enhance: VideoEnhancer, frames: list[np.ndarray], rate: float = 30) -> float:
    """Measures, in levels, how much the output flickers where the input does not change at all.

    The left fifth of the clip is frozen at its first frame. With c[n] the mean colour of the left tenth of output n,
    the result is the mean of |c[n + 1] - 2 c[n] + c[n - 1]|, so a smooth drift does not count.
    """
    tenth = frames[0].shape[1] // 10
    colours = []
    for number, frame in enumerate(frames):
        partly_frozen = np.hstack([frames[0][:, : 2 * tenth], frame[:, 2 * tenth :]])
        colours.append(cv2.mean(enhance(partly_frozen, FIRST_STAMP_S + number / rate)[:, :tenth])[:3])
    return float(np.abs(np.diff(colours, 2, axis=0)).mean())


# ORB matches


class MatchingClip(NamedTuple):
    path: str  # Within the real footage
    step: int  # Every n-th frame is used.
    interval_s: float  # Between the frames that are used
    rows: slice  # The rows that are free of overlay text


CLIPS = {
    "rov": MatchingClip("video/rov", 1, 1.0, slice(32, 385)),
    "pool": MatchingClip("video/pool_crawler", 1, 1.0, slice(30, None)),
    "reef": MatchingClip("video/reef.mp4", 15, 0.5, slice(None)),
}
_MAX_MATCH_ERROR_PX = 3  # A match is true if it lies this close to the known motion.


@functools.cache
def _matching_frames(name: str) -> list[np.ndarray]:
    clip = CLIPS[name]
    return list(itertools.islice(open_footage(data_path(clip.path)).frames(), 0, None, clip.step))


def _match_neighbours(frames: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Returns the verified matches of each two neighbouring frames, with shape (matches, 2 frames, x and y)."""
    return [verified_matches(*pair) for pair in itertools.pairwise(map(detect, frames))]


def matches(enhance: VideoEnhancer, name: str) -> float:
    """Returns the mean number of verified ORB matches between neighbouring frames of one of the `CLIPS`."""
    clip = CLIPS[name]
    frames = (
        enhance(frame, FIRST_STAMP_S + number * clip.interval_s)[clip.rows]
        for number, frame in enumerate(_matching_frames(name))
    )
    return float(np.mean([len(points) for points in _match_neighbours(frames)]))


def matches_of_pairs(enhance: StillEnhancer, frame_pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> list[int]:
    """Returns the number of verified ORB matches within each pair of frames, each of which is enhanced on its own."""
    return [len(_match_neighbours(map(enhance, pair))[0]) for pair in frame_pairs]


def true_matches(enhance: VideoEnhancer, turbidity: float) -> tuple[float, float]:
    """Returns the mean number of verified matches on the simulated dive, and of those that follow its known motion."""
    dive = Dive(turbidity=turbidity)
    indices = range(0, 24, 3)
    found = _match_neighbours(enhance(dive.frame(index), FIRST_STAMP_S + index / 30) for index in indices)
    true_count = 0
    for (before, after), points in zip(itertools.pairwise(indices), found, strict=True):
        if len(points):
            homography = np.linalg.inv(dive.to_seabed(after)) @ dive.to_seabed(before)
            expected = cv2.perspectiveTransform(points[None, :, 0], homography)[0]
            true_count += (np.linalg.norm(expected - points[:, 1], axis=1) <= _MAX_MATCH_ERROR_PX).sum()
    return sum(map(len, found)) / len(found), true_count / len(found)


# Colour charts, of 6 x 4 patches

# The centres (x, y) of the four corner patches, as shares of the photo's size, in the same order above and under water
_CHART_CORNERS = {
    "calib_1_above.png": [(0.315, 0.463), (0.685, 0.452), (0.303, 0.862), (0.695, 0.862)],
    "calib_1_under.png": [(0.31, 0.472), (0.688, 0.447), (0.312, 0.888), (0.692, 0.872)],
    "calib_2_above.jpg": [(0.543, 0.374), (0.561, 0.672), (0.664, 0.37), (0.683, 0.665)],
    "calib_2_under.jpg": [(0.703, 0.538), (0.228, 0.537), (0.72, 0.72), (0.222, 0.72)],
}


class Chart(NamedTuple):
    frame: np.ndarray  # Under water
    centres: np.ndarray  # (24, 2): x and y of each patch, in pixels
    true_colours: np.ndarray  # (24, 3): BGR out of the water


def _patch_centres(photo_name: str, shape: tuple[int, ...]) -> np.ndarray:
    grid = np.float32([(x, y) for y in range(4) for x in range(6)])
    grid_corners = grid[[0, 5, 18, 23]]
    photo_corners = np.float32(np.multiply(_CHART_CORNERS[photo_name], (shape[1], shape[0])))
    return cv2.perspectiveTransform(grid[None], cv2.getPerspectiveTransform(grid_corners, photo_corners))[0]


def patch_colours(frame: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Returns the mean BGR of the 7 x 7 pixels around each centre, with shape (patches, 3)."""
    x, y = np.rint(centres).astype(int).T
    return cv2.blur(frame, (7, 7))[y, x]


def chart(number: int) -> Chart:
    """Returns the simulated chart for 0, and a photographed one for 1 or 2."""
    if number == 0:
        return Chart(Dive().frame(0), Dive().chart(0), seabed.CHART.reshape(-1, 3))
    above_name, under_name = (name for name in _CHART_CORNERS if name.startswith(f"calib_{number}"))
    above, under = (cv2.imread(str(data_path("colour_chart") / name)) for name in (above_name, under_name))
    true_colours = patch_colours(above, _patch_centres(above_name, above.shape))
    return Chart(under, _patch_centres(under_name, under.shape), true_colours)


def colour_error(colours: np.ndarray, true_colours: np.ndarray) -> float:
    """Returns the mean CIE76 difference, the Euclidean distance in Lab, of two (patches, 3) arrays of BGR."""
    return float(np.linalg.norm(np.subtract(lab(colours[None]), lab(true_colours[None])), axis=0).mean())
