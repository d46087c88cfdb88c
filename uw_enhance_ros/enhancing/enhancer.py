"""`Enhancer` and `enhance`, the public Python interface: a method together with its state from earlier frames.

For each frame, the prefilter removes marine snow and noise, the change detector decides how fast the statistics may
move, the method enhances the frame with those statistics, and the glare suppressor repairs what a lamp would burn out
meanwhile. A 16-bit frame is exposed and reduced to 8 bits first, unless the method works in depth. `survey` has a
memory of its own in place of the statistics.
"""

import functools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import cv2
import numpy as np

from uw_enhance_ros import kernels
from uw_enhance_ros.enhancing.settings import Common, unknown_keys
from uw_enhance_ros.imaging import depth
from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, bgr, check_frame, grey
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.methods.survey import SurveyCorrector
from uw_enhance_ros.parameters import ParameterError, pick, specs, suggestion
from uw_enhance_ros.temporal.change_detection import ChangeDetector
from uw_enhance_ros.temporal.exposure import AutoExposure
from uw_enhance_ros.temporal.glare import GlareSuppressor
from uw_enhance_ros.temporal.prefilter import Prefilter
from uw_enhance_ros.temporal.scene import Scene, Statistics
from uw_enhance_ros.temporal.smoothing import RESET

_SPLIT_LINE_WIDTH = 1 / 960  # As a fraction of the frame's width


