"""`uw-enhance run` from a bag to a video."""

import numpy as np
import pytest

for module in ("av", "mcap", "rosbags"):
    pytest.importorskip(module, reason=f"needs {module}")

from support import ffmpeg, recordings
from support.command import NO_ENHANCEMENT, refused, uw
from support.pictures import difference

FRAME_TIMES_S = [0, 0.1, 0.15, 0.4, 20.4, 20.5]  # They are uneven, and have a long dropout.
TRUE_NS = [recordings.START + round(seconds * 1e9) for seconds in FRAME_TIMES_S]
# The header stamps and the times of recording, of which one or the other is right
CLOCKS = {
    "true stamps, recorded with jitter": (TRUE_NS, [ns + index % 2 * 20_000_000 for index, ns in enumerate(TRUE_NS)]),
    "stamps of zero": ([0] * 6, TRUE_NS),
    "a clock that is set midway": ([ns - recordings.START for ns in TRUE_NS[:3]] + TRUE_NS[3:], TRUE_NS),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_video_has_the_true_times_of_the_frames_and_the_date_of_the_bag(tmp_path, clock):
    frames = ffmpeg.dive(6)
    rows = [
        recordings.image_row("/cam", frame, stamp_ns)._replace(time=recorded_ns)
        for frame, stamp_ns, recorded_ns in zip(frames, *CLOCKS[clock], strict=True)
    ]
    output = tmp_path / "clip.mp4"
    uw("run", recordings.record(tmp_path / "in", rows), output, *NO_ENHANCEMENT, "--crf", 8)
    np.testing.assert_allclose(ffmpeg.times(output), FRAME_TIMES_S, atol=0.001)
    assert difference(ffmpeg.frames(output), frames).mean() < 3
    assert ffmpeg.probe(output)["format"]["tags"]["creation_time"].startswith("2023-11-14T22:13:20")


def test_replace_is_refused_for_a_video(tmp_path):
    source = recordings.record(tmp_path / "in", recordings.dive(1))
    assert "--replace is for a bag" in refused("run", source, tmp_path / "clip.mp4", "--replace")
