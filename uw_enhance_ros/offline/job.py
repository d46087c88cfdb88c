"""Describes an offline job, which turns one input into one output, and the summary that it returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from uw_enhance_ros.enhancing.pipeline import Result
from uw_enhance_ros.enhancing.settings import pipeline_specs
from uw_enhance_ros.imaging.arrays import Array
from uw_enhance_ros.imaging.depth import with_depth
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.inputs import ReadPaths
from uw_enhance_ros.media.photos.files import images_in, is_image
from uw_enhance_ros.media.time_range import TimeRange
from uw_enhance_ros.messages.encoder import EncoderSettings, convert_channels
from uw_enhance_ros.methods import names
from uw_enhance_ros.offline.frame_size import MainFrames
from uw_enhance_ros.parameters import Value, pick
from uw_enhance_ros.temporal.scene import Statistics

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
    params_file: Path | None = None  # Where the parameters came from
    force: bool = False  # Outputs that exist are replaced.

    topics: tuple[str, ...] = ()  # A bag's image topics to enhance. Empty means all.
    replace: bool = False  # The enhanced frames go on the original topic.
    side_by_side: bool = False
    rate: float = 0.0  # Hz at which a folder's photos are smoothed as a video. With 0, each is enhanced alone.
    start: float = 0.0  # Seconds from the start of the recording
    end: float = 0.0  # Likewise. 0 means the end of the recording.
    crf: int = 0  # The constant rate factor of written video. With 0, it is chosen to suit the input.
    uniform: bool = False  # All photos of the run get the same correction.
    no_stereo: bool = False
    every: float = 0.0  # Seconds between stills. With 0, each frame becomes one.
    main_frames: MainFrames | None = None  # Of a written video, once it is known that its first frame is not one
    copy_others: bool = False  # What cannot be enhanced is copied.

    # Only the jobs of a batch have these.
    name: str = ""  # Identifies the job in messages and in the metrics table
    record: Path | None = None  # The file that notes what the output was made from
    in_tree: bool = False  # The input is part of a folder tree, so other jobs may write into the same output folder.
    uniform_statistics: Statistics | None = None  # Of all the batch's photos
    only: frozenset[str] | None = None  # The names of a folder's photos to do, if an earlier run has done the others

    @property
    def time_range(self) -> TimeRange:
        return TimeRange(self.start, self.end or math.inf)

    @property
    def method(self) -> str:
        return str(self.parameters.get("method", names.DEFAULT))

    def changed_parameters(self) -> dict[str, Value]:
        """Returns the parameters that bear on the output's pixels and differ from their defaults."""
        specs = pipeline_specs()
        del specs["threads"]  # It changes no byte of the output.
        return {
            name: value for name, value in self.parameters.items() if name in specs and value != specs[name].default
        }

    @property
    def is_sequence(self) -> bool:
        """Whether each photo of a folder depends on the others."""
        return bool(self.rate) or self.method == names.SURVEY

    def read_paths(self) -> ReadPaths:
        return ReadPaths(filter(None, (files.bag_root(self.input), self.params_file)))

    def photos(self) -> list[Path]:
        """Returns the image files that this job reads, which are none for a video or a bag."""
        if not self.input.is_dir():
            return [self.input] if is_image(self.input) else []
        has_photos = any(map(is_image, self.input.iterdir())) and not files.is_one_bag(self.input)
        return images_in(self.input) if has_photos else []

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
        frame = result.enhanced[0]
        if self.side_by_side:
            frame = np.hstack([with_depth(result.raw[0], deep=frame.dtype == np.uint16), frame])
        return convert_channels(frame, pick(EncoderSettings, self.parameters).output_encoding)[0]


@dataclass
class Summary:
    """The sentences that are printed when a job has ended."""

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)  # By the name of each file that is not done
