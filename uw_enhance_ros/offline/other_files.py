"""Copies the files of a batch that are nothing to enhance, for `--copy-others`: annotations, lists and calibrations."""

import filecmp
import shutil
from collections.abc import Mapping
from pathlib import Path

from uw_enhance_ros.media import staging
from uw_enhance_ros.media.errors import MediaError, describe_error
from uw_enhance_ros.media.inputs import ReadPaths
from uw_enhance_ros.offline.job import Summary
from uw_enhance_ros.offline.run import explain_disk_errors


def copy_all(sources_by_target: Mapping[Path, Path], *, force: bool) -> Summary:
    """Copies each file whole or not at all, and creates each folder."""
    summary = Summary()
    count = 0
    for target, source in sources_by_target.items():
        try:
            if source.is_dir():
                target.mkdir(parents=True, exist_ok=True)
            elif force or not staging.exists(target):
                _copy(source, target)
                count += 1
            elif not filecmp.cmp(source, target, shallow=False):
                summary.warnings.append(f"{target} differs from {source}, and was kept. Delete it to have it copied.")
        except (MediaError, OSError) as error:
            summary.errors[str(source)] = f"{source} was not copied. {describe_error(error)}"
    summary.lines.append(f"Copied {count} other files unchanged.")
    return summary


def _copy(source: Path, target: Path) -> None:
    ReadPaths([source]).check(target)
    staging.check_available(target, force=True)
    staging.check_kind(target, folder=False)
    with explain_disk_errors(target), staging.staged(target) as path:
        shutil.copy2(source, path)
