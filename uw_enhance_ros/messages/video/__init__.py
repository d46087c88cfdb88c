"""H.264 and H.265 packets. Import `colours`, a decoder or an encoder only once `require` has passed: they need PyAV."""

import importlib.util
import logging

from uw_enhance_ros.messages.fields import MessageError


def require() -> None:
    if not importlib.util.find_spec("av"):
        raise MessageError(
            "Video needs PyAV. Run: sudo apt install python3-av (in a virtual environment: pip install av)."
        )


# Before version 13, PyAV would print FFmpeg's remarks on each damaged frame.
logging.getLogger("libav").addHandler(logging.NullHandler())
