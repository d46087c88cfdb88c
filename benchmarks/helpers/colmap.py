"""Measures how many frames of a set COLMAP's structure from motion can register, for two benchmarks."""

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import pycolmap

from helpers.footage import data_path
from helpers.measures import CLIPS, StillEnhancer
from helpers.vehicle_measures import shrink_to_width
from uw_enhance_ros.media.footage import open_footage

# The path of each set of frames, and the rows that are free of overlay text
_FRAME_SETS = {
    "survey": ("vehicle/survey", slice(None)),
    "rov": (CLIPS["rov"].path, CLIPS["rov"].rows),
    "pool": (CLIPS["pool"].path, CLIPS["pool"].rows),
}
_ONE_THREAD = {"num_threads": 1}  # With more threads, a seed does not fix the result.


class ModelScores(NamedTuple):
    images: float  # How many are registered in the largest model
    error: float  # The mean reprojection error in pixels, or NaN without a model


def reconstruct(enhance: StillEnhancer, name: str, seeds: int) -> ModelScores:
    """Reconstructs the set "survey", "rov" or "pool" with each of `seeds` random seeds, and returns the medians."""
    path, rows = _FRAME_SETS[name]
    frames = open_footage(data_path(path)).frames()
    return reconstruct_frames((shrink_to_width(enhance(frame)[rows]) for frame in frames), seeds)


def reconstruct_frames(frames: Iterable[np.ndarray], seeds: int) -> ModelScores:
    pycolmap.logging.minloglevel = 3  # Only fatal errors
    with tempfile.TemporaryDirectory() as scratch:
        images = Path(scratch, "images")
        images.mkdir()
        for number, frame in enumerate(frames):
            cv2.imwrite(str(images / f"{number:03}.png"), frame)
        features = Path(scratch, "features.db")
        pycolmap.extract_features(
            features, images, camera_mode=pycolmap.CameraMode.SINGLE, extraction_options=_ONE_THREAD
        )
        models = [_largest_model(features, images, seed) for seed in range(seeds)]
    errors = [model.error for model in models if model.images]
    return ModelScores(np.median([model.images for model in models]), np.median(errors) if errors else np.nan)


def _largest_model(features: Path, images: Path, seed: int) -> ModelScores:
    folder = features.with_name(str(seed))
    folder.mkdir()
    database = shutil.copy(features, folder)
    pycolmap.set_random_seed(seed)
    pycolmap.match_exhaustive(database, _ONE_THREAD, verification_options={"ransac": {"random_seed": seed}})
    options = {**_ONE_THREAD, "random_seed": seed, "min_model_size": 3, "extract_colors": False}
    models = pycolmap.incremental_mapping(database, images, folder, options).values()
    scores = (ModelScores(model.num_reg_images(), model.compute_mean_reprojection_error()) for model in models)
    return max(scores, default=ModelScores(0, np.nan))
