"""A method plus its memory of earlier frames."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cv2

from uw_enhance_ros.enhancing.glare import Glare
from uw_enhance_ros.enhancing.memory import Memory
from uw_enhance_ros.imaging import kernels
from uw_enhance_ros.imaging.arrays import Array, bgr, checked, grey, widened
from uw_enhance_ros.imaging.scene import Scene, forget_lattices
from uw_enhance_ros.imaging.steadying import AFRESH
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.parameters import ParameterError, Spec, parameter, pick, specs, suggestion


@dataclass(frozen=True)
class Common:
    """The parameters that serve every method."""

    method: str = parameter(names.DEFAULT, "The enhancement method.", choices=tuple(METHODS))
    enabled: bool = parameter(True, "False passes frames through.")
    strength: float = parameter(1.0, "Blend from the raw frame (0) to the enhanced one (1).", (0, 1))
    smoothing_time: float = parameter(
        1.0, "Seconds over which frame-wide statistics are steadied; 0 treats each frame alone.", (0, 60)
    )
    roi_x: float = parameter(0.0, "Left edge of the region that statistics come from, as a share.", (0, 0.99))
    roi_y: float = parameter(0.0, "Top edge of that region, as a share of the height.", (0, 0.99))
    roi_width: float = parameter(1.0, "Width of that region, as a share; it ends at the frame's edge.", (0.01, 1))
    roi_height: float = parameter(1.0, "Height of that region, as a share.", (0.01, 1))
    threads: int = parameter(0, "Threads for the pixel loops; 0 is as many as OpenCV uses.", (0, 64))

    @property
    def roi(self) -> tuple[float, float, float, float]:
        return self.roi_x, self.roi_y, self.roi_width, self.roi_height


def method_specs(method: str) -> Mapping[str, Spec]:
    """A method's parameters under their full names, such as `agw_dhe.alpha`."""
    return specs(METHODS[method].parameters, method + ".")


class Enhancer:
    """Enhances a sequence of frames, with frame-wide statistics steadied over time.

    Keywords are the method's parameters, without prefix, and the common ones such as `strength`
    and `smoothing_time`. One instance serves one camera, from one thread at a time.
    """

    def __init__(self, method: str = names.DEFAULT, **parameters: Any) -> None:
        specs(Common)["method"].check("method", method)
        valid = [*specs(METHODS[method].parameters), *specs(Common)]
        valid.remove("method")
        for name in parameters.keys() - set(valid):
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
        self._memory, self._glare = Memory(), (Glare(), Glare())

    def configure(self, values: Mapping[str, object]) -> None:
        """Replace all parameters by `values`, under their full names as a parameter file has them.

        Those that are missing return to their defaults; those of other methods are ignored.
        """
        common = pick(Common, values)
        parameters: object = pick(METHODS[common.method].parameters, values, common.method + ".")
        # Statistics measured under other parameters would hold the change back.
        if parameters != self._parameters or common.roi != self._common.roi:
            self.reset()
            forget_lattices()
        self._common, self._parameters = common, parameters

    def _process(self, frames: Sequence[Array], stamp: float | None) -> list[Array]:
        frames = [checked(frame) for frame in frames]
        common = self._common
        if not common.enabled or common.strength == 0:
            self.reset()
            return [frame.copy() for frame in frames]

        with kernels.threads(common.threads):
            pace, light = AFRESH, None
            if common.smoothing_time > 0:
                pace, light = self._memory.watch(frames[0], common.roi, stamp, common.smoothing_time)
            results, statistics = [], self._memory.statistics
            for camera, frame in enumerate(frames):
                scene = Scene(common.roi, statistics[camera], pace, statistics[0] if camera else None)
                result = self._apply(frame, scene)
                if light is not None:
                    render = functools.partial(self._apply, frame)
                    result = self._glare[camera].relieve(frame, result, light, common.roi, pace, render)
                results.append(result)
                statistics[camera] = scene.statistics
        return results

    def _apply(self, frame: Array, scene: Scene) -> Array:
        result = METHODS[self._common.method].apply(widened(bgr(frame)), self._parameters, scene)
        if result.shape[1] != frame.shape[1]:
            result = result[:, :1].copy()
        if frame.ndim == 2:
            result = grey(result)
        strength = self._common.strength
        return result if strength == 1 else cv2.addWeighted(result, strength, frame, 1 - strength, 0)


def enhance(frame: Array, method: str = names.DEFAULT, **parameters: Any) -> Array:
    """Enhance one image: uint8, BGR (h, w, 3) or mono (h, w). Takes the keywords of `Enhancer`."""
    return Enhancer(method, **parameters).process(frame)
