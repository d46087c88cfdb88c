"""Try the methods on frames from a recording, and write one page that compares them."""

import argparse
from pathlib import Path

from uw_enhance_ros.cli import options
from uw_enhance_ros.cli.terminal import progress_bar, say, warn
from uw_enhance_ros.enhancing.settings import pipeline_specs
from uw_enhance_ros.media import staging
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.methods import METHODS
from uw_enhance_ros.offline.report import page, samples, trial, verdict
from uw_enhance_ros.offline.run import disk_errors


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input", type=options.path, nargs="?", metavar="INPUT", help="a bag, a video, a picture or a folder of pictures"
    )
    add("--out", type=options.path, default=Path("report.html"), metavar="FILE", help="default: report.html")
    add("--methods", nargs="+", metavar="METHOD", help="default: all")
    add("--frames", type=options.within(int, 1, 1000), default=12, metavar="N", help="how many to sample (default: 12)")
    add("--topic", default="", help="bags: the image topic (default: the one with the most frames)")
    add("--reference", type=options.path, metavar="PATH", help="how the frames should look; adds PSNR and SSIM")
    options.add_shared(parser)


def main(arguments: argparse.Namespace) -> int:
    if not arguments.input:  # --methods takes every word that follows it.
        *arguments.methods, last = arguments.methods or [""]
        if not last or (last.split(",")[0] in METHODS and not Path(last).exists()):
            raise MediaError("Name the input, as in: uw-enhance compare dive.mp4")
        arguments.input = Path(last)
    asked = [name for names in arguments.methods or METHODS for name in names.split(",") if name]
    methods = list(dict.fromkeys(str(pipeline_specs()["method"].check("method", name)) for name in asked or METHODS))
    values = options.values(arguments, methods[0] if len(methods) == 1 else None)
    inputs = filter(None, (arguments.input, arguments.reference, arguments.params_file))
    staging.check_apart(arguments.out, map(files.root, inputs))
    staging.check_kind(arguments.out, folder=False)
    staging.check_free(arguments.out, force=arguments.force)

    with disk_errors(arguments.out), staging.staged(arguments.out) as path:
        with (
            samples.opened(arguments.input, arguments.topic, arguments.reference, values, path.parent) as sampler,
            progress_bar("frames") as progress,
        ):
            comparison = trial.compare(sampler, arguments.frames, methods, values, progress)
        path.write_text(page.render(comparison), "utf-8", "backslashreplace")
    for note in comparison.notes:
        warn(note)
    say(f"Compared {len(methods)} methods on {len(comparison.labels)} frames of {comparison.title}.")
    for purpose, method, reasons in verdict.verdicts(comparison.trials):
        say(f"For {purpose}: {method}. {reasons}")
    say(f"Open {arguments.out} in a browser.")
    return 0
