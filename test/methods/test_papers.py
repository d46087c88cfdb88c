"""The five papers' methods against the reference implementations in test/oracles, and against published figures."""

import cv2
import numpy as np
import pytest

from oracles import ORACLES
from support.pictures import data, difference, murky, read
from uw_enhance_ros import enhance, metrics


def psnr_against_reference(method, frame, **parameters):
    return cv2.PSNR(enhance(frame, method, **parameters), ORACLES[method](frame, **parameters))


@pytest.mark.parametrize("method", ORACLES)
def test_a_method_agrees_with_its_reference_on_real_images(method):
    paths = [
        *sorted(data("classic").iterdir()),
        *sorted(data("unpaired").iterdir())[::3],
        *sorted(data("pairs").glob("*/raw/*"))[::5],
        *sorted(data("video").glob("*/*"))[::22],
    ]
    # A score counts as at most 60 dB, so that a perfect match does not raise the mean.
    scores = {path.name: min(psnr_against_reference(method, read(path)), 60) for path in paths}
    assert np.mean(list(scores.values())) >= 38
    assert min(scores.values()) >= 32, scores


@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        *((method, {}) for method in ORACLES),
        ("agw_dhe", {"alpha": 0.1, "radius": 3}),
        ("rghs", {"tail": 0.02, "distance": 1.0, "bilateral_radius": 3, "bilateral_sigma": 60.0, "phi": 1.6}),
        ("dehaze_cc", {"patch": 15, "floor": 0.5, "alpha": 0.95, "distance": 5.0, "equalisation": 0.4}),
        (
            "rypro",
            {"sigma": 0.9, "diffusion_steps": 5, "diffusion_k": 20.0, "clip_limit": 0.01, "grid": 4, "sharpen": 0.5},
        ),
        ("imsrcr", {"theta": 40.0, "shared_scale": 1.0, "saturation_blend": 0.0, "omega": 0.3, "epsilon": 0.2}),
    ],
)
def test_a_method_agrees_with_its_reference_on_the_simulated_dive(method, parameters):
    assert psnr_against_reference(method, murky(400, 304), **parameters) >= 38


@pytest.mark.parametrize(
    ("name", "raw_entropy", "entropy", "pcqi"),
    [("Ancuti1.png", 6.926, 7.852, 1.062), ("Fish.jpg", 6.708, 7.824, 1.164), ("Reef3.jpg", 7.061, 7.903, 1.184)],
)
def test_agw_dhe_reproduces_the_tables_of_its_paper(name, raw_entropy, entropy, pcqi):
    raw = read(data("classic") / name)
    enhanced = enhance(raw, "agw_dhe")
    assert metrics.entropy(raw) == pytest.approx(raw_entropy, abs=0.005)
    assert metrics.entropy(enhanced) == pytest.approx(entropy, abs=0.12)
    assert metrics.pcqi(raw, enhanced) == pytest.approx(pcqi, abs=0.04)


def test_dehaze_cc_leaves_no_colour_cast_as_its_paper_claims():
    assert max(metrics.colour_cast(enhance(read(path), "dehaze_cc")) for path in data("unpaired").iterdir()) < 3


def test_the_adaptive_gain_of_imsrcr_shows_in_the_default_output():
    """That gain is eq. 10 of the paper. With a `shared_scale` of 0, the mapping to the display range cancels it."""
    assert difference(enhance(murky(), "imsrcr"), enhance(murky(), "imsrcr", shared_scale=0)).mean() > 1
