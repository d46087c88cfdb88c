"""A camera that serves H.264 or H.265 by RTSP."""

import socket
from collections.abc import Iterator

import av

from uw_enhance_ros.media.network.receiver import Arrival, LinkError, Receiver

_KNOCK, _TIMEOUT = 1.0, 5.0  # Seconds to reach the camera, and for each answer or frame
_REFUSED_PAUSE = 10.0  # Seconds. Cameras lock an account that fails too often.
_OPTIONS = {"rtsp_flags": "prefer_tcp", "allowed_media_types": "video", "probesize": "32", "max_delay": "20000"}
# PyAV's own timeout calls into Python, which crashes a process that ends meanwhile. FFmpeg 5 renamed this one.
_OPTIONS["timeout" if av.library_versions["libavformat"][0] >= 59 else "stimeout"] = f"{1e6 * _TIMEOUT:.0f}"


class RtspReceiver(Receiver):
    """Over TCP where the camera can. FFmpeg's errors quote the URL, so only their kind is passed on."""

    @property
    def why_silent(self) -> str:
        return self._failure or "The camera has yet to send a frame. Check that its stream is switched on."

    def _arrivals(self) -> Iterator[Arrival]:
        self._knock()
        try:
            with av.open(self.address.url, options=_OPTIONS) as container:
                streams = container.streams.video
                context = streams[0].codec_context if streams else None
                if not context or context.name not in ("h264", "hevc"):
                    sent = context.name if context else "no video"
                    raise LinkError(f"The camera sends {sent}. Set it to H.264 or H.265.", _TIMEOUT)
                parameters = bytes(context.extradata or b"")  # Some cameras give their sets only in the SDP.
                for packet in container.demux(streams[0]):
                    if packet.size:
                        self.packets, self.bytes = self.packets + 1, self.bytes + packet.size
                        seconds = None if packet.pts is None else float(packet.pts * packet.time_base)
                        data = parameters * packet.is_keyframe + bytes(packet)
                        yield Arrival(context.name, data, seconds, not packet.is_corrupt)
        except (av.error.HTTPUnauthorizedError, av.error.HTTPForbiddenError):
            raise LinkError(
                "The camera refuses the login. Give rtsp://USER:PASSWORD@HOST/PATH, and start again.", _REFUSED_PAUSE
            ) from None
        except av.error.HTTPNotFoundError:
            raise LinkError("The camera has no stream at this path. Look it up in its settings.", 1.0) from None
        except av.FFmpegError as error:
            raise LinkError(f"The stream broke off ({error.strerror}). Check the camera and its link.") from None
        raise LinkError("The stream broke off (it ended, or fell silent). Check the camera and its link.")

    def _knock(self) -> None:
        """FFmpeg would wait out TCP's growing pauses, and be late once a cut link is back."""
        host, port = self.address.host, self.address.port
        try:
            socket.create_connection((host, port), _KNOCK).close()
        except OSError as error:
            raise LinkError(
                f"Nothing answers there ({error.strerror or 'timed out'}). Switch the camera on, and check its "
                "address and link."
            ) from None
