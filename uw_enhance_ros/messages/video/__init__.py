"""H.264 and H.265 video: its bitstream, its transport in RTP, and decoders and encoders for single packets.

`bitstream`, `continuity` and `rtp` are plain Python. The other modules import PyAV, which is optional, so call
`require_pyav` before importing one of them.
"""

import importlib.util
import logging

from uw_enhance_ros.messages.fields import MessageError


def require_pyav() -> None:
    """Raise MessageError, with the command that installs PyAV, if it is missing."""
    if not importlib.util.find_spec("av"):
        raise MessageError(
            "Video needs PyAV. Run: sudo apt install python3-av (in a virtual environment: pip install av)."
        )


# Without a handler, PyAV before version 13 prints FFmpeg's log lines for each damaged frame.
logging.getLogger("libav").addHandler(logging.NullHandler())
