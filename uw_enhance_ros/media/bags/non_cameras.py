"""Tells the image topics of a bag that show no camera's view, such as a sonar's display or a segmentation.

Nothing in an Image message says so. So this goes by the words in the topic's name and in its frame_id, and by
whether the pictures consist of a few flat colours.
"""

import re
from collections.abc import Sequence

import numpy as np

from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.photos import labels

_MAX_NAME_LENGTH = 256
# Each pattern is searched in a name that has become lower-case words between spaces, such as "fls image raw".
_NO_CAMERA_FOLLOWS = r"(?!.* (cam|camera|rgb)\b)"  # As in /sonar_rig/camera/image or /depth_camera/image_raw
_SONAR = (
    r"(acoustic|sonar)(?= cam)|(\w*sonar\w*|fls|sss|mbes|sidescan|multibeam|watercolumn|echosounder|acoustic|ping"
    rf"|oculus|blueview|tritech|norbit|aris|didson){_NO_CAMERA_FOLLOWS}"
)
_PATTERNS_BY_SOURCE = {
    "a sonar": _SONAR,
    "a segmentation": r"seg|segment\w*|semantic|panoptic|instance|masks?|labels?|labeled|labelled",
    "a depth map": r"(depth|disparity|confidence)(?!.* (cam|camera|rgb|colou?r|infra|ir|left|right)\b)",
    # Before the last word, "vis" is more often short for visible light.
    "a drawing": (
        rf"(map|costmap|heatmap|plot|debug|dbg|annotated|detections?|overlay|viz|visuali[sz]ation){_NO_CAMERA_FOLLOWS}"
        r"|vis$"
    ),
}


def reason_by_name(topic: str, frame_id: str) -> str:
    """Return why a topic is taken to be no camera's, as a sentence, or an empty string."""
    for source, pattern in _PATTERNS_BY_SOURCE.items():
        if word := _find_word(pattern, topic):
            return f'The word "{word}" in its name suggests {source}.'
    # Derived pictures keep their camera's frame_id, and some cameras that of a map. Only a sonar's says something.
    if word := _find_word(_SONAR, frame_id):
        return f'The word "{word}" in its frame_id suggests a sonar.'
    return ""


def reason_by_pixels(frames: Sequence[Array]) -> str:
    """The same, judged by frames from all over the topic. A camera may start black, or with a test pattern."""
    if sum(not _is_blank(frame) for frame in frames) > 1 and not any(map(is_surely_no_label, frames)):
        return "Its pictures have only a few flat colours, as a segmentation's do."
    return ""


def is_surely_no_label(frame: Array) -> bool:
    return not labels.has_flat_codes(np.atleast_3d(frame)) and not _is_blank(frame)


def _is_blank(frame: Array) -> bool:
    return bool((frame == frame[0, 0]).all())


def _find_word(pattern: str, name: str) -> str:
    words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name[:_MAX_NAME_LENGTH])).lower()
    found = re.search(rf"\b({pattern})\b", words)
    return found[0] if found else ""
