"""Measures for footage from vehicles: stability over time, scenes lit by a lamp, and the influence of overlays.

The benchmarks print them, and the tests hold the package to its targets with them. Frames are uint8 BGR of shape
(h, w, 3), a level is one step of the 255, and `rate` is the frame rate in Hz.
"""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from helpers.footage import data_path
from helpers.measures import FIRST_STAMP_S, StillEnhancer, VideoEnhancer
from helpers.trials import Frames
from uw_enhance_ros.imaging.arrays import floats, grey
from uw_enhance_ros.media.footage import open_footage

MAX_WIDTH = 640  # Pixels. Wider footage is shrunk before it is measured.
_GRID_SIZE = (32, 18)  # Columns and rows of the cells whose mean colours are followed over time
_MAX_STATIC_CHANGE = 1.5  # Levels. A cell whose input changes by less counts as static.
_MIN_STATIC_SHARE = 0.2  # Of the cells. With fewer static ones, a step from frame to frame is not judged.
_SETTLING_S = 2  # The time that an enhancer gets to recover from a cut
_MIN_LIT_LEVEL = 16  # Darker parts of a scene count as unlit.


def shrink_to_width(frame: np.ndarray) -> np.ndarray:
    """Shrinks a frame that is wider than `MAX_WIDTH`."""
    height, width = frame.shape[:2]
    scale = min(MAX_WIDTH / width, 1)
    return cv2.resize(frame, (round(scale * width), round(scale * height)), interpolation=cv2.INTER_AREA)


def clip_paths() -> list[Path]:
    return sorted(data_path("vehicle/video").iterdir())


def clip(path: Path, count: int = 900) -> tuple[list[np.ndarray], float]:
    """Returns the first `count` frames of a clip, shrunk, and their frame rate."""
    footage = open_footage(path)
    return [shrink_to_width(frame) for frame in itertools.islice(footage.frames(), count)], footage.rate


def lamp_stills() -> dict[str, np.ndarray]:
    """Returns the lamp-lit still images, shrunk, by name."""
    paths = sorted(data_path("vehicle/lamp").iterdir())
    return {path.stem: shrink_to_width(cv2.imread(str(path))) for path in paths}


def dive_stills() -> list[np.ndarray]:
    """Returns the still images of many dives, shrunk."""
    return [shrink_to_width(cv2.imread(str(path))) for path in sorted(data_path("vehicle/dives").iterdir())]


def played(enhance: VideoEnhancer, frames: Frames, rate: float) -> list[np.ndarray]:
    """Enhances the frames as a video, and returns the results."""
    return [enhance(frame, FIRST_STAMP_S + number / rate) for number, frame in enumerate(frames)]


def _cell_means(frame: np.ndarray) -> np.ndarray:
    return cv2.resize(floats(frame), _GRID_SIZE, interpolation=cv2.INTER_AREA)


def worst_jump(enhance: VideoEnhancer, frames: Frames, rate: float) -> float:
    """Returns the largest change of the output from one frame to the next where the input is static, in levels.

    A cell's change is that of its most changed channel, and a frame's is the median over its static cells.
    """
    inputs = np.array([_cell_means(frame) for frame in frames])
    outputs = np.array([_cell_means(enhance(frame, FIRST_STAMP_S + n / rate)) for n, frame in enumerate(frames)])
    input_changes = np.abs(np.diff(inputs, axis=0)).max(axis=-1)
    output_changes = np.abs(np.diff(outputs, axis=0)).max(axis=-1)
    worst = 0.0
    for input_change, output_change in zip(input_changes, output_changes, strict=True):
        static = input_change < _MAX_STATIC_CHANGE
        if static.mean() >= _MIN_STATIC_SHARE:
            worst = max(worst, float(np.median(output_change[static])))
    return worst


def after_cut(new_enhancer: Callable[[], VideoEnhancer], before: Frames, after: Frames, rate: float) -> float:
    """Returns the mean difference in levels, 2 s after a cut, from an enhancer that started at the cut."""
    count = round(_SETTLING_S * rate)
    height, width = after[0].shape[:2]
    before = [cv2.resize(frame, (width, height)) for frame in before[:count]]
    with_cut = played(new_enhancer(), [*before, *after[:count]], rate)
    without_cut = played(new_enhancer(), after[:count], rate)
    return float(np.abs(_cell_means(with_cut[-1]) - _cell_means(without_cut[-1])).mean())


def _turned_white(frame: np.ndarray, result: np.ndarray) -> np.ndarray:
    return (grey(frame) <= 230) & (grey(result) >= 250)


def _turned_black(frame: np.ndarray, result: np.ndarray) -> np.ndarray:
    return (grey(frame) >= _MIN_LIT_LEVEL) & (grey(result) <= 6)


def white_out(enhance: VideoEnhancer, enhance_alone: StillEnhancer, frames: Frames, rate: float) -> float:
    """Returns the largest part of a frame, in percent, that turns white beyond what does when it is enhanced alone."""
    results = played(enhance, frames, rate)
    return 100 * max(
        _turned_white(frame, result).mean() - _turned_white(frame, enhance_alone(frame)).mean()
        for frame, result in zip(frames, results, strict=True)
    )


class LampScores(NamedTuple):
    lost: float  # The percentage of pixels that turned black or white
    detail: float  # Local contrast in the dim parts, after over before
    spread: float  # The standard deviation of the illumination, after over before. Below 1 it has been evened out.
    speckle: float  # Colour noise in the dim parts of the result, in Lab units


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(floats(image), (0, 0), sigma)


def under_lamp(frame: np.ndarray, result: np.ndarray) -> LampScores:
    """Scores the enhancement of a lamp-lit frame.

    The illumination is the grey image under a Gaussian whose sigma is a 24th of the width. The dim parts are the darker
    half of what is lit. Local contrast is the mean absolute difference of Gaussians with sigmas of 1.5 and 5 pixels.
    """
    illumination_before = _blur(grey(frame), frame.shape[1] / 24)
    illumination_after = _blur(grey(result), frame.shape[1] / 24)
    lit = illumination_before > _MIN_LIT_LEVEL
    dim = lit & (illumination_before <= np.median(illumination_before[lit]))

    def local_contrast(image: np.ndarray) -> float:
        return cv2.absdiff(_blur(grey(image), 1.5), _blur(grey(image), 5))[dim].mean()

    chroma = cv2.cvtColor(result, cv2.COLOR_BGR2Lab)[..., 1:]
    return LampScores(
        lost=100 * (_turned_black(frame, result) | _turned_white(frame, result)).mean(),
        detail=local_contrast(result) / local_contrast(frame),
        spread=illumination_after[lit].std() / illumination_before[lit].std(),
        speckle=np.abs(chroma - _blur(chroma, 4))[dim].mean(),
    )


def under_lamps(enhance: StillEnhancer) -> LampScores:
    """Returns the worst loss over all lamp-lit stills, and the medians of the other scores."""
    all_scores = [under_lamp(frame, enhance(frame)) for frame in lamp_stills().values()]
    medians = LampScores(*np.median(all_scores, axis=0))
    return medians._replace(lost=max(scores.lost for scores in all_scores))


def steering(enhance: StillEnhancer, frame: np.ndarray, draw_overlay: Callable[[np.ndarray], None]) -> float:
    """Returns the mean number of levels by which an overlay changes the enhancement of the rest of the picture."""
    overlaid = frame.copy()
    draw_overlay(overlaid)
    uncovered = (overlaid == frame).all(axis=2)
    return float(cv2.absdiff(enhance(overlaid), enhance(frame))[uncovered].mean())
