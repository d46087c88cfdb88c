"""Rearranges the pixels of a photo: by EXIF's orientation tag, and between the channel orders of Pillow and OpenCV."""

from uw_enhance_ros.imaging.arrays import Array

ORIENTATION_TAG = 274
UPRIGHT = 1
# A viewer makes a photo upright by transposing it and then flipping it, for these values of the tag.
_TRANSPOSED = (5, 6, 7, 8)
_FLIPPED_VERTICALLY = (3, 4, 7, 8)
_FLIPPED_HORIZONTALLY = (2, 3, 6, 7)


def apply_orientation(pixels: Array, orientation: int) -> Array:
    """Turn and mirror the pixels as a viewer does for this value of the tag."""
    if orientation in _TRANSPOSED:
        pixels = pixels.swapaxes(0, 1)
    if orientation in _FLIPPED_VERTICALLY:
        pixels = pixels[::-1]
    if orientation in _FLIPPED_HORIZONTALLY:
        pixels = pixels[:, ::-1]
    return pixels


def inverse(orientation: int) -> int:
    """The quarter turns undo each other, and every other orientation undoes itself."""
    return {6: 8, 8: 6}.get(orientation, orientation)


def swap_red_and_blue(pixels: Array) -> Array:
    """Turn (height, width, 3 or 4) of RGB or RGBA into BGR or BGRA."""
    return pixels[..., [2, 1, 0, 3][: pixels.shape[2]]]
