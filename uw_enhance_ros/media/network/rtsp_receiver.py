"""Receives a camera that serves H.264 or H.265 by RTSP. FFmpeg speaks the protocol, and the frames stay coded."""

import socket
from collections.abc import Iterator
from typing import Any

import av

from uw_enhance_ros.media.network.receiver import LinkError, ReceivedFrame, Receiver
from uw_enhance_ros.messages.video.bitstream import Codec

_CONNECT_TIMEOUT_S = 1.0
_READ_TIMEOUT_S = 5.0  # For each answer and each frame
_RETRY_DELAY_AFTER_BAD_PATH_S = 1.0
_RETRY_DELAY_AFTER_BAD_CODEC_S = 5.0
_RETRY_DELAY_AFTER_BAD_LOGIN_S = 10.0  # Cameras lock an account whose login fails too often.

# PyAV's own timeout calls back into Python, which crashes a process that ends meanwhile. So FFmpeg's option is used,
# which FFmpeg 5 renamed.
_TIMEOUT_OPTION = "timeout" if av.library_versions["libavformat"][0] >= 59 else "stimeout"
_FFMPEG_OPTIONS = {
    "rtsp_flags": "prefer_tcp",
    "allowed_media_types": "video",
    "probesize": "32",  # Bytes. This is the minimum, which lets the first frame through without delay.
    "max_delay": "20000",  # Microseconds for which a UDP packet waits to be put in order
    _TIMEOUT_OPTION: f"{1e6 * _READ_TIMEOUT_S:.0f}",
}


class RtspReceiver(Receiver):
    """Uses TCP where the camera offers it. FFmpeg's errors quote the URL and its password, so they are reworded."""

    @property
    def silence_reason(self) -> str:
        return self._failure or "The camera has yet to send a frame. Check that its stream is switched on."

    def _receive(self) -> Iterator[ReceivedFrame]:
        self._check_reachable()
        try:
            with av.open(self.address.url, options=_FFMPEG_OPTIONS) as container:
                yield from self._demux(container)
        except (av.error.HTTPUnauthorizedError, av.error.HTTPForbiddenError):
            text = "The camera refuses the login. Give rtsp://USER:PASSWORD@HOST/PATH, and start again."
            raise LinkError(text, _RETRY_DELAY_AFTER_BAD_LOGIN_S) from None
        except av.error.HTTPNotFoundError:
            text = "The camera has no stream at this path. Look it up in its settings."
            raise LinkError(text, _RETRY_DELAY_AFTER_BAD_PATH_S) from None
        except av.FFmpegError as error:
            raise LinkError(f"The stream broke off ({error.strerror}). Check the camera and its link.") from None
        raise LinkError("The stream broke off (it ended, or fell silent). Check the camera and its link.")

    def _demux(self, container: Any) -> Iterator[ReceivedFrame]:
        streams = container.streams.video
        context = streams[0].codec_context if streams else None
        codec_name = context.name if context else "no video"
        if not context or codec_name not in list(Codec):
            text = f"The camera sends {codec_name}. Set it to H.264 or H.265."
            raise LinkError(text, _RETRY_DELAY_AFTER_BAD_CODEC_S)
        # Some cameras state their parameter sets only in the SDP, so these are put before each key frame.
        parameter_sets = bytes(context.extradata or b"")
        for packet in container.demux(streams[0]):
            if packet.size:
                self.packets_received += 1
                self.bytes_received += packet.size
                seconds = None if packet.pts is None else float(packet.pts * packet.time_base)
                data = parameter_sets + bytes(packet) if packet.is_keyframe else bytes(packet)
                yield ReceivedFrame(Codec(codec_name), data, seconds, is_complete=not packet.is_corrupt)

    def _check_reachable(self) -> None:
        """Try to connect with a short timeout. FFmpeg would sit out TCP's backoff, and be late when a link returns."""
        try:
            socket.create_connection((self.address.host, self.address.port), _CONNECT_TIMEOUT_S).close()
        except OSError as error:
            raise LinkError(
                f"Nothing answers there ({error.strerror or 'timed out'}). Switch the camera on, and check its "
                "address and link."
            ) from None
