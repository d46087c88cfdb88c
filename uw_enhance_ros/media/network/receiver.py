"""What the two kinds of network camera share."""

import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

from uw_enhance_ros.media.network.address import Address

_PARTING = 0.2  # Seconds. A call into FFmpeg or a name lookup cannot be broken off, and is left to end by itself.


class Arrival(NamedTuple):
    codec: str
    data: bytes  # Annex B
    seconds: float | None  # By the camera's clock
    whole: bool = True  # Otherwise data was lost in or before it.


class LinkError(Exception):
    """Why nothing can be received now, with the cure. `pause` is the seconds until the next try."""

    def __init__(self, text: str, pause: float = 0.25) -> None:
        super().__init__(text)
        self.pause = pause


class Receiver:
    """Receives in a thread of its own, and tries again after any failure."""

    def __init__(self, address: Address) -> None:
        self.address, self.packets, self.lost, self.bytes = address, 0, 0, 0
        self._failure, self._stopped = "", threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, on_arrival: Callable[[Arrival], None]) -> None:
        self._thread = threading.Thread(target=self._run, args=[on_arrival], name="receiver", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        if self._thread:
            self._thread.join(_PARTING)

    @property
    def has_failed(self) -> bool:
        return bool(self._failure)

    @property
    def why_silent(self) -> str:
        raise NotImplementedError

    @property
    def warning(self) -> str:
        """A sentence on a fault that does not stop the frames, or nothing."""
        return ""

    def _arrivals(self) -> Iterator[Arrival]:
        """Until it is stopped. Raises LinkError."""
        raise NotImplementedError

    def _run(self, on_arrival: Callable[[Arrival], None]) -> None:
        while not self._stopped.is_set():
            try:
                for arrival in self._arrivals():
                    if self._stopped.is_set():
                        return
                    self._failure = ""
                    on_arrival(arrival)
            except LinkError as error:
                self._failure = str(error)
                self._stopped.wait(error.pause)
            except Exception as error:  # Its words may quote the password.
                self._failure = f"Receiving failed with {type(error).__name__}. Check the camera's settings."
                self._stopped.wait(1.0)
