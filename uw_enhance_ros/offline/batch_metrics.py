"""Joins the metrics tables of a batch's jobs into the one table that the user asked for.

The digest of the joined table is kept among the batch's records. A run that resumes the batch may then replace that
table without --force, unless someone has edited it.
"""

import hashlib
import shutil
from collections.abc import Sequence
from pathlib import Path

from uw_enhance_ros.media import staging
from uw_enhance_ros.offline.records import RECORDS_FOLDER, JobStatus, Outcome
from uw_enhance_ros.offline.table import create_table_file

_DIGEST_FILE = Path(RECORDS_FOLDER, "table.sha256")  # Within the output folder


def join_tables(outcomes: Sequence[Outcome], table: Path, output_folder: Path) -> None:
    """Writes the rows of all finished jobs to `table`, including the jobs that an earlier run finished."""
    job_tables = [outcome.job.metrics for outcome in outcomes if outcome.status is not JobStatus.FAILED]
    existing_tables = [path for path in job_tables if path and path.exists()]
    if not existing_tables:
        return
    with staging.staged(table) as staged_table, create_table_file(staged_table) as joined:
        for path in existing_tables:
            with path.open(encoding="utf-8", newline="") as rows:
                rows.readline()  # The header row
                shutil.copyfileobj(rows, joined)
    (output_folder / _DIGEST_FILE).write_text(_digest(table))


def is_unedited_table(table: Path, output_folder: Path) -> bool:
    """Tells whether `table` is exactly what an earlier run of this batch wrote."""
    digest_file = output_folder / _DIGEST_FILE
    return digest_file.is_file() and table.is_file() and digest_file.read_text() == _digest(table)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
