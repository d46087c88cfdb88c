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


def jittered_arrivals(count, rate=30, jitter_s=0.01):
    return 1000 + np.arange(count) / rate + np.random.RandomState(0).uniform(0, jitter_s, count)


@pytest.mark.parametrize("rate", [15, 30])
@pytest.mark.parametrize("clock_speed", [0, 1 / 90, 0.8, 1.2, 2])
def test_a_clock_that_does_not_keep_time_is_replaced_by_the_smoothed_arrival_times(clock_speed, rate):
    synchronizer = ClockSynchronizer()
    arrival_times = jittered_arrivals(20 * rate, rate)
    stamps, is_wrong = [], []
    for index, arrival_time in enumerate(arrival_times):
        stamps.append(synchronizer.stamp(clock_speed * index / rate, arrival_time))
        is_wrong.append(synchronizer.is_camera_clock_wrong)
    settled = 9 * rate if clock_speed > 0.1 else 10
    assert all(is_wrong[min(settled, 4 * rate) :])
    assert np.diff(stamps).min() > 0
    assert np.diff(stamps).max() < 1.4 / rate
    assert np.diff(stamps[settled:]).std() < 0.75 * np.diff(arrival_times).std()
    assert 0 <= (arrival_times - stamps)[settled:].min() <= (arrival_times - stamps)[settled:].max() < 0.02


@pytest.mark.parametrize("clock_speed", [0.97, 1.03])
def test_a_clock_that_is_a_few_percent_off_is_followed_without_leaps(clock_speed):
    arrival_times = jittered_arrivals(3000)
    stamps = stamps_of(clock_speed * np.arange(3000) / 30, arrival_times)
    assert np.abs(np.diff(stamps) - 1 / 30).max() < 0.01
    assert (arrival_times - stamps).max() < 0.15


@pytest.mark.parametrize("fault", ["a stall", "a cut", "a burst at the start", "B frames", "heavy jitter"])
def test_a_bad_link_is_not_taken_for_a_bad_clock(fault):
    numbers = np.arange(600)
    camera_times, arrival_times = numbers / 30, jittered_arrivals(600, jitter_s=0.15 if "jitter" in fault else 0.005)
    if fault == "a stall":
        arrival_times[200:225] = arrival_times[225]
    elif fault == "a cut":
        camera_times, arrival_times = (np.delete(times, slice(200, 300)) for times in (camera_times, arrival_times))
    elif fault == "a burst at the start":
        arrival_times[:60] = arrival_times[60]
    elif fault == "B frames":
        camera_times = (numbers + np.tile([3, 0, -2, -1], 150)) / 30
    synchronizer = ClockSynchronizer()
    for camera_time, arrival_time in zip(camera_times, np.sort(arrival_times), strict=True):
        synchronizer.stamp(camera_time, arrival_time)
        assert not synchronizer.is_camera_clock_wrong
