"""Moves a video file's packets onto one continuous timeline, before they are decoded or copied.

Timestamps can start anywhere, and they jump where a camera's clock was set or two recordings were joined. Such a
discontinuity is closed. A dropout, in which time really passed without frames, is kept.
"""

from typing import Any, NamedTuple

from uw_enhance_ros.media.video.container import start_seconds, stated_duration_seconds, to_seconds

_MAX_STEP_BACK_S = 0.1  # A larger step back is a discontinuity.
_MAX_DROPOUT_S = 3600.0  # A larger step forward is one too, if it leads beyond the file's stated duration.
_MAX_AUDIO_VIDEO_SKEW_S = 1.0  # By how much two streams may differ at a discontinuity, to share its offset


class _StreamState(NamedTuple):
    offset: float  # Seconds that are added to the stream's times
    last_time: float | None  # The decoding time of its last packet, with that offset


class Timeline:
    """Serves one pass over one PyAV container. `frame_interval` is the usual time between frames, in seconds."""

    def __init__(self, container: Any, frame_interval: float) -> None:
        self._frame_interval = frame_interval
        self._stated_duration = stated_duration_seconds(container)
        self._initial_state = _StreamState(offset=-start_seconds(container), last_time=None)
        self._latest_offset = self._initial_state.offset  # From the latest discontinuity in any stream
        self._states: dict[int, _StreamState] = {}  # By stream index

    def retime(self, packet: Any) -> float:
        """Shift the next packet's pts and dts in place. Return its presentation time in seconds from the start."""
        offset, last_time = self._states.get(packet.stream.index, self._initial_state)
        is_video = packet.stream.type == "video"
        usual_step = self._frame_interval if is_video else to_seconds(packet, packet.duration or 0)
        expected_time = 0 if last_time is None else last_time + usual_step
        if packet.dts is None and packet.pts is None:
            packet.dts = round((expected_time - offset) / packet.time_base)

        # Only the decoding times of video and audio are sure to rise, so only they can reveal a discontinuity.
        if packet.dts is not None and packet.stream.type in ("video", "audio"):
            stored_time = to_seconds(packet, packet.dts)
            if last_time is not None and self._is_discontinuity(last_time, stored_time + offset):
                offset = self._offset_after_discontinuity(offset, stored_time, expected_time)
            self._states[packet.stream.index] = _StreamState(offset, stored_time + offset)

        shift = round(offset / packet.time_base)
        packet.pts = (packet.dts if packet.pts is None else packet.pts) + shift
        if packet.dts is not None:
            packet.dts += shift
        return to_seconds(packet, packet.pts)

    def _is_discontinuity(self, last_time: float, time: float) -> bool:
        step = time - last_time
        return step < -_MAX_STEP_BACK_S or (step > _MAX_DROPOUT_S and time > self._stated_duration)

    def _offset_after_discontinuity(self, old_offset: float, stored_time: float, expected_time: float) -> float:
        """Reuse the offset of a stream that has crossed the same discontinuity, to keep audio and video in sync."""
        another_stream_has_crossed = old_offset != self._latest_offset
        its_offset_fits = abs(stored_time + self._latest_offset - expected_time) < _MAX_AUDIO_VIDEO_SKEW_S
        if not (another_stream_has_crossed and its_offset_fits):
            self._latest_offset = expected_time - stored_time
        return self._latest_offset
