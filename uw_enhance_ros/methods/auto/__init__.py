"""The default: restores colour to suit the water, and evens out the light of lamps.

All statistics are taken from a thumbnail, and the frame itself is read in one pass. The steps are, by module:

1. `water` describes the scene by its colour statistics, and `exposure` finds the gain that a dim one needs.
2. `model`, a fitted linear model, predicts the settings of the colour correction from that description.
3. `colour` turns the settings into one `Correction` for the whole frame, which `correction` smooths over time.
4. `light` makes a map of local gains and local contrast, from the measurements of `blocks` and `lamp`.
5. `render` applies the correction and the map to each pixel, after a blur if they would amplify too much noise.

docs/methods.md gives the reasoning. The model's numbers are fitted, and each module says where its constants come from.
"""

from dataclasses import dataclass

import cv2

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.filters import bilateral
from uw_enhance_ros.imaging.noise import estimate_luma_noise
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.imaging.thumbnail import find_scene_mask, make_thumbnail
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.methods.auto import colour, correction, exposure, light, render
from uw_enhance_ros.methods.auto.model import Model, fitted_model
from uw_enhance_ros.methods.auto.water import Water, describe_water
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import Scene

# The bilateral filter behind the parameter `denoise`. These were tuned by eye, on footage that is not known.
DENOISE_RADIUS = 2  # Pixels.
MIN_DENOISE_SIGMA = 1  # Levels: the filter's range sigma as `denoise` approaches 0,
DENOISE_SIGMA_SPAN = 100  # and the levels that are added to it at a `denoise` of 1.


@dataclass(frozen=True)
class Parameters:
    colour: float = parameter(1.0, "How much of the colour cast to remove.", (0, 1))
    contrast: float = parameter(1.0, "How much contrast to add; 0 keeps the camera's.", (0, 1.5))
    denoise: float = parameter(0.0, "How much noise to smooth away; above 0 it takes a second pass.", (0, 1))
    evenness: float = parameter(
        1.0, "How far to even out the light and add local contrast, where needed; 0 treats every place alike.", (0, 1)
    )
    brightness: float = parameter(0.0, "Brightens or darkens the result, in stops. White stays white.", (-3, 3))


def apply(frame: Array, parameters: Parameters, scene: Scene, model: Model | None = None) -> Array:
    """Enhance a BGR frame. Cross-validation passes a `model` of its own in place of the one that the package ships."""
    thumbnail = make_thumbnail(frame, scene.roi, shared_steps.scene_mask(frame, scene))

    def measure() -> tuple[Water, correction.Target]:
        water = describe_water(thumbnail, estimate_luma_noise(frame, scene.roi, thumbnail.scene_mask))
        exposed = water.exposed(exposure.exposure_gain(water))
        settings = (model or fitted_model()).predict(exposed.features())
        full = colour.correct(thumbnail, exposed, settings)
        return water, correction.Target.of(full.scaled(parameters.colour, parameters.contrast), water)

    water, target = scene.cached("water", measure)
    smoothed = correction.smooth(target, scene)
    noise = scene.smoothed_number("noise", water.noise, gain=0)
    relative_noise = scene.smoothed_number("relative_noise", exposure.relative_noise(water), gain=0)

    local_map = render.NEUTRAL_MAP
    local_strength = parameters.evenness * min(parameters.contrast, 1)
    if local_strength:
        # The map must cover the whole frame, even if the statistics come from a part of it.
        is_whole = scene.roi == FULL_FRAME
        whole = thumbnail if is_whole else make_thumbnail(frame, FULL_FRAME, find_scene_mask(frame, FULL_FRAME))
        local_map = light.make_local_map(whole, smoothed, noise, relative_noise, local_strength, scene)

    noise_gain = smoothed.luma_noise_gain() * light.detail_gain(local_map)
    correlation = scene.smoothed_number("noise_correlation", water.noise_correlation, gain=0)
    blur = exposure.blur_for(noise_gain * relative_noise, correlation, min(parameters.contrast, 1))
    result = render.render(frame, smoothed, local_map, blur, noise)
    if parameters.brightness:
        result = cv2.LUT(result, exposure.brightness_lut(parameters.brightness))
    if parameters.denoise:
        return bilateral(result, DENOISE_RADIUS, DENOISE_SIGMA_SPAN * parameters.denoise + MIN_DENOISE_SIGMA)
    return result
