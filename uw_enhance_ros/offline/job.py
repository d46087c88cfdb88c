"""Describes an offline job, which turns one input into one output, and the summary that it returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from uw_enhance_ros.enhancing.pipeline import Result
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.photos.files import images_in
from uw_enhance_ros.media.time_range import TimeRange
from uw_enhance_ros.messages.encoder import EncoderSettings, convert_channels
from uw_enhance_ros.parameters import Value, pick

# The enhancer takes a stamp of zero for a missing one, so this is added to the times of videos and photos.
STAMP_OFFSET_S = 1

ProgressCallback = Callable[[int, int], None]
"""Takes the number of frames that are done, and the number expected, which is 0 if it is unknown."""


def ignore_progress(_done: int, _expected: int) -> None:
    pass


@dataclass(frozen=True)
class Job:
    """What the user asked of `uw-enhance run` for one input.

    The fields from `topics` to `no_stereo` are stored under their names in the records of a batch, so renaming one
    would keep older batches from resuming.
    """

    input: Path
    output: Path
    parameters: Mapping[str, Value]  # By their full names, as in a parameter file
    metrics: Path | None = None  # Where to write the table of each frame's scores
    force: bool = False  # Outputs that exist are replaced.

    topics: tuple[str, ...] = ()  # A bag's image topics to enhance. Empty means all.
    replace: bool = False  # The enhanced frames go on the original topic.
    side_by_side: bool = False
    rate: float = 0.0  # Hz at which a folder's photos are smoothed as a video. With 0, each is enhanced alone.
    start: float = 0.0  # Seconds from the start of the recording
    end: float = 0.0  # Likewise. 0 means the end of the recording.
    crf: int = 0  # The constant rate factor of written video. With 0, it is chosen to suit the input.
    uniform: bool = False  # All photos of a folder get the same correction.
    no_stereo: bool = False

    # Only the jobs of a batch have these.
    name: str = ""  # Identifies the job in messages and in the metrics table
    record: Path | None = None  # The file that notes what the output was made from
    in_tree: bool = False  # The input is part of a folder tree, so other jobs may write into the same output folder.

    @property
    def time_range(self) -> TimeRange:
        return TimeRange(self.start, self.end or math.inf)

    def photos_in_tree(self) -> list[Path]:
        """Returns the input photos if this job enhances the photos of one folder in a tree, and otherwise nothing."""
        if self.in_tree and self.input.is_dir() and not files.is_one_bag(self.input):
            return images_in(self.input)
        return []

    def output_paths(self) -> list[Path]:
        """Returns the paths that belong to this job alone. In a tree these are the photos, and not their folder."""
        return [self.output / photo.name for photo in self.photos_in_tree()] or [self.output]

    def output_frame(self, result: Result) -> Array:
        """Returns the frame to write to a video or a photo, in the encoding that the parameters ask for."""
        frame = np.hstack([result.raw[0], result.enhanced[0]]) if self.side_by_side else result.enhanced[0]
        return convert_channels(frame, pick(EncoderSettings, self.parameters).output_encoding)[0]


@dataclass
class Summary:
    """The sentences that are printed when a job has ended."""

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
