"""Fits the model of `auto` to the UIEB and LSUI pairs, and cross-validates it with scenes kept apart.

The objective is mean PSNR, through the package's own steps, on a sample of each pair's pixels.
The scores that are printed are the full ones. --write replaces the model that the package ships.
"""

import argparse
import functools
import json
from pathlib import Path

import numpy as np
from scipy.cluster import hierarchy

from helpers import measures
from helpers.common import columns, heading, row, workers
from uw_enhance_ros.imaging import survey
from uw_enhance_ros.imaging.arrays import planes
from uw_enhance_ros.methods import auto
from uw_enhance_ros.methods.auto import colour, model, render, water
from uw_enhance_ros.temporal.scene import Scene

FOLDS = 6
SAME_SCENE = 15  # Levels. Frames whose percentiles lie this near, on average, stay in one fold.
WEIGHTS = {"wide LSUI": 1.0, "UIEB": 3.0, "narrow LSUI": 0.3}  # Of one pair
RIDGE, RIDGE_ON_USUAL = 0.25, 0.003
EXACT = 1e-4  # A squared error below this, 40 dB, earns no more.
STEP, ROUNDS = 0.01, 12
START = np.array(model.Recipe())


class Pair:
    def __init__(self, name: str, raw: np.ndarray, reference: np.ndarray) -> None:
        self.name, self.raw, self.reference = name, raw, reference
        self._seen = survey.survey(raw, Scene())
        self._water = water.describe(self._seen, survey.noise_levels(raw, Scene(), self._seen.inside)[1])
        self.features = self._water.features()
        self._colours, self._truth = (planes(Scene().sample(frame, 1400)) for frame in (raw, reference))

    def errors(self, recipe: np.ndarray) -> np.ndarray:
        correction = colour.correct(self._seen, self._water, model.Recipe(*recipe.tolist()))
        result = render.shaded(self._colours, render.coefficients(correction), render.EVERYWHERE_ALIKE)
        return (result.clip(0, 255) - self._truth).ravel() / np.float32(255 * result.size**0.5)


@functools.cache
def all_pairs() -> list[Pair]:
    return [Pair(name, *pair) for name in measures.SETS for pair in measures.pairs(name)]


def folds() -> np.ndarray:
    """The fold of each pair. Neither set names its scenes, so frames are grouped by their colours."""
    looks = np.array([np.percentile(p.raw, [2, 25, 50, 75, 98], axis=(0, 1)).ravel() for p in all_pairs()])
    scenes = hierarchy.fcluster(hierarchy.linkage(looks / looks.shape[1] ** 0.5, "average"), SAME_SCENE, "distance")
    return np.random.RandomState(0).permutation(scenes.max() + 1)[scenes] % FOLDS


def fit(chosen: np.ndarray) -> model.Model:
    """Gauss-Newton on the logarithm of each pair's squared error. A recipe is linear in the model's numbers."""
    pairs = [pair for pair, wanted in zip(all_pairs(), chosen, strict=True) if wanted]
    features, size = np.array([pair.features for pair in pairs]), len(START)
    blank = model.Model(features.mean(0), features.std(0), START, np.zeros((features.shape[1], model.VARYING)))
    designs = [np.c_[np.eye(size), np.kron(blank.inputs(f), np.eye(size, model.VARYING))] for f in features]
    shares = np.array([WEIGHTS[pair.name] for pair in pairs])
    cases = list(zip(pairs, designs, shares / shares.sum(), strict=True))
    ridge = np.r_[np.full(size, RIDGE_ON_USUAL), np.full(blank.weights.size, RIDGE)]

    def loss(numbers: np.ndarray) -> float:
        errors = ((share, pair.errors(START + design @ numbers)) for pair, design, share in cases)
        return sum(share * np.log(e @ e + EXACT) for share, e in errors) + ridge @ numbers**2

    before = numbers = np.zeros(len(ridge))
    for _ in range(ROUNDS):
        curvature, slope = np.diag(ridge), ridge * numbers
        for pair, design, share in cases:
            recipe = START + design @ numbers
            errors = pair.errors(recipe)
            slopes = np.array([pair.errors(recipe + step) - errors for step in STEP * np.eye(size)]) / STEP
            weight = share / (errors @ errors + EXACT)
            curvature += design.T @ (weight * slopes @ slopes.T) @ design
            slope += design.T @ (weight * slopes @ errors)
        step = np.linalg.solve(curvature, slope)
        # The logarithm makes these steps fall short, so longer ones are tried, and going on as before.
        tries = (numbers - length * step + kept * (numbers - before) for length in (0.3, 1, 2) for kept in (0, 0.7))
        before, numbers = numbers, min(numbers, *tries, key=loss)
    return blank._replace(usual=START + numbers[:size], weights=numbers[size:].reshape(blank.weights.shape))


def report(label: str, models: list[model.Model], evenness: float) -> None:
    scores = {name: [] for name in measures.SETS}
    for pair, own in zip(all_pairs(), models, strict=True):
        result = auto.apply(pair.raw, auto.Parameters(evenness=evenness), Scene(), own)
        scores[pair.name].append(measures.scores(pair.raw, result, pair.reference))
    row(label, evenness, *(measures.Fidelity(*np.mean(each, 0)) for each in scores.values()))


def write(fitted: model.Model) -> None:
    def text(values: np.ndarray) -> str:
        return json.dumps(values.round(4).tolist()).replace("], [", "],\n    [")

    entries = ",\n".join(f'  "{name}": {text(values)}' for name, values in fitted._asdict().items())
    Path(model.__file__).with_name("fitted.json").write_text(f"{{\n{entries}\n}}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="fit to all pairs, and make that the package's model")
    arguments = parser.parse_args()
    measures.require_data("The model is not cross-validated")
    heading("Cross-validation of auto")
    fold_of = folds()
    with workers() as pool:
        fits = list(pool.map(fit, [fold_of != fold for fold in range(FOLDS + arguments.write)]))
    if arguments.write:
        write(fits[-1])
    columns("Pairs", "Evenness", *measures.SETS)
    for evenness in (0.0, 1.0):
        report("held out", [fits[fold] for fold in fold_of], evenness)
        report("fitted on", [model.fitted()] * len(fold_of), evenness)
