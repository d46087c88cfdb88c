"""A small object detector: a frozen ResNet-18 with ImageNet's weights, and a light head that is trained.

The head follows CenterNet (Zhou, Wang and Krähenbühl, "Objects as Points", 2019). For each cell of the feature map, it
predicts whether an object of each class has its centre there, and that object's offset and size.
"""

import contextlib
import functools
import io
from collections.abc import Sequence

import numpy as np
import timm
import torch
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval
from torch import nn
from torch.nn import functional

from helpers.labelled import CLASSES, LabelledFrame

_BACKBONE = "resnet18.a1_in1k"
_STRIDE = 16  # Pixels for each cell of the feature map
_HEAD_CHANNELS = 64
_STEPS = 400
_BATCH_SIZE = 16
_PEAK_LEARNING_RATE = 5e-3
_WEIGHT_DECAY = 0.05
_DROPOUT = 0.2
_INITIAL_LOGIT = -3.0  # Few cells hold an object.
_SIGMAS_PER_BOX = 6  # The width of an object's box, in standard deviations of its peak
_MAX_DETECTIONS = 50  # In one frame


@functools.cache
def _backbone() -> nn.Module:
    return timm.create_model(_BACKBONE, pretrained=True, features_only=True, out_indices=(2, 3)).eval()


@torch.no_grad()
def features(frame: np.ndarray) -> torch.Tensor:
    """Returns (384, rows, columns) for a BGR frame: ResNet's second and third stage, at the third's stride."""
    rgb = torch.from_numpy(frame[..., ::-1].copy()).permute(2, 0, 1) / 255
    mean, deviation = (torch.tensor(_backbone().pretrained_cfg[key])[:, None, None] for key in ("mean", "std"))
    fine, coarse = _backbone()(((rgb - mean) / deviation)[None])
    return torch.cat([functional.avg_pool2d(fine, 2, ceil_mode=True), coarse], dim=1)[0]


def targets(boxes: np.ndarray, classes: np.ndarray, shape: tuple[int, int]) -> torch.Tensor:
    """Returns what the head should give on a feature map of `shape`, which is (rows, columns).

    The channels are a heat map for each class, the offsets in x and y from a cell to the object's centre, and the
    logarithms of the object's width and height. All lengths are in cells.
    """
    cells = np.stack(np.meshgrid(np.arange(shape[1]), np.arange(shape[0])))  # x and y
    result = np.zeros((len(CLASSES) + 4, *shape), np.float32)
    heat_maps, geometry = result[: len(CLASSES)], result[len(CLASSES) :]
    for box, class_index in zip(boxes / _STRIDE, classes, strict=True):
        size = np.maximum(box[2:], 1 / _STRIDE)[:, None, None]
        centre = box[:2, None, None] + size / 2
        distance = (cells - np.floor(centre)) / (size / _SIGMAS_PER_BOX)
        peak = np.exp(-0.5 * (distance**2).sum(axis=0))
        own = np.concatenate([centre - cells, np.broadcast_to(np.log(size), cells.shape)])
        np.copyto(geometry, own, where=peak > heat_maps.max(axis=0), casting="same_kind")
        np.maximum(heat_maps[class_index], peak, out=heat_maps[class_index])
    return torch.from_numpy(result)


def train(inputs: torch.Tensor, wanted: torch.Tensor, seed: int) -> nn.Module:
    """Trains a head on stacked `features` and their `targets`. The number of steps does not depend on the data."""
    torch.manual_seed(seed)
    head = nn.Sequential(
        nn.Dropout2d(_DROPOUT),
        nn.Conv2d(inputs.shape[1], _HEAD_CHANNELS, 1, bias=False),
        nn.BatchNorm2d(_HEAD_CHANNELS),
        nn.ReLU(),
        nn.Conv2d(_HEAD_CHANNELS, _HEAD_CHANNELS, 3, padding=1, bias=False),
        nn.BatchNorm2d(_HEAD_CHANNELS),
        nn.ReLU(),
        nn.Conv2d(_HEAD_CHANNELS, len(CLASSES) + 4, 1),
    )
    nn.init.constant_(head[-1].bias[: len(CLASSES)], _INITIAL_LOGIT)
    optimiser = torch.optim.AdamW(head.parameters(), weight_decay=_WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _PEAK_LEARNING_RATE, total_steps=_STEPS)
    for batch in torch.randint(len(inputs), (_STEPS, _BATCH_SIZE)):
        optimiser.zero_grad()
        _loss(head(inputs[batch]), wanted[batch]).backward()
        optimiser.step()
        schedule.step()
    return head.eval()


def _loss(predicted: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    """CenterNet's focal loss on the heat maps (its eq. 1), plus an L1 loss on the boxes near each centre."""
    logits, heat_maps = predicted[:, : len(CLASSES)], wanted[:, : len(CLASSES)]
    probability, is_centre = logits.sigmoid(), heat_maps == 1
    focal = -torch.where(
        is_centre,
        (1 - probability) ** 2 * functional.logsigmoid(logits),
        (1 - heat_maps) ** 4 * probability**2 * functional.logsigmoid(-logits),
    )
    weights = heat_maps.amax(dim=1, keepdim=True)
    box_error = (predicted[:, len(CLASSES) :] - wanted[:, len(CLASSES) :]).abs() * weights
    return focal.sum() / is_centre.sum().clamp(min=1) + box_error.sum() / weights.sum().clamp(min=1)


@torch.no_grad()
def detect(head: nn.Module, frame_features: torch.Tensor) -> np.ndarray:
    """Returns (count, 6) of left, top, width and height in pixels, the score and the class: one for each local peak."""
    predicted = head(frame_features[None])[0]
    heat_maps = predicted[: len(CLASSES)].sigmoid()
    peaks = heat_maps * (heat_maps == functional.max_pool2d(heat_maps, 3, stride=1, padding=1))
    scores, places = peaks.flatten().topk(_MAX_DETECTIONS)
    classes, rows, columns = torch.unravel_index(places, peaks.shape)
    offset, log_size = predicted[len(CLASSES) :, rows, columns].T.split(2, dim=1)
    size = log_size.exp()
    corner = torch.stack([columns, rows], dim=1) + offset - size / 2
    return torch.column_stack([_STRIDE * corner, _STRIDE * size, scores, classes]).numpy()


def map50(frames: Sequence[LabelledFrame], detections: Sequence[np.ndarray]) -> float:
    """Returns COCO's mean average precision at an IoU of 0.5, in percent, for the result of `detect` on each frame."""
    objects = [
        {"image_id": index, "category_id": int(class_index), "bbox": list(box), "area": box[2] * box[3], "iscrowd": 0}
        for index, frame in enumerate(frames)
        for box, class_index in zip(frame.boxes, frame.classes, strict=True)
    ]
    found = np.vstack([np.insert(each, 0, index, axis=1) for index, each in enumerate(detections)])
    with contextlib.redirect_stdout(io.StringIO()):  # pycocotools prints its progress.
        truth = COCO()
        truth.dataset = {
            "info": {},
            "images": [{"id": index} for index in range(len(frames))],
            "categories": [{"id": index} for index in range(len(CLASSES))],
            "annotations": [{"id": number, **each} for number, each in enumerate(objects, start=1)],
        }
        truth.createIndex()
        evaluation = COCOeval(truth, truth.loadRes(found), "bbox")
        evaluation.evaluate()
        evaluation.accumulate()
        evaluation.summarize()
    return 100 * float(evaluation.stats[1])
