"""Fits the constants of `auto` to the UIEB and LSUI pairs, and cross-validates them.

The objective is PSNR plus SSIM, plus a little for leaving the references themselves alone. For speed
it is taken on a grid of 7 x 7 windows. The scores that are printed are the full ones.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import cv2
import numpy as np
from scipy import optimize

from common import columns, row
from measures import SETS, pairs
from uw_enhance_ros import metrics
from uw_enhance_ros.imaging import survey
from uw_enhance_ros.imaging.scene import Scene
from uw_enhance_ros.methods import auto

FOLDS = 4
SSIM_WEIGHT = {"uieb": 120, "lsui": 130}  # dB for each unit of SSIM
IDENTITY_WEIGHT = 0.05
NEUTRAL = auto.Fitted(0.5, 0.1, 1, 3, 0.2, 0.5, 0, 0.1, 0.5, 0.1, 0.1, 0.1)  # No fold starts from fitted values.
UNIT = np.array(auto.Fitted(1, 1, 2, 8, 1, 2, 0.05, 0.5, 1, 1, 1, 1))
WINDOWS = (np.linspace(2, 247, 14).astype(int)[:, None] + np.arange(7)).ravel()


class Picture:
    def __init__(self, frame: np.ndarray) -> None:
        self.frame = frame
        self.windows = frame[WINDOWS][:, WINDOWS].reshape(14, 7, 14, 7, 3).transpose(1, 3, 0, 2, 4).reshape(49, -1, 3)
        self._survey = survey.survey(frame, Scene()), float(survey.noise_levels(frame, Scene())[1])

    def enhanced(self, pixels: np.ndarray, constants: auto.Fitted) -> np.ndarray:
        return auto.restore(pixels, auto.plan(*self._survey, auto.Parameters(), Scene(), constants), auto.KNEE)


def window_ssim(a: np.ndarray, b: np.ndarray) -> float:
    a, b = a.astype(np.float32), b.astype(np.float32)
    ma, mb = a.mean(0), b.mean(0)
    a, b = a - ma, b - mb
    structure = (2 * (a * b).sum(0) / 48 + 58.5225) / ((a * a + b * b).sum(0) / 48 + 58.5225)
    return float(np.mean(structure * (2 * ma * mb + 6.5025) / (ma * ma + mb * mb + 6.5025)))


def fit(cases: list[tuple[str, Picture, Picture]]) -> auto.Fitted:
    cv2.setNumThreads(1)

    def loss(scaled: np.ndarray) -> float:
        constants, total = auto.Fitted(*(scaled * UNIT)), 0.0
        for name, raw, reference in cases:
            result, truth = raw.enhanced(raw.windows, constants), reference.windows
            total += cv2.PSNR(result, truth) + SSIM_WEIGHT[name] * window_ssim(result, truth)
            total += IDENTITY_WEIGHT * min(cv2.PSNR(reference.enhanced(truth, constants), truth), 40)
        return -total / len(cases)

    def slope(scaled: np.ndarray) -> np.ndarray:
        """Wide steps, since the output is rounded."""
        return np.array([loss(scaled + step) - loss(scaled - step) for step in 0.02 * np.eye(len(UNIT))]) / 0.04

    bounds = [(0.02, 1)] * len(UNIT)
    found = optimize.minimize(loss, NEUTRAL / UNIT, jac=slope, bounds=bounds, options={"maxfun": 25})
    return auto.Fitted(*np.round(found.x * UNIT, 3).tolist())


def report(label: str, cases: list[tuple[str, Picture, Picture]], constants: list[auto.Fitted]) -> None:
    scores = {name: [] for name in SETS}
    for (name, raw, reference), own in zip(cases, constants, strict=True):
        result = raw.enhanced(raw.frame, own)
        scores[name].append([metrics.psnr(reference.frame, result), metrics.ssim(reference.frame, result)])
    row(label, *("{:.2f} dB / {:.4f}".format(*np.mean(scores[name], 0)) for name in SETS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-folds", action="store_true", help="only fit to all pairs")
    folds = 0 if parser.parse_args().no_folds else FOLDS
    cases = [(name, Picture(raw), Picture(reference)) for name in SETS for raw, reference in pairs(name)]
    training = [[case for i, case in enumerate(cases) if i % FOLDS != fold] for fold in range(folds)]
    with ProcessPoolExecutor() as pool:
        on_all, *held_out = pool.map(fit, [cases, *training])
    print(on_all)
    columns("Constants", *SETS)
    report("shipped", cases, [auto.FITTED] * len(cases))
    report("fitted to all pairs", cases, [on_all] * len(cases))
    if folds:
        report(f"{FOLDS}-fold, held out", cases, [held_out[i % FOLDS] for i in range(len(cases))])
