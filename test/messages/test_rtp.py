"""Our RTP against GStreamer's, and under what a network does to datagrams."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers.datagrams import BLUEOS, packed, unpacked
from support import ffmpeg, gstreamer
from support.pictures import difference
from uw_enhance_ros.media.network.jitter_buffer import JitterBuffer
from uw_enhance_ros.messages.fields import Header, VideoPacket
from uw_enhance_ros.messages.video import rtp

FRAMES = [rtp.START_CODE + b"\x41" + bytes([number + 1]) * 3000 for number in range(6)]  # Three datagrams each


def datagrams_of(frames):
    packer = rtp.Packetizer()
    return [datagram for number, frame in enumerate(frames) for datagram in packer.packetize(frame, number / 30)]


def assembled(datagrams):
    """The units, and the count of lost datagrams. They come half a millisecond apart."""
    parsed = list(filter(None, map(rtp.parse, datagrams)))
    sequence, units = JitterBuffer(parsed[0]), []
    for number, datagram in enumerate(parsed):
        sequence.add(datagram, number / 2000)
        units += sequence.pop_access_units(number / 2000)
    return [*units, *sequence.pop_access_units(1e6)], sequence.packets_lost


@pytest.mark.parametrize(
    "payloader",
    [
        BLUEOS,
        "rtph264pay config-interval=1 aggregate-mode=none mtu=200 pt=111",
        "rtph264pay config-interval=-1 aggregate-mode=max-stap seqnum-offset=65530 timestamp-offset=4294960000",
    ],
)
def test_what_gstreamer_packs_gives_the_same_pictures(tmp_path, payloader):
    film = ffmpeg.film(tmp_path / "camera.mp4", *ffmpeg.X264, "-bf", "0", "-g", "8", "-slices", "3", "-crf", "12")
    gstreamer.require()
    units, lost = assembled(packed(film, payloader))
    assert len(units) == 20 and all(unit.is_complete for unit in units) and not lost
    from uw_enhance_ros.messages.video.live_decoder import LiveDecoder

    decoder = LiveDecoder()
    frames = [
        frame for unit in units for _, frame in decoder.decode(VideoPacket(Header(0, 0), "h264", unit.data), None)
    ]
    assert not any(frame.damaged for frame in frames)
    assert difference(np.array([frame.pixels for frame in frames]), ffmpeg.frames(film)).mean() < 1.5


def test_gstreamer_unpacks_ours_to_the_same_pictures(tmp_path):
    datagrams = datagrams_of(ffmpeg.access_units(tmp_path, "h264", "-slices", "2"))
    assert max(map(len, datagrams)) == rtp.MAX_PACKET_BYTES and {datagram[1] & 127 for datagram in datagrams} == {96}
    gstreamer.require()
    (path := tmp_path / "unpacked.h264").write_bytes(unpacked(datagrams))
    np.testing.assert_array_equal(ffmpeg.frames(path), ffmpeg.frames(tmp_path / "camera.h264"))


@pytest.mark.parametrize("size", [2, 1187, 1188, 1189, 2372, 2373, 2374, 100_000])
def test_a_unit_of_any_size_comes_back(size):
    frame = rtp.START_CODE + b"\x65" + b"\7" * (size - 1)
    assert [unit.data for unit in assembled(datagrams_of([frame]))[0]] == [frame]


def test_datagrams_that_overtake_or_come_twice_do_no_harm():
    first, *rest = datagrams_of(FRAMES)
    rest += rest[::3]
    random.Random(1).shuffle(rest)
    units, lost = assembled([first, *rest])
    assert [(unit.data, unit.is_complete) for unit in units] == [(frame, True) for frame in FRAMES] and not lost


@pytest.mark.parametrize("gone", [[3], [4], [5], [3, 4, 5], [5, 6]], ids=str)
def test_a_loss_is_counted_and_marks_what_it_has_touched(gone):
    units, lost = assembled([d for number, d in enumerate(datagrams_of(FRAMES)) if number not in gone])
    assert lost == len(gone) and not all(unit.is_complete for unit in units)
    assert all(
        unit.data in FRAMES if unit.is_complete else any(f.startswith(unit.data) for f in FRAMES) for unit in units
    )
    assert [unit.data for unit in units[-3:]] == FRAMES[-3:] and units[-1].is_complete and units[0].is_complete


@pytest.mark.parametrize(
    ("number", "clock", "now", "afresh"),
    [(0, 0, 11, True), (20_000, 777, 11, True), (20_000, 777, 10.1, True), (9000, 40, 40, False), (98, 10, 10, False)],
    ids=["numbers go back", "numbers leap", "a quick restart", "a cut", "a late datagram"],
)
def test_a_restart_under_the_same_name_is_told_from_a_loss(number, clock, now, afresh):
    sequence = JitterBuffer(last := rtp.RtpPacket(5, 100, 10 * rtp.CLOCK_RATE_HZ, True, b"\x41"))
    sequence.add(last, 10)
    assert len(list(sequence.pop_access_units(10))) == 1
    assert (
        sequence.is_restart(last._replace(sequence_number=number, timestamp=clock * rtp.CLOCK_RATE_HZ), now) == afresh
    )


def test_a_sender_that_sets_no_marker_is_understood():
    unmarked = [d[:1] + bytes([d[1] & 127]) + d[2:] for d in datagrams_of(FRAMES)]
    assert [unit.data for unit in assembled(unmarked)[0]] == FRAMES[:-1]


def test_contributors_an_extension_and_padding_are_left_out():
    (plain,) = datagrams_of([rtp.START_CODE + b"\x41abc"])
    dressed = b"\xb1" + plain[1:12] + b"csrc" + b"\xbe\xde\0\1more" + plain[12:] + b"\0\0\3"
    assert rtp.parse(dressed) == rtp.parse(plain) is not None


@pytest.mark.parametrize(
    "other",
    [b"", b"\x47" + bytes(187), b"\x80\x1a" + bytes(30), b"\x80\xc8" + bytes(26)],
    ids=["", "ts", "jpeg", "rtcp"],
)
def test_other_datagrams_are_not_taken(other):
    assert rtp.parse(other) is None


@given(st.lists(st.tuples(st.integers(0, 65535), st.integers(0, 2), st.binary(max_size=12)), max_size=20))
def test_no_payload_makes_more_than_start_codes_of_itself(drawn):
    datagrams = [b"\x80\x60" + n.to_bytes(2, "big") + bytes([ticks]) * 4 + b"ssrc" + data for n, ticks, data in drawn]
    units, _ = assembled([b"\x80\x60" + bytes(6) + b"ssrc\x41", *datagrams])
    assert all(unit.data.startswith(rtp.START_CODE) for unit in units)
    assert sum(len(unit.data) for unit in units) <= 5 + 5 * sum(len(data) for *_, data in drawn)
