"""A network camera's frames get even stamps on our own clock."""

import numpy as np
import pytest

from uw_enhance_ros.media.network.clock_synchronizer import ClockSynchronizer


def stamps_of(camera_times, arrival_times):
    return np.array(list(map(ClockSynchronizer().stamp, camera_times, arrival_times)))


def test_stamps_are_even_although_frames_arrive_with_jitter():
    camera_times = np.arange(300) / 30
    arrival_times = 1000 + camera_times + np.random.RandomState(0).uniform(0, 0.03, 300)
    stamps = stamps_of(camera_times, arrival_times)
    assert (stamps <= arrival_times + 1e-9).all()
    assert np.abs(np.diff(stamps[60:]) - 1 / 30).max() < 0.003


@pytest.mark.parametrize(("clock_speed", "jump_s"), [(1.001, 0), (0.999, 0), (1, 500), (1, -47721)])
def test_stamps_stay_with_our_clock_when_the_cameras_drifts_or_jumps(clock_speed, jump_s):
    arrival_times = np.arange(6000) / 10
    camera_times = clock_speed * arrival_times + np.where(arrival_times > 300, jump_s, 0)
    assert np.abs(stamps_of(camera_times, arrival_times) - arrival_times).max() < 0.01
