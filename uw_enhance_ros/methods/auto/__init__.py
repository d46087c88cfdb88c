"""The default: restores colour to suit the water, and evens out the light of lamps.

docs/methods.md gives the reasoning. `water` describes the scene, `model` picks a recipe for it,
`colour` makes one correction of that, `light` adds what differs from place to place, and `render` applies both.
"""

from dataclasses import dataclass

from uw_enhance_ros.imaging import survey
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.filters import bilateral
from uw_enhance_ros.methods.auto import colour, light, model, render, water
from uw_enhance_ros.parameters import parameter
from uw_enhance_ros.temporal.scene import WHOLE, Scene


@dataclass(frozen=True)
class Parameters:
    colour: float = parameter(1.0, "How much of the colour cast to remove.", (0, 1))
    contrast: float = parameter(1.0, "How much contrast to add; 0 keeps the camera's.", (0, 1.5))
    denoise: float = parameter(0.0, "How much noise to smooth away; above 0 it takes a second pass.", (0, 1))
    evenness: float = parameter(
        1.0, "How far to even out the light and add local contrast, where needed; 0 treats every place alike.", (0, 1)
    )


def apply(frame: Array, p: Parameters, scene: Scene, fitted: model.Model | None = None) -> Array:
    correction, local = plan(frame, p, scene, fitted or model.fitted())
    result = render.restore(frame, render.coefficients(correction), local)
    return bilateral(result, 2, 100 * p.denoise + 1) if p.denoise else result


def plan(frame: Array, p: Parameters, scene: Scene, fitted: model.Model) -> tuple[colour.Correction, Array]:
    """The correction for the whole frame, and the map of what differs from place to place."""
    seen = survey.survey(frame, scene)

    def choose() -> tuple[water.Water, colour.Aim]:
        kind = water.describe(seen, float(survey.noise_levels(frame, scene, seen.inside)[1]))
        wanted = colour.dosed(colour.correct(seen, kind, fitted.recipe(kind.features())), p.colour, p.contrast)
        return kind, colour.Aim.at(wanted, kind)

    kind, aim = scene.cached("water", choose)
    correction = colour.steadied(aim, scene)
    amount = p.evenness * min(p.contrast, 1)
    if not amount:
        return correction, render.EVERYWHERE_ALIKE
    everywhere = seen if scene.roi == WHOLE else survey.survey(frame, Scene())
    noise = scene.smoothed_number("noise", kind.noise, 0)
    return correction, light.even_out(everywhere, correction, noise, amount, scene)
