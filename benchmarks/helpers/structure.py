"""Structure from motion by COLMAP. docs/trackers.md defines the measure."""

import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import pycolmap

from helpers.measures import CLIPS, data
from helpers.vehicle_measures import Still, shrink_to_width
from uw_enhance_ros.media.footage import open_footage

# The path, and the rows without overlay text
SETS = {"survey": ("vehicle/survey", np.s_[:])} | {name: CLIPS[name][::3] for name in ("rov", "pool")}


class Model(NamedTuple):
    images: float
    error: float  # Of reprojection, in pixels; NaN without a model


def reconstruct(enhance: Still, name: str, seeds: int) -> Model:
    """The largest model, as medians over the seeds."""
    pycolmap.logging.minloglevel = 3
    path, rows = SETS[name]
    with tempfile.TemporaryDirectory() as scratch:
        (pictures := Path(scratch, "pictures")).mkdir()
        for number, frame in enumerate(open_footage(data(path)).frames()):
            cv2.imwrite(str(pictures / f"{number:03}.png"), shrink_to_width(enhance(frame)[rows]))
        features = Path(scratch, "features.db")
        options = {"num_threads": 1}  # With more, a seed does not fix the result.
        pycolmap.extract_features(
            features, pictures, camera_mode=pycolmap.CameraMode.SINGLE, extraction_options=options
        )
        models = np.array([_largest(features, pictures, seed) for seed in range(seeds)])
    errors = models[models[:, 0] > 0, 1]
    return Model(np.median(models[:, 0]), np.median(errors) if len(errors) else np.nan)


def _largest(features: Path, pictures: Path, seed: int) -> Model:
    (folder := features.with_name(str(seed))).mkdir()
    database = shutil.copy(features, folder)
    pycolmap.set_random_seed(seed)
    pycolmap.match_exhaustive(database, {"num_threads": 1}, verification_options={"ransac": {"random_seed": seed}})
    options = {"num_threads": 1, "random_seed": seed, "min_model_size": 3, "extract_colors": False}
    found = pycolmap.incremental_mapping(database, pictures, folder, options).values()
    return max(
        (Model(m.num_reg_images(), m.compute_mean_reprojection_error()) for m in found), default=Model(0, np.nan)
    )
