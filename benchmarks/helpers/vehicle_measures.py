"""The measures of steadiness, lamp-lit scenes and overlays. docs/quality.md defines them, and tests use them too."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from helpers.measures import Process, data
from helpers.trials import Frames
from uw_enhance_ros.imaging.arrays import floats, grey
from uw_enhance_ros.media.footage import open_footage

Still = Callable[[np.ndarray], np.ndarray]


def shrink_to_width(frame: np.ndarray) -> np.ndarray:
    """At most 640 pixels wide."""
    share = min(640 / frame.shape[1], 1)
    return cv2.resize(frame, [round(share * side) for side in frame.shape[1::-1]], interpolation=cv2.INTER_AREA)


def clip_paths() -> list[Path]:
    return sorted(data("vehicle/video").iterdir())


def clip(path: Path, count: int = 900) -> tuple[list[np.ndarray], float]:
    """Its first frames, and their rate."""
    footage = open_footage(path)
    return [shrink_to_width(frame) for frame in itertools.islice(footage.frames(), count)], footage.rate


def lamp_stills() -> dict[str, np.ndarray]:
    return {path.stem: shrink_to_width(cv2.imread(str(path))) for path in sorted(data("vehicle/lamp").iterdir())}


def played(process: Process, frames: Frames, rate: float, start: float = 1.0) -> list[np.ndarray]:
    return [process(frame, start + n / rate) for n, frame in enumerate(frames)]


def _grid(frame: np.ndarray) -> np.ndarray:
    return cv2.resize(floats(frame), (32, 18), interpolation=cv2.INTER_AREA)


def worst_jump(process: Process, frames: Frames, rate: float) -> float:
    """The most that the output moves from one frame to the next where the input holds still."""
    worst = 0.0
    grids = ((_grid(frame), _grid(process(frame, 1 + n / rate))) for n, frame in enumerate(frames))
    for before, after in itertools.pairwise(grids):
        moved_in, moved_out = np.abs(np.subtract(after, before)).max(-1)
        still = moved_out[moved_in < 1.5]
        if 5 * still.size >= moved_in.size:
            worst = max(worst, float(np.median(still)))
    return worst


def after_cut(make: Callable[[], Process], before: Frames, after: Frames, rate: float) -> float:
    """Levels between an enhancer 2 s after a cut and one that began at the cut."""
    count = round(2 * rate)
    before = [cv2.resize(frame, after[0].shape[1::-1]) for frame in before[:count]]
    cut, fresh = played(make(), [*before, *after[:count]], rate), played(make(), after[:count], rate)
    return float(np.abs(_grid(cut[-1]) - _grid(fresh[-1])).mean())


def _whitened(frame: np.ndarray, result: np.ndarray) -> np.ndarray:
    return (grey(frame) <= 230) & (grey(result) >= 250)


def white_out(process: Process, alone: Still, frames: Frames, rate: float) -> float:
    """The most of a frame, in percent, that turns white beyond what does in the frame enhanced alone."""
    results = played(process, frames, rate)
    return 100 * max(
        _whitened(frame, result).mean() - _whitened(frame, alone(frame)).mean()
        for frame, result in zip(frames, results, strict=True)
    )


class Lamp(NamedTuple):
    lost: float
    detail: float
    spread: float
    speckle: float


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(floats(image), (0, 0), sigma)


def under_lamp(frame: np.ndarray, result: np.ndarray) -> Lamp:
    tones = grey(frame), grey(result)
    light, new_light = (_blur(image, frame.shape[1] / 24) for image in tones)
    lit = light > 16
    dim = lit & (light <= np.median(light[lit]))
    detail, new_detail = (cv2.absdiff(_blur(image, 1.5), _blur(image, 5))[dim].mean() for image in tones)
    blackened = (tones[0] >= 16) & (tones[1] <= 6)
    colour = cv2.cvtColor(result, cv2.COLOR_BGR2Lab)[..., 1:]
    return Lamp(
        100 * (blackened | _whitened(frame, result)).mean(),
        new_detail / detail,
        new_light[lit].std() / light[lit].std(),
        np.abs(colour - _blur(colour, 4))[dim].mean(),
    )


def under_lamps(enhance: Still) -> Lamp:
    """Over the lamp-lit stills: the worst loss, and the median of the rest."""
    each = np.array([under_lamp(frame, enhance(frame)) for frame in lamp_stills().values()])
    return Lamp(each[:, 0].max(), *np.median(each[:, 1:], 0))


def steering(enhance: Still, frame: np.ndarray, overlay: Callable[[np.ndarray], None]) -> float:
    """Levels by which an overlay changes the rest of the picture."""
    overlaid = frame.copy()
    overlay(overlaid)
    return float(cv2.absdiff(enhance(overlaid), enhance(frame))[(overlaid == frame).all(2)].mean())
