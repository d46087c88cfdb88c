"""The events on which an enhancer drops its smoothed statistics."""

import numpy as np
import pytest

from support.pictures import murky, with_bright_object
from uw_enhance_ros import Enhancer, enhance

FIRST_FRAME = murky(320, 240)
FIRST_STAMP = 10
CHANGED = with_bright_object(FIRST_FRAME)
SECOND_FRAMES = {
    "backward jump": (CHANGED, 9.0),
    "long gap": (CHANGED, 20.0),
    "change of size": (CHANGED[1:], 10.03),
    "change to mono": (CHANGED[..., 1], 10.03),
    "cut in the same water": (CHANGED[::-1, ::-1], 10.03),
    "cut to other water": (CHANGED[..., ::-1], 10.03),
}


@pytest.mark.parametrize("event", SECOND_FRAMES)
def test_a_discontinuity_resets_the_statistics(event):
    frame, stamp = SECOND_FRAMES[event]
    enhancer = Enhancer()
    enhancer.process(FIRST_FRAME, FIRST_STAMP)
    np.testing.assert_array_equal(enhancer.process(frame, stamp), enhance(frame))
