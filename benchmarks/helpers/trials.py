"""Draws disturbances into any footage: a cloud of sediment, an animal, a lamp that comes on, and overlays.

Frames are uint8 BGR of shape (h, w, 3), and `rate` is the frame rate in Hz. Positions and sizes are shares of the
frame's width and height. The shapes and colours were chosen by eye.
"""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import floats, to_bytes

Frames = Sequence[np.ndarray]
_WHITE = (255, 255, 255)


def _coordinates(frame: np.ndarray) -> np.ndarray:
    """Returns y and x of each pixel as shares of the height and the width, with shape (2, h, w)."""
    height, width = frame.shape[:2]
    return floats(np.mgrid[:height, :width] / np.reshape((height, width), (2, 1, 1)))


def _blend(frame: np.ndarray, opacity: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """Lays `colour`, of shape (h, w, 3), over the frame with an `opacity` from 0 to 1, of shape (h, w)."""
    return to_bytes(frame + opacity[..., None] * (floats(colour) - frame))


def cloud(frames: Frames, rate: float, seconds: float = 1.0) -> list[np.ndarray]:
    """After 0.3 s, lit sediment rolls over the right half of the frame within `seconds`, and stays."""
    y, x = _coordinates(frames[0])
    billows = 0.04 * np.sin(14 * y) + 0.02 * np.sin(31 * y + 9 * x)
    colour = np.multiply.outer(1 + 2 * billows, [165, 185, 175])
    progress = np.clip((np.arange(len(frames)) / rate - 0.3) / seconds, 0, 1)
    fronts = floats(1.1 - 0.6 * progress)  # The x of the cloud's left edge in each frame
    opacities = (0.9 * np.clip((x + billows - front) / 0.15, 0, 1) for front in fronts)
    return [_blend(frame, opacity, colour) for frame, opacity in zip(frames, opacities, strict=True)]


def animal(frames: Frames, rate: float, colour: tuple = (30, 28, 20), seconds: float = 2.0) -> list[np.ndarray]:
    """An ellipse two thirds as high and as wide as the frame crosses it from right to left in `seconds`."""
    y, x = _coordinates(frames[0])
    centres = floats(1.4 - 1.8 * (np.arange(len(frames)) / rate - 0.2) / seconds)  # Its x in each frame
    opacities = (np.clip((0.33 - np.hypot(x - centre, y - 0.5)) / 0.01, 0, 1) for centre in centres)
    shaded_colour = np.multiply.outer(0.8 + 0.4 * y, colour)
    return [_blend(frame, opacity, shaded_colour) for frame, opacity in zip(frames, opacities, strict=True)]


def lamp(frames: Frames, reach: float, ramp: int) -> list[np.ndarray]:
    """Dims the frames to 35%, and switches a warm lamp on at the sixth, which takes `ramp` frames to reach full power.

    The beam is a Gaussian spot that falls to 1/e at `reach` times the width from its centre.
    """
    y, x = _coordinates(frames[0])
    spot = np.exp(-((x - 0.5) ** 2 + (0.6 * (y - 0.55)) ** 2) / reach**2)
    beam = floats(spot[..., None] * [0.7, 0.8, 1.1])
    powers = floats(np.clip((np.arange(len(frames)) - 4) / ramp, 0, 1))
    return [to_bytes(frame * (0.35 + power * beam)) for frame, power in zip(frames, powers, strict=True)]


# Each overlay draws into the frame that it is given.


def _region(frame: np.ndarray, left: float, top: float, width: float, height: float) -> np.ndarray:
    """Returns a view of a rectangle of the frame."""
    rows, columns = frame.shape[:2]
    return frame[int(top * rows) : int((top + height) * rows), int(left * columns) : int((left + width) * columns)]


def _draw_text(region: np.ndarray, words: str, colour: tuple) -> None:
    height = len(region)
    font_scale = height / 45
    cv2.putText(
        region, words, (2, int(0.75 * height)), cv2.FONT_HERSHEY_SIMPLEX, font_scale, colour, 1 + int(font_scale)
    )


def white_logo(frame: np.ndarray) -> None:
    _region(frame, 0.87, 0.03, 0.1, 0.13)[:] = _WHITE


def coloured_logo(frame: np.ndarray) -> None:
    logo = _region(frame, 0.04, 0.78, 0.15, 0.17)
    logo[:] = 240
    _region(logo, 0.2, 0.1, 0.6, 0.5)[:] = (20, 90, 235)
    _draw_text(_region(logo, 0, 0.6, 1, 0.4), "SURVEY", (90, 20, 10))


def text_box(frame: np.ndarray) -> None:
    """Draws white telemetry on a black box."""
    box = _region(frame, 0.02, 0.02, 0.6, 0.08)
    box[:] = 0
    _draw_text(box, "HDG 133.7  DEPTH 21.93 m  17.0 C", _WHITE)


def text(frame: np.ndarray) -> None:
    """Draws three lines of telemetry straight onto the picture."""
    for top, colour in ((0.02, _WHITE), (0.08, _WHITE), (0.92, (0, 230, 230))):
        _draw_text(_region(frame, 0.02, top, 0.96, 0.06), "E 378913.99  N 7999980.48  ALT 0.51 m  08:23:35", colour)


def borders(frame: np.ndarray) -> None:
    """Draws bars of video black, level 16, at the left and the right."""
    _region(frame, 0, 0, 0.05, 1)[:] = 16
    _region(frame, 0.95, 0, 1, 1)[:] = 16


def vehicle_part(frame: np.ndarray) -> None:
    """Draws a shaded yellow arm with a steel jaw, which reaches in from below."""
    y, x = _coordinates(frame)
    across = (x - 0.85 + 0.5 * (1 - y)) / 0.06  # From -1 at one edge of the arm to 1 at the other
    inside = (np.abs(across) < 1) & (y > 0.68)
    paint = np.where(y[..., None] > 0.8, (60, 215, 245), (235, 235, 230)) * (1 - 0.25 * across**2)[..., None]
    frame[inside] = paint[inside]


OVERLAYS: list[Callable[[np.ndarray], None]] = [white_logo, coloured_logo, text_box, text, borders, vehicle_part]
