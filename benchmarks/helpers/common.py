"""The former names of some helpers, which fit_auto.py and kernels.py still import."""

from helpers.footage import SIZES
from helpers.footage import sample_frames as clip
from helpers.processes import worker_pool as workers
from helpers.report import print_heading as heading
from helpers.report import print_row as row
from helpers.report import print_titles as columns

__all__ = ["SIZES", "clip", "columns", "heading", "row", "workers"]
