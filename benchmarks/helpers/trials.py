"""What happens in front of a vehicle's camera, laid over any footage: clouds, animals, lamps and overlays."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from uw_enhance_ros.imaging.arrays import floats, to_bytes

Frames = Sequence[np.ndarray]


def _places(frame: np.ndarray) -> np.ndarray:
    """y and x of each pixel, as shares of the height and the width."""
    return floats(np.mgrid[: frame.shape[0], : frame.shape[1]] / np.reshape(frame.shape[:2], (2, 1, 1)))


def _covered(frame: np.ndarray, cover: np.ndarray, colour: np.ndarray) -> np.ndarray:
    return to_bytes(frame + cover[..., None] * (floats(colour) - frame))


def cloud(frames: Frames, rate: float, seconds: float = 1.0) -> list[np.ndarray]:
    """Lit sediment rolls over the right half of the frame in `seconds`, and stays."""
    y, x = _places(frames[0])
    billows = 0.04 * np.sin(14 * y) + 0.02 * np.sin(31 * y + 9 * x)
    colour = np.multiply.outer(1 + 2 * billows, [165, 185, 175])
    fronts = 1.1 - 0.6 * np.clip((np.arange(len(frames)) / rate - 0.3) / seconds, 0, 1)
    covers = (0.9 * np.clip((x + billows - front) / 0.15, 0, 1) for front in floats(fronts))
    return [_covered(frame, cover, colour) for frame, cover in zip(frames, covers, strict=True)]


def animal(frames: Frames, rate: float, colour: tuple = (30, 28, 20), seconds: float = 2.0) -> list[np.ndarray]:
    """A body two thirds as high and as long as the frame crosses it in `seconds`."""
    y, x = _places(frames[0])
    centres = 1.4 - 1.8 * (np.arange(len(frames)) / rate - 0.2) / seconds
    covers = (np.clip((0.33 - np.hypot(x - centre, y - 0.5)) / 0.01, 0, 1) for centre in floats(centres))
    shaded = np.multiply.outer(0.8 + 0.4 * y, colour)
    return [_covered(frame, cover, shaded) for frame, cover in zip(frames, covers, strict=True)]


def lamp(frames: Frames, reach: float, ramp: int) -> list[np.ndarray]:
    """In dim light, a lamp comes on at the sixth frame, within `ramp` frames. `reach` is a share of the width."""
    y, x = _places(frames[0])
    beam = floats(np.exp(-((x - 0.5) ** 2 + (0.6 * (y - 0.55)) ** 2) / reach**2)[..., None] * [0.7, 0.8, 1.1])
    powers = floats(np.clip((np.arange(len(frames)) - 4) / ramp, 0, 1))
    return [to_bytes(frame * (0.35 + power * beam)) for frame, power in zip(frames, powers, strict=True)]


def _box(frame: np.ndarray, left: float, top: float, width: float, height: float) -> np.ndarray:
    rows, columns = frame.shape[:2]
    return frame[int(top * rows) : int((top + height) * rows), int(left * columns) : int((left + width) * columns)]


def _write(box: np.ndarray, text: str, colour: tuple) -> None:
    size = len(box) / 45
    cv2.putText(box, text, (2, int(0.75 * len(box))), cv2.FONT_HERSHEY_SIMPLEX, size, colour, 1 + int(size))


def white_logo(frame: np.ndarray) -> None:
    _box(frame, 0.87, 0.03, 0.1, 0.13)[:] = 255


def coloured_logo(frame: np.ndarray) -> None:
    box = _box(frame, 0.04, 0.78, 0.15, 0.17)
    box[:] = 240
    _box(box, 0.2, 0.1, 0.6, 0.5)[:] = (20, 90, 235)
    _write(_box(box, 0, 0.6, 1, 0.4), "SURVEY", (90, 20, 10))


def text_box(frame: np.ndarray) -> None:
    box = _box(frame, 0.02, 0.02, 0.6, 0.08)
    box[:] = 0
    _write(box, "HDG 133.7  DEPTH 21.93 m  17.0 C", (255, 255, 255))


def text(frame: np.ndarray) -> None:
    for top, colour in ((0.02, (255, 255, 255)), (0.08, (255, 255, 255)), (0.92, (0, 230, 230))):
        _write(_box(frame, 0.02, top, 0.96, 0.06), "E 378913.99  N 7999980.48  ALT 0.51 m  08:23:35", colour)


def borders(frame: np.ndarray) -> None:
    _box(frame, 0, 0, 0.05, 1)[:] = _box(frame, 0.95, 0, 1, 1)[:] = 16


def vehicle_part(frame: np.ndarray) -> None:
    """A shaded yellow arm with a steel jaw, which reaches in from below."""
    y, x = _places(frame)
    across = (x - 0.85 + 0.5 * (1 - y)) / 0.06
    inside = (np.abs(across) < 1) & (y > 0.68)
    paint = np.where(y[..., None] > 0.8, (60, 215, 245), (235, 235, 230)) * (1 - 0.25 * across**2)[..., None]
    frame[inside] = paint[inside]


OVERLAYS: list[Callable[[np.ndarray], None]] = [white_logo, coloured_logo, text_box, text, borders, vehicle_part]
