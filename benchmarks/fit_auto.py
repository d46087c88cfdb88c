"""Fits the model of `auto` to the UIEB and LSUI pairs, and cross-validates it with similar scenes kept in one fold.

The fit maximises the weighted mean PSNR, through the package's own colour correction, on a sample of each pair's
pixels. The printed scores are those of the whole method on whole images. --write replaces the package's model.
"""

import argparse
import functools
import itertools
import json
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy

from helpers import measures, simulated_pairs
from helpers.documented import Column, TableSpec, may_fall, may_rise
from helpers.processes import worker_pool
from helpers.report import Report
from uw_enhance_ros.imaging import sampling
from uw_enhance_ros.imaging.arrays import to_planes
from uw_enhance_ros.imaging.noise import estimate_luma_noise
from uw_enhance_ros.imaging.sampling import FULL_FRAME
from uw_enhance_ros.imaging.thumbnail import find_scene_mask, make_thumbnail
from uw_enhance_ros.methods import auto
from uw_enhance_ros.methods.auto import colour, exposure, model, render
from uw_enhance_ros.methods.auto.model import PREDICTED_COUNT, Model, Settings
from uw_enhance_ros.methods.auto.water import describe_water
from uw_enhance_ros.temporal.scene import Scene

FOLDS = 6
SAME_SCENE_LEVELS = 15  # Images whose percentiles are this close, as an RMS, stay in one fold.
# The weight of one pair of each set, and the weights for a fit without UIEB, which is for non-commercial use
PAIR_WEIGHTS = {"wide LSUI": 1.0, "narrow LSUI": 0.2, "UIEB": 3.0}
WEIGHTS_WITHOUT_UIEB = {"wide LSUI": 1.0, "narrow LSUI": 0.2, "simulated": 1.0}
SAMPLE_PIXELS = 1400  # Of each pair.
WEIGHT_PENALTY = 0.25  # The ridge penalty on the model's weights,
INTERCEPT_PENALTY = 0.001  # and on the intercept's distance from the default settings.
MIN_SQUARED_ERROR = 1e-4  # This is 40 dB. It is added to each pair's error, so that a better match earns little more.
DERIVATIVE_STEP = 0.01  # The change of a setting for the finite differences.
ITERATIONS = 12
# The logarithm makes Gauss-Newton steps fall short, so each iteration tries these lengths, with and without momentum.
STEP_LENGTHS = (0.3, 1, 2)
MOMENTA = (0, 0.7)
DEFAULT_SETTINGS = np.array(Settings())

# A cell holds PSNR in dB, SSIM, and the percentage of images that were harmed.
FIDELITY_TOLERANCES = may_fall(absolute=0.2), may_fall(absolute=0.005), may_rise(absolute=4)
FIDELITY_COLUMNS = [Column(name, *FIDELITY_TOLERANCES) for name in measures.SETS]
HELD_OUT_TABLE = TableSpec("quality.md", ["auto.evenness"], FIDELITY_COLUMNS)
TRAINING_TABLE = TableSpec(None, ["auto.evenness, on the training pairs"], FIDELITY_COLUMNS)
EVENNESS_ROWS = {"0": 0.0, "1, the default": 1.0}


class Pair:
    """A raw image and its reference, with all that does not depend on the settings already computed."""

    def __init__(self, set_name: str, raw: np.ndarray, reference: np.ndarray) -> None:
        self.set_name = set_name
        self.raw = raw
        self.reference = reference
        scene_mask = find_scene_mask(raw, FULL_FRAME)
        self._thumbnail = make_thumbnail(raw, FULL_FRAME, scene_mask)
        water = describe_water(self._thumbnail, estimate_luma_noise(raw, FULL_FRAME, scene_mask))
        self._water = water.exposed(exposure.exposure_gain(water))
        self.features = self._water.features()
        self._raw_sample = to_planes(sampling.sample(raw, pixels=SAMPLE_PIXELS))
        self._reference_sample = to_planes(sampling.sample(reference, pixels=SAMPLE_PIXELS))

    def residuals(self, settings: np.ndarray) -> np.ndarray:
        """Returns the sample's errors, scaled so that their squares add up to the mean squared error on 0..1."""
        correction = colour.correct(self._thumbnail, self._water, Settings(*settings.tolist()))
        result = render.render_colours(self._raw_sample, correction)
        return (result.clip(0, 255) - self._reference_sample).ravel() / np.float32(255 * result.size**0.5)


class Term(NamedTuple):
    """One pair's part in the loss. Its settings are DEFAULT_SETTINGS + design @ coefficients."""

    pair: Pair
    design: np.ndarray
    weight: float


@functools.cache
def all_pairs() -> list[Pair]:
    sets = {name: measures.pairs(name) for name in measures.SETS} | {"simulated": simulated_pairs.pairs()}
    return [Pair(name, raw, reference) for name, pairs in sets.items() for raw, reference in pairs]


def assign_folds() -> np.ndarray:
    """Returns the fold of each pair. Neither data set names its scenes, so images are clustered by their colours.

    The simulated pairs come last. They are never scored, and so get a fold that is never held out.
    """
    real = [pair.raw for pair in all_pairs() if pair.set_name in measures.SETS]
    percentiles = np.array([np.percentile(raw, [2, 25, 50, 75, 98], axis=(0, 1)).ravel() for raw in real])
    tree = hierarchy.linkage(percentiles / percentiles.shape[1] ** 0.5, "average")
    scenes = hierarchy.fcluster(tree, SAME_SCENE_LEVELS, "distance")
    folds = np.random.RandomState(0).permutation(scenes.max() + 1)[scenes] % FOLDS
    return np.append(folds, [-1] * simulated_pairs.COUNT)


