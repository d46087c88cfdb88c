"""Runs one RTSP session through FFmpeg, as the child process of an `RtspReceiver`.

The URL is read from standard input, where other users cannot see its password. Each frame is pickled to standard
output, and at the end so are the arguments of a LinkError. FFmpeg's own errors quote the URL, so they are reworded.
"""

import math
import pickle
import sys
import time
from collections.abc import Iterator

import av

from uw_enhance_ros.media.network.demuxer import demux
from uw_enhance_ros.media.network.receiver import LinkError, ReceivedFrame

_READ_TIMEOUT_S = 5.0  # For each answer and each frame
_OPEN_TIMEOUT_S = 10.0  # For all of the handshake and the first frame
_RETRY_DELAY_AFTER_BAD_PATH_S = 3.0
_RETRY_DELAY_AFTER_BAD_LOGIN_S = 10.0  # Cameras lock an account whose login fails too often.

_TIMEOUT_OPTION = "timeout" if av.library_versions["libavformat"][0] >= 59 else "stimeout"  # FFmpeg 5 renamed it.
_FFMPEG_OPTIONS = {
    "rtsp_flags": "prefer_tcp",
    "allowed_media_types": "video",
    "probesize": "32",  # Bytes. This is the minimum, which lets the first frame through without delay.
    "max_delay": "20000",  # Microseconds for which a UDP packet waits to be put in order
    _TIMEOUT_OPTION: f"{1e6 * _READ_TIMEOUT_S:.0f}",  # Any data resets this one, so RTCP alone keeps it from ending.
}


def receive(url: str) -> Iterator[ReceivedFrame]:
    """Yield the camera's frames, by TCP where it offers that. This always ends with a LinkError."""
    read_deadline_s = math.inf
    try:
        with av.open(url, options=_FFMPEG_OPTIONS, timeout=(_OPEN_TIMEOUT_S, _READ_TIMEOUT_S)) as container:
            for frame in demux(container):
                yield frame
                read_deadline_s = time.monotonic() + _READ_TIMEOUT_S
    except (av.error.HTTPUnauthorizedError, av.error.HTTPForbiddenError):
        text = "The camera refuses the login. Give rtsp://USER:PASSWORD@HOST/PATH, and start again."
        raise LinkError(text, _RETRY_DELAY_AFTER_BAD_LOGIN_S) from None
    except av.error.HTTPNotFoundError:
        text = "The camera has no stream at this path. Look it up in its settings."
        raise LinkError(text, _RETRY_DELAY_AFTER_BAD_PATH_S) from None
    except av.FFmpegError as error:
        # A timeout that falls in the middle of an RTCP packet comes back from FFmpeg as an I/O error.
        if isinstance(error, av.error.ExitError) or time.monotonic() >= read_deadline_s:
            cause = "the camera stays connected, but has stopped sending video"
        else:
            cause = error.strerror or "unknown error"
    else:
        cause = "it ended, or fell silent"
    raise LinkError(f"The stream broke off ({cause}). Check the camera and its link.")


def main() -> None:
    output = sys.stdout.buffer
    try:
        for frame in receive(sys.stdin.buffer.read().decode()):
            pickle.dump(frame, output)
            output.flush()
    except LinkError as error:
        pickle.dump((str(error), error.retry_delay_s), output)


if __name__ == "__main__":
    main()
