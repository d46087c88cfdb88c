"""Addresses of streams, and the stamps of a network camera's frames."""

from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uw_enhance_ros.media.network import address
from uw_enhance_ros.media.network.clock_synchronizer import ClockSynchronizer
from uw_enhance_ros.parameters import ParameterError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rtp://127.0.0.1:5600", ("rtp", "127.0.0.1", 5600)),
        ("rtp://:5600/", ("rtp", "", 5600)),
        ("rtp://@:5600", ("rtp", "", 5600)),
        (" RTP://[::1]:5600 ", ("rtp", "::1", 5600)),
        ("rtsp://camera.example/live?channel=1", ("rtsp", "camera.example", 554)),
        ("rtsp://admin:a@b/c#d@192.0.2.10:8554/live", ("rtsp", "192.0.2.10", 8554)),
        ("rtsp://192.0.2.10:8554/live@main?user=me@mail.example", ("rtsp", "192.0.2.10", 8554)),
        ("rtsp://me:secret@192.0.2.10/live?pwd=a@b", ("rtsp", "192.0.2.10", 554)),
        ("rtsp://first.last:secret@eye/live", ("rtsp", "eye", 554)),
        ("rtsp://192.0.2.10:8554/user=admin&password=a@b", ("rtsp", "192.0.2.10", 8554)),
    ],
)
def test_a_cameras_address(text, expected):
    assert address.is_address(text) and address.parse_camera_url(text)[:3] == expected


@pytest.mark.parametrize("text", ["dive.mp4", "/data/2026-01-01T12:00:00", "12:00/dive.mp4", ""])
def test_a_file_is_no_address(text):
    assert not address.is_address(text)


@pytest.mark.parametrize(
    "text", ["rtp://127.0.0.1", "rtp://a:70000", "rtp://a:x", "udp://a:5600", "rtsp:///live", "rtp:/a:1", "rtp://a:1/b"]
)
def test_a_bad_address_gets_an_example(text):
    with pytest.raises(ParameterError, match=r"such as rtp://0\.0\.0\.0:5600"):
        address.parse_camera_url(text)


def test_a_password_without_its_at_sign_is_not_quoted():
    with pytest.raises(ParameterError, match="source must be") as refusal:
        address.parse_camera_url("rtsp://me:QQ192.0.2.10/live")
    assert "QQ" not in str(refusal.value)


@pytest.mark.parametrize("text", ["", "192.0.2.1:5600", "rtp://0.0.0.0:5600", "rtp://:5600", "rtsp://192.0.2.1:5600"])
def test_a_viewer_needs_a_host_and_a_port(text):
    with pytest.raises(ParameterError, match="stream_to must be"):
        address.parse_viewer_url(text)


def test_a_stream_may_not_come_in_again():
    address.check_route("rtp://0.0.0.0:5600", "rtp://192.0.2.1:5600")
    for viewer in ("rtp://localhost:5600", "rtp://127.0.0.1:5600"):
        with pytest.raises(ParameterError, match="another port"):
            address.check_route("rtp://0.0.0.0:5600", viewer)


@given(
    st.sampled_from(
        [
            "rtsp://me:{}@eye/live",
            "rtsp://me:{}@eye:x",
            "rstp://me:{}@eye",
            "rtsp:/me:{}@eye",
            "rtsp//me:{}@eye",
            "me:{}@eye",
        ]
    ),
    st.text("@:/?#[]&= ü1", max_size=4),
)
def test_no_password_is_shown_also_in_a_mistyped_address(form, odd):
    text = form.format(password := f"QQ{odd}QQ")
    assert address.is_address(text)
    try:
        camera = address.parse_camera_url(text)
    except ParameterError as error:
        assert "QQ" not in str(error) and not form.endswith("live")
    else:
        assert "QQ" not in f"{camera!r} {camera.host}" and unquote(urlsplit(camera.url).password) == password


def test_nor_is_one_in_the_path():
    assert (
        address.redact_password("rtsp://eye/user=me&password=QQ&channel=1")
        == "rtsp://eye/user=me&password=***&channel=1"
    )


def test_stamps_are_even_though_frames_arrive_unevenly():
    stamper, own = ClockSynchronizer(), np.arange(300) / 30
    arrived = 1000 + own + np.random.RandomState(0).uniform(0, 0.03, 300)
    stamps = np.array(list(map(stamper.stamp, own, arrived)))
    assert (stamps <= arrived + 1e-9).all() and np.abs(np.diff(stamps[60:]) - 1 / 30).max() < 0.003


@pytest.mark.parametrize(("pace", "leap"), [(1.001, 0), (0.999, 0), (1, 500), (1, -47721)])
def test_stamps_stay_with_our_clock_when_the_cameras_drifts_or_leaps(pace, leap):
    stamper, arrived = ClockSynchronizer(), np.arange(6000) / 10
    stamps = np.array(list(map(stamper.stamp, pace * arrived + leap * (arrived > 300), arrived)))
    assert np.abs(stamps - arrived).max() < 0.01
