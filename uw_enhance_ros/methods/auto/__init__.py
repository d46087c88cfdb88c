"""The default: restores colour to suit the water, and evens out the light of lamps.

All statistics are taken from a thumbnail, and the frame itself is read in one pass. The steps are, by module:

1. `water` describes the scene by its colour statistics.
2. `model`, a fitted linear model, predicts the settings of the colour correction from that description.
3. `colour` turns the settings into one `Correction` for the whole frame, which `correction` smooths over time.
4. `light` makes a map of local gains and local contrast, from the measurements of `blocks` and `lamp`.
5. `render` applies the correction and the map to each pixel.

docs/methods.md gives the reasoning. The model's numbers are fitted, and each module says where its constants come from.
"""

from dataclasses import dataclass

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.filters import bilateral
from uw_enhance_ros.imaging.noise import estimate_noise
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.imaging.thumbnail import find_scene_mask, make_thumbnail
from uw_enhance_ros.methods import shared_steps
from uw_enhance_ros.methods.auto import colour, correction, light, render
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


def apply(frame: Array, parameters: Parameters, scene: Scene, model: Model | None = None) -> Array:
    """Enhance a BGR frame. Cross-validation passes a `model` of its own in place of the one that the package ships."""
    thumbnail = make_thumbnail(frame, scene.roi, shared_steps.scene_mask(frame, scene))

    def measure() -> tuple[Water, correction.Target]:
        _, green_noise, _ = estimate_noise(frame, scene.roi, thumbnail.scene_mask).tolist()
        water = describe_water(thumbnail, green_noise)
        settings = (model or fitted_model()).predict(water.features())
        full = colour.correct(thumbnail, water, settings)
        return water, correction.Target.of(full.scaled(parameters.colour, parameters.contrast), water)

    water, target = scene.cached("water", measure)
    smoothed = correction.smooth(target, scene)

    local_map = render.NEUTRAL_MAP
    local_strength = parameters.evenness * min(parameters.contrast, 1)
    if local_strength:
        # The map must cover the whole frame, even if the statistics come from a part of it.
        is_whole = scene.roi == FULL_FRAME
        whole = thumbnail if is_whole else make_thumbnail(frame, FULL_FRAME, find_scene_mask(frame, FULL_FRAME))
        noise = scene.smoothed_number("noise", water.noise, gain=0)
        local_map = light.make_local_map(whole, smoothed, noise, local_strength, scene)

    result = render.render(frame, smoothed, local_map)
    if parameters.denoise:
        return bilateral(result, DENOISE_RADIUS, DENOISE_SIGMA_SPAN * parameters.denoise + MIN_DENOISE_SIGMA)
    return result
