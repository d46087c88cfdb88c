"""Reads the frames of a video, an image, a folder of images or the simulated dive, one at a time and in a loop."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from uw_enhance_ros.enhancing.settings import Source
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.footage import ImageSequence, open_footage
from uw_enhance_ros.media.simulation import dive

_MAX_NAMED_FILES = 10  # In the warning about images that cannot be decoded


class FrameSequence:
    """The frames that `settings.source` names. An empty source is the simulated dive. Raises MediaError.

    `logger` is an rclpy logger, which gets one warning about any images that had to be left out.
    """

    def __init__(self, settings: Source, logger: Any) -> None:
        self._logger = logger
        self._single_image: list[Array] = []
        if settings.source:
            self._footage = open_footage(Path(settings.source).expanduser())
            self.rate_hz = float(self._footage.rate)
            if isinstance(self._footage, ImageSequence) and self._footage.count == 1:
                self._single_image = list(self._footage.frames())  # Decode it once, not for every frame.
            self._read_from_start = self._read_footage
        else:
            self._dive = dive.Dive(settings.source_width, settings.source_height, turbidity=settings.turbidity)
            self.rate_hz = dive.RATE
            self._read_from_start = self._render_dive
        self._frames = self._read_from_start()

    def next_frame(self, *, loop: bool) -> Array | None:
        """Return the next frame. At the end, return the first one again if `loop` is set, and otherwise None."""
        frame = next(self._frames, None)
        if frame is None and loop:
            self._frames = self._read_from_start()
            frame = next(self._frames, None)
        return frame

    def _render_dive(self) -> Iterator[Array]:
        return map(self._dive.frame, range(dive.FRAMES))

    def _read_footage(self) -> Iterator[Array]:
        yield from self._single_image or self._footage.frames()
        if isinstance(self._footage, ImageSequence) and self._footage.unreadable:
            names = sorted(path.name for path in self._footage.unreadable)[:_MAX_NAMED_FILES]
            self._logger.warning(f"Left out images that cannot be decoded: {', '.join(names)}", once=True)
