"""The time per frame that `uw-enhance compare` reports is the cost on video, and not that of a first frame.

Real times would depend on the machine's load. So the clock is replaced by one that counts function calls, of which an
enhancer makes many more on the frames on which it measures its statistics.
"""

import sys
from types import SimpleNamespace

import cv2
import pytest

from support.pictures import murky
from uw_enhance_ros import Enhancer
from uw_enhance_ros.offline.job import ignore_progress
from uw_enhance_ros.offline.report import timing
from uw_enhance_ros.offline.report.comparison import compare_methods
from uw_enhance_ros.offline.report.sampling import open_sampler


class CallClock:
    """Advances by a millisecond whenever this thread calls a function, within a `with` block."""

    def __init__(self):
        self.milliseconds = 0

    def __enter__(self):
        self._earlier_profiler = sys.getprofile()
        sys.setprofile(self._count)
        return self

    def __exit__(self, *_):
        sys.setprofile(self._earlier_profiler)

    def _count(self, _frame, event, _argument):
        if event in ("call", "c_call"):
            self.milliseconds += 1


def mean_cost_ms(enhancer, frames):
    with CallClock() as clock:
        for frame in frames:
            enhancer.process(frame)
    return clock.milliseconds / len(frames)


@pytest.mark.parametrize("method", ["auto", "slam"])
def test_the_reported_time_is_the_mean_cost_of_a_frame_in_a_running_video(tmp_path, monkeypatch, method):
    video = [murky(index=number) for number in range(64)]
    running = Enhancer(method)
    for frame in video[:32]:
        running.process(frame)
    cost_on_video = mean_cost_ms(running, video[32:])
    assert mean_cost_ms(Enhancer(method), video[:1]) > 1.3 * cost_on_video, "the clock can tell a first frame apart"

    cv2.imwrite(str(tmp_path / "in.png"), video[0])
    with open_sampler(tmp_path / "in.png", "", None, {}, tmp_path) as sampler, CallClock() as clock:
        monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: clock.milliseconds / 1000))
        comparison = compare_methods(sampler, 1, [method], {}, ignore_progress)
    assert comparison.results[method].time_ms == pytest.approx(cost_on_video, rel=0.05)
