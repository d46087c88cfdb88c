"""The base class of the RTP and RTSP receivers: a thread that receives coded frames, and reconnects after a failure."""

import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

from uw_enhance_ros.media.network.address import Address

JPEG = "jpeg"  # The format of MJPEG's frames. The others are the values of `bitstream.Codec`.

# A connection attempt or a name lookup cannot be interrupted. After this long, the thread is left to end by itself.
_JOIN_TIMEOUT_S = 0.2
_RETRY_DELAY_S = 0.25
_RETRY_DELAY_AFTER_UNEXPECTED_ERROR_S = 1.0


class ReceivedFrame(NamedTuple):
    """One coded frame, as it was received."""

    format: str
    data: bytes  # H.264 and H.265 are in Annex B form.
    seconds: float | None  # Its time on the camera's clock, if that is known
    is_complete: bool = True  # No data was lost in this frame or just before it.


class LinkError(Exception):
    """Nothing can be received at present. The text names the cause and the fix."""

    def __init__(self, text: str, retry_delay_s: float = _RETRY_DELAY_S) -> None:
        super().__init__(text)
        self.retry_delay_s = retry_delay_s


class Receiver:
    """A subclass implements `_receive` and `silence_reason`, and keeps the counters up to date."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.packets_received = 0
        self.bytes_received = 0
        self.packets_lost: float = math.nan  # It stays so where the protocol does not show losses.
        self._failure = ""  # The text of the last error, until a frame arrives again
        self._stopped = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, on_frame: Callable[[ReceivedFrame], None]) -> None:
        """Start receiving. `on_frame` is called in the receiver's thread."""
        self._thread = threading.Thread(target=self._run, args=[on_frame], name="receiver", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        if self._thread:
            self._thread.join(_JOIN_TIMEOUT_S)

    @property
    def has_failed(self) -> bool:
        return bool(self._failure)

    @property
    def silence_reason(self) -> str:
        """The likely cause and the fix, for a status to show while no frames arrive."""
        raise NotImplementedError

    @property
    def warning(self) -> str:
        """A description of a fault that does not stop the frames, or ""."""
        return ""

    def _receive(self) -> Iterator[ReceivedFrame]:
        """Connect, and yield frames until the receiver is closed. Raises LinkError."""
        raise NotImplementedError

    def _run(self, on_frame: Callable[[ReceivedFrame], None]) -> None:
        while not self._stopped.is_set():
            try:
                for frame in self._receive():
                    if self._stopped.is_set():
                        return
                    self._failure = ""
                    on_frame(frame)
            except LinkError as error:
                self._failure = str(error)
                self._stopped.wait(error.retry_delay_s)
            except Exception as error:  # Its text may quote the password, so only its class is reported.
                self._failure = f"Receiving failed with {type(error).__name__}. Check the camera's settings."
                self._stopped.wait(_RETRY_DELAY_AFTER_UNEXPECTED_ERROR_S)
