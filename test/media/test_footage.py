"""A video, an image or a folder of images opens as a sequence of frames, or is refused with the reason."""

import cv2
import numpy as np
import pytest

from support.pictures import data
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.footage import open_footage


def test_a_folder_plays_in_natural_order_and_skips_what_is_no_image(tmp_path):
    for grey_level, name in enumerate(["Tauchgang 2.PNG", "tauchgang 10.png", "épave.bmp"]):
        path = tmp_path / name
        path.write_bytes(cv2.imencode(path.suffix.lower(), np.full((4, 4), grey_level, np.uint8))[1].tobytes())
    for name in ("notes.txt", "._Tauchgang 2.PNG", "broken.jpg"):
        (tmp_path / name).write_text("no picture")
    footage = open_footage(tmp_path)
    assert [frame[0, 0] for frame in footage.frames()] == [0, 1, 2]
    assert footage.unreadable == {tmp_path / "broken.jpg"}


def test_a_real_video_gives_its_frames_and_its_frame_rate():
    video = open_footage(data("video/reef.mp4"))
    assert round(video.rate) == 30
    assert sum(1 for _ in video.frames()) == 273


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("missing.mp4", "does not exist"),
        (".", "cannot be decoded"),  # The folder's only image is the empty one.
        ("empty.png", "cannot be decoded"),
        ("text.mp4", "not a video"),
        ("empty_folder", "holds no images"),
    ],
)
def test_unusable_footage_is_refused_with_the_reason(tmp_path, name, reason):
    if name == "text.mp4":
        pytest.importorskip("av", reason="needs PyAV")
    (tmp_path / "empty.png").touch()
    (tmp_path / "text.mp4").write_text("no video")
    (tmp_path / "empty_folder").mkdir()
    with pytest.raises(MediaError, match=reason):
        open_footage(tmp_path / name)
