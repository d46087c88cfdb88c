import cv2
import numpy as np
import pytest

from support.pictures import data, difference, dive, murky
from uw_enhance_ros import metrics
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.footage import open_footage
from uw_enhance_ros.media.simulation import seabed
from uw_enhance_ros.media.simulation.dive import Dive


def test_a_folder_plays_in_natural_order_past_what_is_no_image(tmp_path):
    for level, name in enumerate(["Tauchgang 2.PNG", "tauchgang 10.png", "épave.bmp"]):
        (tmp_path / name).write_bytes(cv2.imencode(name[-4:].lower(), np.full((4, 4), level, np.uint8))[1].tobytes())
    for name in ("notes.txt", "._Tauchgang 2.PNG", "broken.jpg"):
        (tmp_path / name).write_text("no picture")
    footage = open_footage(tmp_path)
    assert [frame[0, 0] for frame in footage.frames()] == [0, 1, 2]
    assert footage.unreadable == {tmp_path / "broken.jpg"}


def test_a_real_video_gives_its_frames_and_rate():
    video = open_footage(data("video/reef.mp4"))
    assert (round(video.rate), sum(1 for _ in video.frames())) == (30, 273)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("gone.mp4", "does not exist"),
        ("", "cannot be decoded"),
        ("a.png", "cannot be decoded"),
        ("a.mp4", "not a video"),
        ("empty", "holds no images"),
    ],
)
def test_unusable_footage_is_explained(tmp_path, name, reason):
    if name == "a.mp4":
        pytest.importorskip("av", reason="needs PyAV")
    (tmp_path / "a.png").touch()
    (tmp_path / "a.mp4").write_text("no video")
    (tmp_path / "empty").mkdir()
    with pytest.raises(MediaError, match=reason):
        open_footage(tmp_path / name)


def test_the_dive_is_repeatable_and_without_water_equals_its_truth():
    np.testing.assert_array_equal(Dive(160, 120).frame(7), murky(index=7))
    np.testing.assert_array_equal(Dive(160, 120, turbidity=0, noise=0).frame(7), dive().truth(7))


def test_turbidity_takes_red_and_contrast():
    truth, mild, thick = dive().truth(0), murky(), dive(turbidity=3.0).frame(0)
    assert truth[..., 2].mean() > mild[..., 2].mean() > thick[..., 2].mean()
    assert metrics.entropy(truth) > metrics.entropy(mild) > metrics.entropy(thick)


@pytest.mark.parametrize("index", range(0, 600, 75))
def test_the_chart_is_where_the_motion_says(index):
    scene = dive(640, 480)
    x, y = np.rint(scene.chart(index)).astype(int).T
    assert difference(scene.truth(index)[y, x], seabed.CHART.reshape(-1, 3)).max() <= 1
