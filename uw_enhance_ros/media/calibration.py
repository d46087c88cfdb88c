"""Reads and writes a camera's calibration in the YAML format of camera_calibration_parsers.

A calibration is a dict of the fields of a sensor_msgs/CameraInfo, without the header. Its `roi` is a dict too.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from uw_enhance_ros.parameters import ParameterError, files

Calibration = dict[str, Any]

# For each field of the message: its key in the file, and the rows and columns. The number of coefficients is free.
_MATRICES = {
    "k": ("camera_matrix", 3, 3),
    "d": ("distortion_coefficients", 1, None),
    "r": ("rectification_matrix", 3, 3),
    "p": ("projection_matrix", 3, 4),
}
_ROI_NUMBERS = ("x_offset", "y_offset", "height", "width")
_MAX_SIDE = 1 << 16  # Pixels
_MAX_FILE_BYTES = 1 << 20


def read(path: Path) -> Calibration:
    """Raises ParameterError."""
    try:
        if path.is_file() and path.stat().st_size > _MAX_FILE_BYTES:
            raise ParameterError(f"{path} is far too large for a calibration.")
        document = files.load_yaml(path, "calibration")
        try:
            return _parse(document)
        except ValueError as error:
            raise ParameterError(f"{path} is not a calibration: {error}.") from None
    except ParameterError as error:
        raise ParameterError(f"{error} camera_info_url needs a file like the ost.yaml of camera_calibration.") from None


def write(path: Path, camera_name: str, calibration: Calibration) -> None:
    """Replace the file in one step. Raises OSError, or ValueError for a calibration that could not be read again."""
    document = {
        "image_width": calibration["width"],
        "image_height": calibration["height"],
        "camera_name": camera_name,
        **{name: calibration[name] for name in ("distortion_model", "binning_x", "binning_y", "roi")},
    }
    for field, (key, rows, _columns) in _MATRICES.items():
        data = list(map(float, calibration[field]))
        document[key] = {"rows": rows, "cols": len(data) // rows, "data": data}
    _parse(document)
    path = path.resolve()  # colcon's symlink install makes a package's files links.
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    partial.write_text(yaml.safe_dump(document, sort_keys=False, default_flow_style=None), "utf-8")
    partial.replace(path)


def _parse(document: object) -> Calibration:
    """Raises ValueError, whose text names the key."""
    if not isinstance(document, dict):
        raise ValueError("it has no keys")
    roi = document.get("roi") or {}
    if not isinstance(roi, dict):
        raise ValueError(f"roi must have the keys {', '.join(_ROI_NUMBERS)}")
    return {
        "width": _whole_number(document, "image_width", lowest=1),
        "height": _whole_number(document, "image_height", lowest=1),
        "distortion_model": str(document.get("distortion_model") or "plumb_bob"),
        **{field: _matrix(document, *layout) for field, layout in _MATRICES.items()},
        **{name: _whole_number(document, name) for name in ("binning_x", "binning_y")},
        "roi": {**{name: _whole_number(roi, name) for name in _ROI_NUMBERS}, "do_rectify": bool(roi.get("do_rectify"))},
    }


def _whole_number(document: Mapping[str, Any], key: str, lowest: int = 0) -> int:
    value = document.get(key, 0)
    if not isinstance(value, int | float) or value not in range(lowest, _MAX_SIDE):
        raise ValueError(f"{key} must be a whole number from {lowest} to {_MAX_SIDE - 1}")
    return int(value)


def _matrix(document: Mapping[str, Any], key: str, rows: int, columns: int | None) -> list[float]:
    matrix = document.get(key)
    data: Any = matrix.get("data") if isinstance(matrix, dict) else None
    has_its_size = isinstance(data, list) and (columns is None or len(data) == rows * columns)
    if has_its_size and all(isinstance(each, int | float) and math.isfinite(each) for each in data):
        return list(map(float, data))
    raise ValueError(f"{key} must have 'data', a list of {f'{rows * columns} ' if columns else ''}numbers")
