"""Stratified samples of a frame, and the caches of their indices that all enhancers of a process share."""

import numpy as np
import pytest

from support.pictures import murky
from uw_enhance_ros import METHODS, Enhancer, enhance
from uw_enhance_ros.imaging import sampling
from uw_enhance_ros.imaging.sampling import FULL_FRAME


def test_a_sample_represents_every_row_and_column():
    rows, columns = np.divmod(sampling.sample_index((480, 640), FULL_FRAME, sampling.SAMPLE_PIXELS), 640)
    assert (len(np.unique(rows)), len(np.unique(columns))) == (480, 640)


def test_a_sample_stays_inside_the_region_of_interest():
    image = np.zeros((100, 200), np.uint8)
    image[20:70, 50:150] = 255
    assert sampling.sample(image, (0.25, 0.2, 0.5, 0.5), pixels=300).min() == 255


@pytest.mark.parametrize("method", METHODS)
def test_other_enhancers_do_not_clear_the_cached_indices_of_a_running_one(method):
    frame = murky(320, 240)
    Enhancer("gray_world").process(frame)
    index = sampling.cached_sample_index((240, 320), FULL_FRAME, sampling.SAMPLE_PIXELS)

    other = Enhancer(method)
    other.process(murky(160, 120))
    other.configure({"method": method, "roi_x": 0.5})
    other.process(murky(160, 120))
    other.configure({"method": "clahe", "clahe.grid": 3})
    other.reset()
    enhance(murky(160, 120), method)

    assert sampling.cached_sample_index((240, 320), FULL_FRAME, sampling.SAMPLE_PIXELS) is index