def fit(set_weights: dict[str, float], is_training: np.ndarray) -> Model:
    """Fits a model to the chosen pairs. Its coefficients are the change of the intercept, and then the weights."""
    pairs = [pair for pair in itertools.compress(all_pairs(), is_training) if pair.set_name in set_weights]
    features = np.array([pair.features for pair in pairs])
    count = len(DEFAULT_SETTINGS)
    start = Model(features.mean(0), features.std(0), DEFAULT_SETTINGS, np.zeros((features.shape[1], PREDICTED_COUNT)))

    total_weight = np.sum([set_weights[pair.set_name] for pair in pairs])
    terms = []
    for pair in pairs:
        design = np.c_[np.eye(count), np.kron(start.standardise(pair.features), np.eye(count, PREDICTED_COUNT))]
        terms.append(Term(pair, design, set_weights[pair.set_name] / total_weight))
    penalties = np.r_[np.full(count, INTERCEPT_PENALTY), np.full(start.weights.size, WEIGHT_PENALTY)]

    coefficients = minimise_loss(terms, penalties)
    return start._replace(
        intercept=DEFAULT_SETTINGS + coefficients[:count], weights=coefficients[count:].reshape(start.weights.shape)
    )


def minimise_loss(terms: list[Term], penalties: np.ndarray) -> np.ndarray:
    """Minimises the weighted sum of each pair's log squared error, plus the ridge penalties, by Gauss-Newton."""

    def loss(coefficients: np.ndarray) -> float:
        total = 0.0
        for pair, design, weight in terms:
            residuals = pair.residuals(DEFAULT_SETTINGS + design @ coefficients)
            total += weight * np.log(residuals @ residuals + MIN_SQUARED_ERROR)
        return total + penalties @ coefficients**2

    previous = coefficients = np.zeros(len(penalties))
    for _ in range(ITERATIONS):
        step = gauss_newton_step(terms, penalties, coefficients)
        candidates = [
            coefficients - length * step + momentum * (coefficients - previous)
            for length in STEP_LENGTHS
            for momentum in MOMENTA
        ]
        previous, coefficients = coefficients, min(coefficients, *candidates, key=loss)
    return coefficients


def gauss_newton_step(terms: list[Term], penalties: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Returns the step to subtract from the coefficients. The derivatives by the settings are finite differences."""
    hessian = np.diag(penalties)
    gradient = penalties * coefficients
    for pair, design, weight in terms:
        settings = DEFAULT_SETTINGS + design @ coefficients
        residuals = pair.residuals(settings)
        steps = DERIVATIVE_STEP * np.eye(len(settings))
        jacobian = np.array([pair.residuals(settings + step) - residuals for step in steps]) / DERIVATIVE_STEP
        scale = weight / (residuals @ residuals + MIN_SQUARED_ERROR)  # From the derivative of the logarithm.
        hessian += design.T @ (scale * jacobian @ jacobian.T) @ design
        gradient += design.T @ (scale * jacobian @ residuals)
    return np.linalg.solve(hessian, gradient)


def print_scores(report: Report, spec: TableSpec, model_of_pair: list[Model]) -> None:
    """Enhances each pair with its own model, and prints the mean fidelity of each data set."""
    table = report.table(spec)
    for label, evenness in EVENNESS_ROWS.items():
        scores = {name: [] for name in measures.SETS}
        for pair, own_model in zip(all_pairs(), model_of_pair, strict=True):
            if pair.set_name in scores:
                result = auto.apply(pair.raw, auto.Parameters(evenness=evenness), Scene(), own_model)
                scores[pair.set_name].append(measures.scores(pair.raw, result, pair.reference))
        table.add_row(label, *(measures.Fidelity(*np.mean(of_set, 0)) for of_set in scores.values()))


def write_model(fitted: Model) -> None:
    """Writes fitted.json, to four decimals and with each row of a matrix on a line of its own."""
    entries = []
    for name, values in fitted._asdict().items():
        text = json.dumps(values.round(4).tolist()).replace("], [", "],\n    [")
        entries.append(f'  "{name}": {text}')
    Path(model.__file__).with_name("fitted.json").write_text("{\n" + ",\n".join(entries) + "\n}\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="fit to all pairs, and make that the package's model")
    parser.add_argument("--without-uieb", action="store_true", help="fit to simulated pairs in place of UIEB's")
    arguments = parser.parse_args()
    set_weights = WEIGHTS_WITHOUT_UIEB if arguments.without_uieb else PAIR_WEIGHTS
    measures.require_data("The model is not cross-validated")
    report = Report("Cross-validation of auto", comparable=not arguments.without_uieb)
    fold_of_pair = assign_folds()
    training_sets = [fold_of_pair != fold for fold in range(FOLDS)]
    if arguments.write:
        training_sets.append(np.ones(len(fold_of_pair), bool))
    with worker_pool() as pool:
        models = list(pool.map(functools.partial(fit, set_weights), training_sets))
    if arguments.write:
        write_model(models[-1])
    print_scores(report, HELD_OUT_TABLE, [models[fold] for fold in fold_of_pair])
    print_scores(report, TRAINING_TABLE, [model.fitted_model()] * len(fold_of_pair))
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
