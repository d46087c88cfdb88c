"""Runs each method on each sample, and measures the results."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from uw_enhance_ros import metrics
from uw_enhance_ros.enhancing.enhancer import Enhancer
from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, bgr, fit, floats, grey
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.metrics import summary
from uw_enhance_ros.metrics.features import detect, verified_matches
from uw_enhance_ros.offline.job import Progress
from uw_enhance_ros.offline.report.samples import Sample, Sampler
from uw_enhance_ros.parameters import Value

RAW = "raw"
HUES = 36
SHOWN = 4  # Frames that the page holds as pictures
_MATCHING_SIDE = 640


@dataclass
class Trial:
    """One method. The histograms are sums over the samples, each of which counts alike."""

    scores: dict[str, list[float]] = field(default_factory=dict)
    pictures: list[bytes] = field(default_factory=list)
    levels: Array = field(default_factory=lambda: np.zeros((3, 64)))
    hues: Array = field(default_factory=lambda: np.zeros(HUES))

    def overall(self, key: str) -> float:
        known = [value for value in self.scores.get(key, []) if not math.isnan(value)]
        return float(np.median(known) if key == "time" else np.mean(known)) if known else math.nan


@dataclass
class Comparison:
    title: str
    timed: bool  # Positions are seconds, and not the numbers of pictures.
    values: Mapping[str, Value]
    trials: dict[str, Trial]
    notes: list[str]
    size: tuple[int, ...] = ()
    labels: list[str] = field(default_factory=list)
    positions: list[float] = field(default_factory=list)
    shown: list[str] = field(default_factory=list)


def compare(
    sampler: Sampler, frames: int, methods: Sequence[str], values: Mapping[str, Value], progress: Progress
) -> Comparison:
    source = sampler.source
    trials = {name: Trial() for name in (RAW, *methods)}
    comparison = Comparison(source.title, not source.pictures, values, trials, source.notes)
    expected = min(frames, source.count)
    shown = set(np.linspace(0, expected - 1, SHOWN).round().astype(int).tolist())
    for number, sample in enumerate(sampler.samples(frames)):
        comparison.size = comparison.size or sample.frame.shape[1::-1]
        comparison.labels.append(sample.label)
        comparison.positions.append(sample.position)
        comparison.shown += [sample.label] * (number in shown)
        for name, trial in trials.items():
            result = _try(trial, sample, {**values, "method": name} if name != RAW else None)
            if number in shown:
                picture = cv2.imencode(".jpg", result, [cv2.IMWRITE_JPEG_QUALITY, 80])[1]
                trial.pictures.append(picture.tobytes())
        progress(number + 1, expected)
    if not comparison.labels:
        raise MediaError(" ".join([f"No frame of {source.title} can be used.", *source.notes]))
    return comparison


def _try(trial: Trial, sample: Sample, values: Mapping[str, Value] | None) -> Array:
    result, scores = sample.frame, {"time": math.nan, "matches": math.nan}
    pair = [] if sample.following is None else [fit(f, _MATCHING_SIDE) for f in (sample.frame, sample.following)]
    if values:
        enhancer = Enhancer()
        enhancer.configure(values)
        started = time.perf_counter()
        result = enhancer.process(result)
        scores["time"] = 1000 * (time.perf_counter() - started)
        enhancer.reset()
        pair = list(map(enhancer.process, pair))
    if pair:
        scores["matches"] = len(verified_matches(*map(detect, pair)))
    if sample.reference is not None:
        scores |= {"psnr": metrics.psnr(sample.reference, result), "ssim": metrics.ssim(sample.reference, result)}
    small = summary.reduced(result)
    scores |= _looks(summary.reduced(sample.frame), small)
    for key, value in (scores | {key: score(small) for key, score in summary.SCORES.items()}).items():
        trial.scores.setdefault(key, []).append(value)

    small = bgr(small)
    hue, saturation, _ = cv2.split(cv2.cvtColor(small, cv2.COLOR_BGR2HSV))
    trial.levels += np.array([np.bincount(small[..., c].ravel() >> 2, minlength=64) for c in range(3)]) / hue.size
    # Weighted by saturation, since the hue of a grey pixel is noise.
    trial.hues += np.bincount(hue.ravel() % 180 // (180 // HUES), saturation.ravel(), HUES) / hue.size
    return result


def _looks(raw: Array, result: Array) -> dict[str, float]:
    """The percentage that is lost to black or white; and the levels of detail and of colour noise."""
    before, after = grey(raw), grey(result)
    lost = ((before >= 16) & (after <= 6)) | ((before <= 230) & (after >= 250))
    fine, coarse = (cv2.GaussianBlur(floats(after), (0, 0), sigma) for sigma in (1, 3))
    colours = floats(bgr(result)) - after[..., None]
    speckle = np.abs(colours - cv2.blur(at_least_two_pixels(colours), (3, 3))).mean()
    return {"lost": 100 * float(lost.mean()), "detail": float(np.abs(fine - coarse).mean()), "speckle": float(speckle)}
