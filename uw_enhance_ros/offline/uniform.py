"""Measures the one correction that `--uniform` gives to all photos of a run, whichever folders they lie in."""

import contextlib
import dataclasses
import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from uw_enhance_ros.enhancing.pipeline import Pipeline
from uw_enhance_ros.media import staging
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.photos.photo import Photo
from uw_enhance_ros.messages.fields import MessageError
from uw_enhance_ros.offline.job import Job
from uw_enhance_ros.parameters import Value
from uw_enhance_ros.temporal import exposure
from uw_enhance_ros.temporal.scene import Statistics, mean_statistics
from uw_enhance_ros.temporal.smoothing import FilterState

MAX_SAMPLES = 40  # Photos whose statistics are averaged


def with_uniform_parameters(parameters: Mapping[str, Value]) -> dict[str, Value]:
    """Evening out the light would make a colour depend on its place in the photo, so it is off unless asked for."""
    return {"auto.evenness": 0.0, **parameters, "smoothing_time": 0}


def choose_samples(photos: Sequence[Path]) -> list[Path]:
    """Returns usable photos that are spread evenly over these. Known masks and labels have no effect on the choice."""
    usable = [path for path in photos if not Photo.is_label_file(path)]
    indices = np.linspace(0, len(usable) - 1, min(len(usable), MAX_SAMPLES)).round().astype(int)
    return [usable[index] for index in indices]


def measure(parameters: Mapping[str, Value], samples: Sequence[Path]) -> Statistics:
    """Returns the mean of the samples' frame-wide statistics."""
    pipeline = Pipeline(with_uniform_parameters(parameters))

    def statistics_of_each(shared: Statistics) -> Iterator[Statistics]:
        for path in samples:
            with contextlib.suppress(MediaError, MessageError, OSError):  # Its job reports an unreadable photo.
                photo = Photo(path)
                if not photo.is_label:
                    yield pipeline.measure(photo.message, shared)

    measured = list(statistics_of_each({}))
    exposed = [each for each in measured if exposure.STATISTIC in each]
    if not exposed:
        return mean_statistics(measured)
    # All 16-bit photos get the gain of the brightest, so that none clips. The method has to measure behind that gain.
    brightest = min(exposed, key=lambda each: exposure.shared_gain(each) or math.inf)
    return mean_statistics(list(statistics_of_each({exposure.STATISTIC: brightest[exposure.STATISTIC]})))


def share_correction(jobs: Sequence[Job], records_folder: Path) -> list[Job]:
    """Gives the jobs of a batch the statistics of all their photos together.

    They are stored among the records, for each set of parameters, as a JSON object of nested lists. A later run into
    the same folder takes them from there, so that its outputs match the earlier ones.
    """
    photos = [photo for job in jobs for photo in job.photos()]
    if not photos:
        return list(jobs)
    measured = measure(jobs[0].parameters, choose_samples(photos))
    values = {name: state.value for name, state in measured.items() if isinstance(state, FilterState)}
    digest = hashlib.sha256(json.dumps(jobs[0].changed_parameters(), sort_keys=True).encode()).hexdigest()
    stored = records_folder / f"uniform-{digest[:16]}.statistics"  # No record has this suffix.
    if not jobs[0].force:
        with contextlib.suppress(OSError, ValueError, TypeError, AttributeError):
            values |= {name: np.array(value, np.float64) for name, value in json.loads(stored.read_text()).items()}
    with staging.staged(stored) as path:
        path.write_text(json.dumps({name: value.tolist() for name, value in values.items()}))
    statistics: Statistics = {name: FilterState(value, value, value) for name, value in values.items()}
    return [dataclasses.replace(job, uniform_statistics=statistics) for job in jobs]