class Enhancer:
    """Enhances a sequence of frames, with frame-wide statistics smoothed over time.

    Keywords are the method's parameters, without prefix, and the common ones such as `strength`
    and `smoothing_time`. One instance serves one camera, from one thread at a time.
    """

    def __init__(self, method: str = names.DEFAULT, **parameters: Any) -> None:
        specs(Common)["method"].check("method", method)
        valid = [*specs(METHODS[method].parameters), *specs(Common)]
        valid.remove("method")
        for name in parameters:
            if name not in valid:
                raise ParameterError(
                    f"{method} has no parameter {name!r}.{suggestion(name, valid)} Valid: {', '.join(valid)}."
                )
        self._common = pick(Common, {**parameters, "method": method})
        self._parameters: Any = pick(METHODS[method].parameters, parameters)
        self.reset()

    def process(self, frame: Array, stamp: float | None = None) -> Array:
        """Return a new, enhanced frame of the same shape and type.

        `frame` is uint8 or uint16, BGR (h, w, 3) or mono (h, w), and is left unchanged. `stamp` is in
        seconds; without one, frames are taken to come at 30 Hz.
        """
        return self._process([frame], stamp)[0]

    def process_pair(self, left: Array, right: Array, stamp: float | None = None) -> tuple[Array, Array]:
        """Enhance a stereo pair. Both frames get the left one's statistics, so that they match."""
        new_left, new_right = self._process([left, right], stamp)
        return new_left, new_right

    def reset(self) -> None:
        """Forget earlier frames."""
        self._prefilters = Prefilter(), Prefilter()  # Each camera of a pair has its own.
        self._exposure = AutoExposure()
        self._surveys: dict[int, SurveyCorrector] = {}  # By camera
        self._reset_statistics()

    def configure(self, values: Mapping[str, object]) -> None:
        """Replace all parameters by `values`, under their full names as a parameter file has them.

        Those that are missing return to their defaults; those of other methods and of the nodes are ignored. A name
        that the package does not have gets a `UserWarning` with the nearest name that it does have.
        """
        for problem in unknown_keys(values).values():
            warnings.warn(problem, stacklevel=2)
        self._configure(values)

    def _configure(self, values: Mapping[str, object]) -> None:
        common = pick(Common, values)
        parameters: object = pick(METHODS[common.method].parameters, values, common.method + ".")
        # Statistics measured under other parameters would delay the effect of the new ones.
        if parameters != self._parameters or common.roi != self._common.roi:
            self._reset_statistics()
        old = self._common
        if (common.method, common.roi, common.linear_input) != (old.method, old.roi, old.linear_input):
            self._surveys = {}  # What they have learnt does not depend on the method's own parameters.
        self._common = common
        self._parameters = parameters

    def _reset_statistics(self) -> None:
        self._change_detector = ChangeDetector()
        self._statistics: list[Statistics] = [{}, {}]
        self._glare_suppressors = GlareSuppressor(), GlareSuppressor()

    def _process(self, frames: Sequence[Array], stamp: float | None) -> list[Array]:
        frames = [check_frame(frame) for frame in frames]
        wants_depth = [self._gives_16_bits(frame) for frame in frames]
        common = self._common
        if not common.enabled or common.strength == 0:
            self.reset()
            return [depth.with_depth(frame, deep=each).copy() for frame, each in zip(frames, wants_depth, strict=True)]

        with kernels.threads(common.threads):
            sources = [self._with_display_curve(frame) for frame in frames]
            gain = 1.0
            if deep_sources := [source for source in sources if source.dtype == np.uint16]:
                gain = self._exposure.update(deep_sources[0], common.roi, stamp, common.smoothing_time)
            if common.method == names.SURVEY:
                filtered = [self._prefilter_in_depth(each, gain, camera) for camera, each in enumerate(sources)]
                results = [self._survey(camera).correct(each, self._parameters) for camera, each in enumerate(filtered)]
            elif common.method == names.NONE and all(wants_depth):
                results = [self._prefilter_in_depth(each, gain, camera).copy() for camera, each in enumerate(sources)]
            else:
                filtered = [self._prefilter(depth.to_8_bits(each, gain), camera) for camera, each in enumerate(sources)]
                results = self._apply_smoothed(filtered, stamp)
            return [
                self._blend_with_raw(depth.with_depth(result, deep=each), source, gain)
                for result, each, source in zip(results, wants_depth, sources, strict=True)
            ]

    def _gives_16_bits(self, frame: Array) -> bool:
        return frame.dtype == np.uint16

    def _with_display_curve(self, frame: Array) -> Array:
        return depth.apply_display_curve(frame) if self._common.linear_input else frame

    def _prefilter(self, frame: Array, camera: int) -> Array:
        return self._prefilters[camera].apply(frame, self._common.snow_removal, self._common.noise_reduction)

    def _prefilter_in_depth(self, frame: Array, gain: float, camera: int) -> Array:
        """The filters work on 8 bits, so a uint16 frame gets the change that they make to its exposed copy."""
        if frame.dtype == np.uint8 or not (self._common.snow_removal or self._common.noise_reduction):
            return self._prefilter(frame, camera)
        reduced = depth.to_8_bits(frame, gain)
        return depth.add_change(frame, reduced, self._prefilter(reduced, camera), gain)

    def _survey(self, camera: int) -> SurveyCorrector:
        if camera not in self._surveys or not self._common.smoothing_time:
            self._surveys[camera] = SurveyCorrector(self._common.roi)
        return self._surveys[camera]

    def _apply_smoothed(self, frames: Sequence[Array], stamp: float | None) -> list[Array]:
        """Run the method on one uint8 frame for each camera, with statistics that follow the earlier frames."""
        common = self._common
        step, brightness = RESET, None
        if common.smoothing_time > 0:
            step, brightness = self._change_detector.update(frames[0], common.roi, stamp, common.smoothing_time)
        results = []
        for camera, frame in enumerate(frames):
            shared = self._statistics[0] if camera > 0 else None
            scene = Scene(common.roi, self._statistics[camera], step, shared)
            result = self._apply(frame, scene)
            if brightness is not None:
                apply_again = functools.partial(self._apply, frame)
                result = self._glare_suppressors[camera].apply(frame, result, brightness, common.roi, step, apply_again)
            results.append(result)
            self._statistics[camera] = scene.statistics
        return results

    def _apply(self, frame: Array, scene: Scene) -> Array:
        """Run the method, which needs BGR and at least two pixels."""
        result = METHODS[self._common.method].apply(at_least_two_pixels(bgr(frame)), self._parameters, scene)
        if result.shape[1] != frame.shape[1]:  # A single pixel was doubled.
            result = result[:, :1].copy()
        return grey(result) if frame.ndim == 2 else result

    def _blend_with_raw(self, result: Array, frame: Array, gain: float) -> Array:
        """Where the method has exposed a uint16 `frame`, it gets that `gain` here too."""
        strength, split = self._common.strength, self._common.split
        if strength != 1 or split:
            deep = result.dtype == np.uint16
            is_exposed = gain > 1 and not (deep and self._common.method == names.NONE)
            frame = depth.with_depth(depth.to_8_bits(frame, gain) if is_exposed else frame, deep=deep)
        if strength != 1:
            result = cv2.addWeighted(result, strength, frame, 1 - strength, 0)
        return _split_view(frame, result, split) if split else result


def _split_view(raw: Array, enhanced: Array, fraction: float) -> Array:
    """Return a frame whose left `fraction` is raw. A white line covers the first columns of the enhanced part."""
    width = raw.shape[1]
    edge = round(fraction * width)
    view = np.hstack([raw[:, :edge], enhanced[:, edge:]])
    view[:, edge : edge + math.ceil(_SPLIT_LINE_WIDTH * width)] = np.iinfo(view.dtype).max
    return view


def enhance(frame: Array, method: str = names.DEFAULT, **parameters: Any) -> Array:
    """Enhance one image: uint8 or uint16, BGR (h, w, 3) or mono (h, w). Takes the keywords of `Enhancer`."""
    return Enhancer(method, **parameters).process(frame)
