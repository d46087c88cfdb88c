"""For mosaics and 3D models of a seabed: takes out the lamp's pattern and the water, so that overlapping frames agree.

Each channel of a frame is modelled as

    frame = light * (1 - backscatter fraction) * reflectance + light * backscatter fraction

where `light` is what the usual seabed would give at each place in the frame, and the reflectance is 1 for that seabed.
Both unknowns are smooth maps. The model acts on the pixel values as they are, since a product stays a product under a
camera's gamma, and a sum stays nearly a sum. The steps are, by module:

1. `measurement` reduces a frame to a thumbnail and to coarse blocks.
2. `odometry` finds how far the seabed has moved, and `keyframes` picks the frames that show a new part of it.
3. `lighting` learns the two maps from a window of keyframes, with `surface` for the part that each frame has for itself
   and `backscatter` for the fraction.
4. `render` solves the model for the reflectance at each pixel.

`corrector` joins these for a sequence. docs/methods.md gives the reasoning and the sources.
"""

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.methods.survey.corrector import SurveyCorrector
from uw_enhance_ros.methods.survey.render import Parameters
from uw_enhance_ros.temporal.scene import Scene

__all__ = ["Parameters", "SurveyCorrector", "apply"]


def apply(frame: Array, parameters: Parameters, scene: Scene) -> Array:
    """Correct a single frame. A sequence needs a `SurveyCorrector`."""
    return SurveyCorrector(scene.roi).correct(frame, parameters)
