"""`SurveyCorrector` takes one camera's frames through the steps of `survey`, live or with the later frames at hand."""

from collections.abc import Iterable
from typing import NamedTuple

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.sampling import Roi
from uw_enhance_ros.methods.survey import keyframes, lighting, render, surface
from uw_enhance_ros.methods.survey.keyframes import KeyframeSelector, View
from uw_enhance_ros.methods.survey.lighting import Lighting, LightingModel
from uw_enhance_ros.methods.survey.odometry import Position

# On video, the lighting is estimated anew after so many frames, or so far a way in frames. In between, only its mean
# follows that of the frame.
MAX_ESTIMATE_AGE = 4
MAX_ESTIMATE_DISTANCE = 0.03
# A new estimate is blended in over the way between two keyframes, but by at least this fraction in each frame.
MIN_BLEND = 0.05


class _Estimate(NamedTuple):
    view: View
    lighting: Lighting


class SurveyCorrector:
    """Corrects frames in their order, from the keyframes so far.

    `all_frames` is a second reading of the very frames that `correct` is going to get. It is consumed ahead of them, so
    that the keyframes on both sides are used. No frame is held in memory for that.
    """

    def __init__(self, roi: Roi, all_frames: Iterable[Array] | None = None) -> None:
        self._roi = roi
        self._selector = KeyframeSelector(roi)
        self._coming = None if all_frames is None else keyframes.keyframes_of(all_frames, roi)
        self._upcoming: View | None = None  # It has been read from `_coming`, and not yet added to the model.
        self._positions: dict[int, Position] = {}  # Of the keyframes that were read ahead, by their numbers
        self._model: LightingModel | None = None
        self._estimate: _Estimate | None = None  # The latest that the model made
        self._applied: _Estimate | None = None  # To the previous frame

    def correct(self, frame: Array, parameters: render.Parameters) -> Array:
        """Return a new frame of the same shape and type, which is BGR or mono, and uint8 or uint16."""
        view = self._selector.add(frame)
        if self._model is None or self._model.frame_format != view.measurement.frame_format:
            self._model, self._estimate, self._applied = LightingModel(view, self._roi), None, None
        elif self._coming is None and view.is_keyframe:
            self._model.add(view)
        self._read_ahead(self._model, view)
        if view.number in self._positions:  # The two readings may disagree a little, as only one has been filtered.
            view = view._replace(position=self._positions.pop(view.number))
            self._selector.odometer.set_position(view.position)
        current = self._lighting_of(self._model, view)
        if self._applied:
            current = _blend(self._applied.lighting, current, abs(view.position - self._applied.view.position))
        self._applied = _Estimate(view, current)
        return render.render(frame, view.measurement.thumbnail, current, self._model.stripes, parameters)

    def _read_ahead(self, model: LightingModel, view: View) -> None:
        """Fill the model's window with the keyframes after this frame, up to a change of the frame's size."""
        while self._coming is not None and model.keyframes_after(view.number) < lighting.REACH:
            self._upcoming = self._upcoming or next(self._coming, None)
            if self._upcoming is None or self._upcoming.measurement.frame_format != model.frame_format:
                return
            self._positions[self._upcoming.number] = self._upcoming.position
            if self._upcoming.number > view.number:
                model.add(self._upcoming)
            self._upcoming = None

    def _lighting_of(self, model: LightingModel, view: View) -> Lighting:
        last = self._estimate
        if (
            last is None
            or view.number - last.view.number >= MAX_ESTIMATE_AGE
            or abs(view.position - last.view.position) >= MAX_ESTIMATE_DISTANCE
        ):
            self._estimate = _Estimate(view, model.estimate(view))
            return self._estimate.lighting
        changes = view.measurement.log_light - last.view.measurement.log_light
        return last.lighting._replace(log_light=last.lighting.log_light + surface.median(changes)[:, None, None])


def _blend(previous: Lighting, current: Lighting, distance: float) -> Lighting:
    """Move from the previous frame's lighting towards this one's. The mean of the light follows at once."""
    weight = min(max(distance / keyframes.SPACING, MIN_BLEND), 1)
    lag = previous.log_light - current.log_light
    log_light = current.log_light + (1 - weight) * (lag - lag.mean((1, 2), keepdims=True))
    return Lighting(log_light, previous.contrast + weight * (current.contrast - previous.contrast))
