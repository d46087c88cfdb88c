"""Measures what a method costs for each frame of a running video, for `uw-enhance compare`.

An enhancer's first frames cost up to twice as much as the later ones, because it measures every frame-wide statistic on
them. Once the scene has proved calm, it refreshes the costly ones only every 8 or 16 frames, at 30 Hz and the default
smoothing time. So the time is taken after a warm-up, and is a mean over a whole such period. It is the cost
in steady light: while the light changes, the statistics are measured more often.
"""

import time

from uw_enhance_ros.enhancing.enhancer import Enhancer
from uw_enhance_ros.imaging.arrays import Array

WARM_UP_FRAMES = 9  # The statistics are measured on frames 0, 1, 2, 4 and 8, and at their full intervals from then on.
TIMED_FRAMES = 16


def time_per_frame_ms(enhancer: Enhancer, frame: Array) -> float:
    """Feeds `frame` to the enhancer repeatedly, as a video at 30 Hz, and returns the mean time once it is warm.

    One frame stands in for the video, so that photos can be timed too. The next photo of a folder would be a cut, after
    which the enhancer starts again.
    """
    for _ in range(WARM_UP_FRAMES):
        enhancer.process(frame)
    start = time.perf_counter()
    for _ in range(TIMED_FRAMES):
        enhancer.process(frame)
    return 1000 * (time.perf_counter() - start) / TIMED_FRAMES
