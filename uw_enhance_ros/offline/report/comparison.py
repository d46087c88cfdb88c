"""Runs each method on each sample of a recording, and collects all that the report of `uw-enhance compare` shows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import cv2
import numpy as np

from uw_enhance_ros.enhancing.enhancer import Enhancer
from uw_enhance_ros.imaging.arrays import Array, fit
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.metrics import summary
from uw_enhance_ros.metrics.features import detect, verified_matches
from uw_enhance_ros.offline.job import ProgressCallback
from uw_enhance_ros.offline.report import scores
from uw_enhance_ros.offline.report.sampling import Sample, Sampler
from uw_enhance_ros.offline.report.scores import Score
from uw_enhance_ros.offline.report.timing import time_per_frame_ms
from uw_enhance_ros.parameters import Value

RAW = "raw"  # The name under which the unenhanced frames stand among the methods
_PREVIEW_COUNT = 4  # Samples that the page holds as pictures
_PREVIEW_JPEG_QUALITY = 80
_MATCHING_SIDE = 640  # Pixels. Features are matched at the size that a tracker would use.


@dataclass
class MethodResult:
    """What was measured of one method, or of the raw frames."""

    scores: dict[Score, list[float]] = field(default_factory=dict)  # One value for each sample, or NaN for none
    time_ms: float = math.nan  # For each frame of a running video. The raw frames have none.
    previews: list[bytes] = field(default_factory=list)  # JPEG
    # The histograms are sums over the samples, each of which has the same weight.
    level_histogram: Array = field(default_factory=lambda: np.zeros((3, scores.LEVEL_BINS)))
    hue_histogram: Array = field(default_factory=lambda: np.zeros(scores.HUE_BINS))

    def mean(self, score: Score) -> float:
        """Returns the mean over the samples that have this score, or NaN if none has."""
        known = [value for value in self.scores.get(score, []) if not math.isnan(value)]
        return float(np.mean(known)) if known else math.nan


@dataclass
class Comparison:
    title: str
    parameters: Mapping[str, Value]  # Those that the user gave
    results: dict[str, MethodResult]  # By method, with RAW first
    positions: list[float]  # Of the samples, in seconds or as the numbers of photos
    positions_are_seconds: bool
    preview_labels: list[str]
    size: tuple[int, int]  # The width and the height at which the methods were timed
    warnings: list[str]


def compare_methods(
    sampler: Sampler,
    sample_count: int,
    methods: Sequence[str],
    parameters: Mapping[str, Value],
    progress: ProgressCallback,
) -> Comparison:
    """Tries the methods on up to `sample_count` samples. Raises MediaError if no frame can be decoded."""
    source = sampler.source
    results = {name: MethodResult() for name in (RAW, *methods)}
    expected_count = min(sample_count, source.frame_count)
    preview_numbers = set(np.linspace(0, expected_count - 1, _PREVIEW_COUNT).round().astype(int).tolist())
    positions = []
    preview_labels = []
    timing_frame = None
    for number, sample in enumerate(sampler.samples(sample_count)):
        positions.append(sample.position)
        with_preview = number in preview_numbers
        if with_preview:
            preview_labels.append(sample.label)
        if number <= expected_count // 2:  # The middle of a dive is more typical than its start, on deck.
            timing_frame = sample.frame
        for name, result in results.items():
            enhancer = None if name == RAW else _new_enhancer(name, parameters)
            _add_sample(result, sample, enhancer, with_preview=with_preview)
        progress(number + 1, expected_count)
    if timing_frame is None:
        raise MediaError(" ".join([f"No frame of {source.title} can be used.", *source.warnings]))

    for name in methods:
        results[name].time_ms = time_per_frame_ms(_new_enhancer(name, parameters), timing_frame)
    return Comparison(
        title=source.title,
        parameters=parameters,
        results=results,
        positions=positions,
        positions_are_seconds=not source.photos,
        preview_labels=preview_labels,
        size=(timing_frame.shape[1], timing_frame.shape[0]),
        warnings=source.warnings,
    )


def _new_enhancer(method: str, parameters: Mapping[str, Value]) -> Enhancer:
    enhancer = Enhancer()
    enhancer.configure({**parameters, "method": method})
    return enhancer


def _add_sample(result: MethodResult, sample: Sample, enhancer: Enhancer | None, *, with_preview: bool) -> None:
    """Enhances a sample, or leaves it raw if there is no enhancer, and adds its measurements to `result`."""
    frame = enhancer.process(sample.frame) if enhancer else sample.frame
    small_frame = summary.reduced(frame)
    measured = scores.no_reference_scores(summary.reduced(sample.frame), small_frame)
    measured[Score.MATCHES] = _count_matches(sample, enhancer)
    if sample.reference is not None:
        measured.update(scores.reference_scores(sample.reference, frame))
    for score, value in measured.items():
        result.scores.setdefault(score, []).append(value)
    result.level_histogram += scores.level_histogram(small_frame)
    result.hue_histogram += scores.hue_histogram(small_frame)
    if with_preview:
        _, jpeg = cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, _PREVIEW_JPEG_QUALITY])
        result.previews.append(jpeg.tobytes())


def _count_matches(sample: Sample, enhancer: Enhancer | None) -> float:
    """Returns the verified ORB matches between a sample and its next frame, enhanced as a video; or NaN without one."""
    if sample.next_frame is None:
        return math.nan
    pair = [fit(frame, _MATCHING_SIDE) for frame in (sample.frame, sample.next_frame)]
    if enhancer:
        enhancer.reset()
        pair = [enhancer.process(frame) for frame in pair]
    return len(verified_matches(detect(pair[0]), detect(pair[1])))
