"""`Enhancer` and `enhance`, the public Python interface: a method together with its state from earlier frames.

For each frame, the prefilter removes marine snow and noise, the change detector decides how fast the statistics may
move, the method enhances the frame with those statistics, and the glare suppressor repairs what a lamp would burn out
meanwhile.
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
from uw_enhance_ros.imaging.arrays import Array, at_least_two_pixels, bgr, check_frame, grey
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.parameters import ParameterError, pick, specs, suggestion
from uw_enhance_ros.temporal.change_detection import ChangeDetector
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
        self._parameters: object = pick(METHODS[method].parameters, parameters)
        self.reset()

    def process(self, frame: Array, stamp: float | None = None) -> Array:
        """Return a new, enhanced frame of the same shape.

        `frame` is uint8, BGR (h, w, 3) or mono (h, w), and is left unchanged. `stamp` is in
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
        self._common = common
        self._parameters = parameters

    def _reset_statistics(self) -> None:
        self._change_detector = ChangeDetector()
        self._statistics: list[Statistics] = [{}, {}]
        self._glare_suppressors = GlareSuppressor(), GlareSuppressor()

    def _process(self, frames: Sequence[Array], stamp: float | None) -> list[Array]:
        frames = [check_frame(frame) for frame in frames]
        common = self._common
        if not common.enabled or common.strength == 0:
            self.reset()
            return [frame.copy() for frame in frames]

        with kernels.threads(common.threads):
            filtered = [self._prefilter(frame, camera) for camera, frame in enumerate(frames)]
            step, brightness = RESET, None
            if common.smoothing_time > 0:
                step, brightness = self._change_detector.update(filtered[0], common.roi, stamp, common.smoothing_time)
            results = []
            for camera, frame in enumerate(filtered):
                shared = self._statistics[0] if camera > 0 else None
                scene = Scene(common.roi, self._statistics[camera], step, shared)
                result = self._apply(frame, scene)
                if brightness is not None:
                    apply_again = functools.partial(self._apply, frame)
                    result = self._glare_suppressors[camera].apply(
                        frame, result, brightness, common.roi, step, apply_again
                    )
                results.append(self._blend_with_raw(result, frames[camera]))
                self._statistics[camera] = scene.statistics
        return results

    def _prefilter(self, frame: Array, camera: int) -> Array:
        return self._prefilters[camera].apply(frame, self._common.snow_removal, self._common.noise_reduction)

    def _apply(self, frame: Array, scene: Scene) -> Array:
        """Run the method, which needs BGR and at least two pixels."""
        result = METHODS[self._common.method].apply(at_least_two_pixels(bgr(frame)), self._parameters, scene)
        if result.shape[1] != frame.shape[1]:  # A single pixel was doubled.
            result = result[:, :1].copy()
        return grey(result) if frame.ndim == 2 else result

    def _blend_with_raw(self, result: Array, frame: Array) -> Array:
        strength, split = self._common.strength, self._common.split
        if strength != 1:
            result = cv2.addWeighted(result, strength, frame, 1 - strength, 0)
        return _split_view(frame, result, split) if split else result


def _split_view(raw: Array, enhanced: Array, fraction: float) -> Array:
    """Return a frame whose left `fraction` is raw. A white line covers the first columns of the enhanced part."""
    width = raw.shape[1]
    edge = round(fraction * width)
    view = np.hstack([raw[:, :edge], enhanced[:, edge:]])
    view[:, edge : edge + math.ceil(_SPLIT_LINE_WIDTH * width)] = 255
    return view


def enhance(frame: Array, method: str = names.DEFAULT, **parameters: Any) -> Array:
    """Enhance one image: uint8, BGR (h, w, 3) or mono (h, w). Takes the keywords of `Enhancer`."""
    return Enhancer(method, **parameters).process(frame)
