"""Stream URLs are parsed as users type them, and their passwords reach no message. No test here opens a socket."""

from urllib.parse import unquote, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uw_enhance_ros.media.network import address
from uw_enhance_ros.parameters import ParameterError


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rtp://127.0.0.1:5600", ("rtp", "127.0.0.1", 5600)),
        ("rtp://:5600/", ("rtp", "", 5600)),
        ("udp://@:5600", ("udp", "", 5600)),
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
def test_a_cameras_url_gives_its_scheme_host_and_port(text, expected):
    assert address.is_address(text)
    camera = address.parse_camera_url(text)
    assert (camera.scheme, camera.host, camera.port) == expected


@pytest.mark.parametrize("text", ["dive.mp4", "/data/2026-01-01T12:00:00", "12:00/dive.mp4", ""])
def test_a_files_path_is_not_taken_for_a_url(text):
    assert not address.is_address(text)


@pytest.mark.parametrize(
    "text", ["rtp://127.0.0.1", "rtp://a:70000", "rtp://a:x", "tcp://a:5600", "rtsp:///live", "rtp:/a:1", "rtp://a:1/b"]
)
def test_a_bad_url_is_refused_with_an_example(text):
    with pytest.raises(ParameterError, match=r"such as rtp://0\.0\.0\.0:5600"):
        address.parse_camera_url(text)


def test_a_url_that_lacks_the_at_sign_after_its_password_is_not_quoted():
    with pytest.raises(ParameterError, match="source must be") as refusal:
        address.parse_camera_url("rtsp://me:QQ192.0.2.10/live")
    assert "QQ" not in str(refusal.value)


@pytest.mark.parametrize("text", ["", "192.0.2.1:5600", "rtp://0.0.0.0:5600", "rtp://:5600", "rtsp://192.0.2.1:5600"])
def test_a_viewer_needs_a_host_and_a_port(text):
    with pytest.raises(ParameterError, match="stream_to must be"):
        address.parse_viewer_url(text)


def test_the_outgoing_stream_may_not_go_to_the_port_where_the_source_listens():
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
def test_a_password_is_never_shown_even_if_it_is_unescaped_or_the_url_is_mistyped(template, special_characters):
    password = f"QQ{special_characters}QQ"
    text = template.format(password)
    assert address.is_address(text)
    try:
        camera = address.parse_camera_url(text)
    except ParameterError as error:
        assert "QQ" not in str(error)
        assert not template.endswith("live")  # That URL is well formed.
    else:
        assert "QQ" not in f"{camera!r} {camera.host}"
        assert unquote(urlsplit(camera.url).password) == password


def test_a_password_in_the_path_is_redacted():
    assert (
        address.redact_password("rtsp://eye/user=me&password=QQ&channel=1")
        == "rtsp://eye/user=me&password=***&channel=1"
    )
