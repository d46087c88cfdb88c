"""The four scores that the nodes' diagnostics and the offline tables report, before and after enhancement."""

from uw_enhance_ros.imaging.arrays import Array, fit, fitted_size
from uw_enhance_ros.imaging.depth import to_8_bits
from uw_enhance_ros.imaging.sampling import resize_by_area
from uw_enhance_ros.metrics import colour_cast, entropy, uciqe, uiqm

SIDE = 320  # Pixels. Frames are scored at this longer side, which is cheap and makes cameras comparable.
SCORES = {"uciqe": uciqe, "uiqm": uiqm, "entropy": entropy, "colour_cast": colour_cast}
KEYS = tuple(f"{name}_{suffix}" for name in SCORES for suffix in ("in", "out"))


def before_and_after(raw: Array, enhanced: Array) -> dict[str, float]:
    """Score both frames, and return the results under `KEYS`, such as uciqe_in and uciqe_out."""
    frames = reduced(to_8_bits(raw)), reduced(to_8_bits(enhanced))
    values = [score(frame) for score in SCORES.values() for frame in frames]
    return dict(zip(KEYS, values, strict=True))


def reduced(frame: Array) -> Array:
    """Downscale a frame by area averaging until neither side exceeds `SIDE`."""
    columns, rows = fitted_size(frame, SIDE)
    # OpenCV's area averaging is fast only for a factor of 2, so other colour frames go through the C loop.
    is_fast_in_opencv = frame.shape[:2] in ((rows, columns), (2 * rows, 2 * columns))
    if is_fast_in_opencv or frame.ndim == 2:
        return fit(frame, SIDE)
    return resize_by_area(frame, rows, columns)
