"""The detection benchmark keeps neighbouring frames apart, and scores what its detector is taught as right."""

import numpy as np
import pytest

from helpers import labelled

BOXES = np.array([[20.0, 30, 70, 40], [250, 140, 90, 100]])
FRAME = labelled.LabelledFrame(1, np.zeros((300, 400, 3), np.uint8), BOXES, np.array([0, 1]))


def test_each_frame_is_tested_once_and_never_after_training_on_a_neighbour():
    numbers = np.cumsum(np.random.default_rng(0).integers(1, 6, 200))
    splits = [labelled.split(numbers, fold) for fold in range(labelled.FOLDS)]
    assert list(np.concatenate([test for _, test in splits])) == list(range(200))
    for training, test in splits:
        assert len(training) > 140
        assert np.abs(numbers[training, None] - numbers[test]).min() > 10


@pytest.mark.parametrize(("shift", "score"), [(0, 100), (60, 0)])
def test_the_targets_decode_to_their_boxes(shift, score):
    for module in ("timm", "pycocotools"):
        pytest.importorskip(module, reason="needs the extra detection")
    from helpers import detector

    predicted = detector.targets(BOXES + np.array([shift, 0, 0, 0]), FRAME.classes, (19, 25))
    predicted[:2] = predicted[:2].logit(eps=1e-4)
    assert detector.map50([FRAME], [detector.detect(lambda features: features, predicted)]) == pytest.approx(score)
