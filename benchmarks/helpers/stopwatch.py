"""Times whole commands against each other on equal terms, for the bag and video benchmarks.

Every command starts with nothing waiting to be written, and is timed until the disk holds all of its output, whether or
not it waits for that by itself. The commands take turns, and the results are medians.

Each run is started by a new interpreter that executes this file. Linux counts a parent's memory towards the peak of its
child, so the parent has to be small: this file must import nothing but the standard library.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    peak_mb: float  # Resident memory


def time_interleaved(commands: Mapping[str, Sequence[object]], output_folder: Path, rounds: int) -> dict[str, Cost]:
    """Returns the median cost of each command. They must write into `output_folder`, which is emptied between runs.

    Each round begins one command further on, so that none always runs first or always follows the same one.
    """
    names = list(commands)
    costs: dict[str, list[Cost]] = {name: [] for name in names}
    for round_number in range(rounds):
        first = round_number % len(names)
        for name in names[first:] + names[:first]:
            costs[name].append(_time_once(commands[name], output_folder))
    return {
        name: Cost(statistics.median(run.seconds for run in runs), statistics.median(run.peak_mb for run in runs))
        for name, runs in costs.items()
    }


def _time_once(command: Sequence[object], output_folder: Path) -> Cost:
    words = [str(word) for word in command]
    output_folder.mkdir()
    os.sync()
    launcher = subprocess.run([sys.executable, "-I", "-S", __file__, output_folder, *words], stdout=subprocess.PIPE)
    shutil.rmtree(output_folder)
    if launcher.returncode:
        raise SystemExit(f"This command failed: {' '.join(words)}")
    return Cost(*json.loads(launcher.stdout))


def _launch(output_folder: str, *command: str) -> int:
    """Runs the command, waits until the disk holds its output, and prints its `Cost` as JSON."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    for path in filter(Path.is_file, Path(output_folder).rglob("*")):
        with path.open("rb") as file:
            os.fsync(file.fileno())
    print(json.dumps(Cost(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6)))
    return 1 if status else 0


if __name__ == "__main__":
    sys.exit(_launch(*sys.argv[1:]))
