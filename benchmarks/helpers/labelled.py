"""Reads the labelled frames of RUIE's UTTS set, which show a seabed farm. No method was tuned on them."""

import functools
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import cv2
import numpy as np

from helpers.footage import data_path

CLASSES = ("urchin", "holothurian")  # The set also has 19 scallops, which are too few to score.
FOLDS = 5
_NEIGHBOURHOOD = 10  # Frames whose numbers differ by no more than this may show the same animals.


class LabelledFrame(NamedTuple):
    number: int  # From its file name. The numbers follow the order of the frames in their videos.
    pixels: np.ndarray  # BGR
    boxes: np.ndarray  # (count, 4) of left, top, width and height, in pixels
    classes: np.ndarray  # (count,) of indices into CLASSES


@functools.cache
def frames() -> list[LabelledFrame]:
    """Returns all frames, in the order of their numbers."""
    return sorted(map(_read, data_path("labelled").glob("*/*.xml")), key=lambda frame: frame.number)


def split(numbers: np.ndarray, fold: int) -> tuple[np.ndarray, np.ndarray]:
    """Returns the indices into the sorted frame `numbers` for training and for testing.

    A fold is a block of consecutive frames. The neighbours of its frames are left out of the training too.
    """
    test = np.array_split(np.arange(len(numbers)), FOLDS)[fold]
    distance = np.abs(numbers[:, None] - numbers[test]).min(axis=1)
    return np.flatnonzero(distance > _NEIGHBOURHOOD), test


def _read(path: Path) -> LabelledFrame:
    """Reads an annotation in Pascal VOC's format, and the picture beside it."""
    objects = [each for each in ElementTree.parse(path).iter("object") if each.findtext("name") in CLASSES]
    corners = [
        [float(each.findtext(f"bndbox/{name}")) for name in ("xmin", "ymin", "xmax", "ymax")] for each in objects
    ]
    boxes = np.reshape(corners, (-1, 4))
    boxes[:, 2:] -= boxes[:, :2]
    classes = np.array([CLASSES.index(each.findtext("name")) for each in objects], int)
    return LabelledFrame(int(path.stem), cv2.imread(str(path.with_suffix(".jpg"))), boxes, classes)
