"""Measures the share of frames that monocular ORB-SLAM3 tracks, through the wheel pyorbslam3.

The system is that of C. Campos, R. Elvira, J. J. Gomez Rodriguez, J. M. M. Montiel and J. D. Tardos. The wheel is a
third party's build under the GPL. It serves only this measurement, and the package does not depend on it.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

from helpers.footage import data_path
from helpers.trials import Frames
from uw_enhance_ros.metrics.features import detect

_BRANCHES = 10
_DEPTH = 4  # The vocabulary has up to 10,000 words.
_KMEANS_CRITERIA = (cv2.TERM_CRITERIA_MAX_ITER, 5, 0)

# The camera of the reef clip at 640 x 360, as COLMAP calibrates it, and the extractor of ORB-SLAM3's examples
_SETTINGS = """%YAML:1.0
File.version: "1.0"
Camera.type: "PinHole"
Camera.width: 640
Camera.height: 360
Camera.fps: {rate}
Camera.RGB: 0
Camera1.fx: 444.0
Camera1.fy: 444.0
Camera1.cx: 320.0
Camera1.cy: 180.0
Camera1.k1: -0.108
Camera1.k2: 0.142
Camera1.p1: 0.0
Camera1.p2: 0.0
ORBextractor.nFeatures: 1000
ORBextractor.scaleFactor: 1.2
ORBextractor.nLevels: 8
ORBextractor.iniThFAST: 20
ORBextractor.minThFAST: 7
Viewer.KeyFrameSize: 0.05
Viewer.KeyFrameLineWidth: 1.0
Viewer.GraphLineWidth: 0.9
Viewer.PointSize: 2.0
Viewer.CameraSize: 0.08
Viewer.CameraLineWidth: 3.0
Viewer.ViewpointX: 0.0
Viewer.ViewpointY: -0.7
Viewer.ViewpointZ: -1.8
Viewer.ViewpointF: 500.0
"""


def write_vocabulary(path: Path) -> None:
    """Clusters the ORB descriptors of still images into a tree, and writes it in the text format of DBoW2.

    ORB-SLAM3's own vocabulary is a download of 139 MB. After the header, each line is one node: its parent's line
    number, whether it is a leaf, its 32 bytes, and its inverse document frequency.
    """
    images = (cv2.imread(str(image_path)) for image_path in sorted(data_path("wide_pairs").glob("*/reference/*")))
    of_images = [features.descriptors for features in map(detect, images) if features.descriptors is not None]
    bits = np.float32(np.unpackbits(np.concatenate(of_images), axis=1))
    image_numbers = np.repeat(np.arange(len(of_images)), list(map(len, of_images)))
    cv2.setRNGSeed(0)

    lines = [f"{_BRANCHES} {_DEPTH} 0 0"]  # The zeros stand for the L1 score and for TF-IDF weights.
    unsplit = [(0, 0, np.arange(len(bits)))]  # Each node's line number, its depth and its descriptors
    while unsplit:
        parent, depth, members = unsplit.pop()
        count = min(_BRANCHES, len(members))
        _, labels, centres = cv2.kmeans(bits[members], count, None, _KMEANS_CRITERIA, 1, cv2.KMEANS_PP_CENTERS)
        for label, centre in enumerate(centres):
            own = members[labels.ravel() == label]
            is_leaf = depth + 1 == _DEPTH or len(own) == 1
            if not is_leaf:
                unsplit.append((len(lines), depth + 1, own))
            weight = np.log(len(of_images) / len(np.unique(image_numbers[own])))
            lines.append(" ".join(map(str, [parent, int(is_leaf), *np.packbits(centre > 0.5), weight])))
    path.write_text("\n".join(lines))


def tracked_percent(greys: Frames, rate: float, vocabulary: Path) -> float:
    """Returns the percentage of the grey frames, of 640 x 360 and at `rate` Hz, for which ORB-SLAM3 has a pose."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "settings.yaml").write_text(_SETTINGS.format(rate=round(rate)))
        np.save(folder / "frames.npy", greys)
        program = Path(__file__).with_name("orb_slam_process.py")
        run = subprocess.run([sys.executable, program, folder, vocabulary, str(rate)], capture_output=True, text=True)
        if run.returncode:
            raise RuntimeError(f"ORB-SLAM3 ended with the exit code {run.returncode}:\n{run.stderr}")
        return 100 * float(np.load(folder / "is_tracked.npy").mean())
