"""Builds the panel's two downloads in memory: a parameter file, and an archive with a snapshot."""

import io
import zipfile

import cv2
import numpy as np
import yaml

from uw_enhance_ros.nodes.parts.panel.parameter_client import Parameters


def parameter_file(current: Parameters) -> bytes:
    """Return the settings for any node name. `replay` is left out, because it describes one run."""
    values = {name: value for name, value in current.values.items() if name != "replay"}
    heading = (
        "# Settings from the panel. Pass this as params_file to a launch file, or as --params-file to uw-enhance.\n"
    )
    return (heading + yaml.safe_dump({"/**": {"ros__parameters": values}}, sort_keys=False)).encode()


def snapshot_archive(side_by_side_png: bytes, stem: str) -> bytes:
    """Return a ZIP file with the picture's two halves as `STEM_raw.png` and `STEM_enhanced.png`."""
    picture = cv2.imdecode(np.frombuffer(side_by_side_png, np.uint8), cv2.IMREAD_UNCHANGED)
    assert picture is not None
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, half in zip(("raw", "enhanced"), np.hsplit(picture, 2), strict=True):
            archive.writestr(f"{stem}_{name}.png", cv2.imencode(".png", half)[1].tobytes())
    return buffer.getvalue()
