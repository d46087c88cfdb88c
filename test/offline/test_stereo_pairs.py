"""The left and right cameras of a bag are paired by their stamps, and share one correction."""

import numpy as np
import pytest

pytest.importorskip("rosbags", reason="needs rosbags")
pytest.importorskip("mcap", reason="needs the mcap package")

from support import recordings
from support.command import uw
from support.pictures import difference, murky
from uw_enhance_ros import Enhancer
from uw_enhance_ros.offline.stereo import LEFT, RIGHT

TOPICS = ("/left/image_raw", "/right/image_raw")


def stereo_views(number):
    """Returns a left and a right frame that overlap by half. Only the right one sees a dark region."""
    scene = murky(192, 96, number).copy()
    scene[:, 140:] //= 4
    return scene[:, :128].copy(), scene[:, 64:].copy()


def record_stereo(folder, topics=TOPICS, right_delay_ns=10**6, missing=()):
    """Writes a bag of eight pairs, without the frames that `missing` names as (side, number)."""
    rows = [
        recordings.image_row(topics[side], frame, recordings.stamp(number) + side * right_delay_ns)
        for number in range(8)
        for side, frame in enumerate(stereo_views(number))
        if (side, number) not in missing
    ]
    return recordings.record(folder / "in", rows)


def enhance_stereo(bag, *flags, topics=TOPICS):
    """Returns the command's result, the enhanced left frames and the enhanced right frames."""
    output = bag.parent / "out"
    result = uw("run", bag, output, "--replace", "--force", *flags)
    rows = recordings.read(output)
    lefts, rights = ([recordings.pixels(row) for row in recordings.on(rows, topic)] for topic in topics)
    return result, lefts, rights


@pytest.mark.parametrize("topics", [TOPICS, ("/cam_left", "/cam_right"), ("/camLeft/i", "/camRight/i")])
def test_topics_that_differ_in_left_and_right_are_enhanced_as_pairs(tmp_path, topics):
    result, lefts, rights = enhance_stereo(record_stereo(tmp_path, topics), topics=topics)
    assert "as stereo: 8 pairs" in result.out and not result.err
    enhancer = Enhancer()
    expected = [enhancer.process_pair(*stereo_views(number), recordings.stamp(number) / 1e9) for number in range(8)]
    np.testing.assert_array_equal(list(zip(lefts, rights, strict=True)), expected)


def test_a_frame_without_a_partner_is_enhanced_like_the_pairs_around_it(tmp_path):
    bag = record_stereo(tmp_path, missing={(LEFT, 3), (RIGHT, 5)})
    result, lefts, rights = enhance_stereo(bag, "--method", "icm")
    assert "6 pairs" in result.out and "2 frames had no partner" in result.out
    assert len(lefts) == len(rights) == 7
    _, _, separate_rights = enhance_stereo(bag, "--method", "icm", "--no-stereo")
    assert abs(rights[3].mean() - rights[2].mean()) < 2
    assert abs(rights[3].mean() - separate_rights[3].mean()) > 2


def test_stamps_that_are_too_far_apart_get_advice_that_works(tmp_path):
    bag = record_stereo(tmp_path, right_delay_ns=15 * 10**6)
    result, _, _ = enhance_stereo(bag)
    assert "stamp_tolerance=0.02" in result.err
    result, lefts, rights = enhance_stereo(bag, "--set", "stamp_tolerance=0.02", "--method", "icm")
    assert not result.err
    assert difference(lefts[4][:, 64:], rights[4][:, :64]).max() == 0
