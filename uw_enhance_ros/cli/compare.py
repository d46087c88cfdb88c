"""Try the methods on frames from a recording, and write one page that compares them."""

import argparse
from pathlib import Path

from uw_enhance_ros.cli import exit_codes, options
from uw_enhance_ros.cli.terminal import frame_progress_bar, print_line, print_warning
from uw_enhance_ros.enhancing.settings import pipeline_specs
from uw_enhance_ros.media import staging
from uw_enhance_ros.media.bags import files
from uw_enhance_ros.media.errors import MediaError
from uw_enhance_ros.media.inputs import ReadPaths
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.offline.report.comparison import compare_methods
from uw_enhance_ros.offline.report.page import render_page
from uw_enhance_ros.offline.report.recommendation import recommend
from uw_enhance_ros.offline.report.sampling import open_sampler
from uw_enhance_ros.offline.run import explain_disk_errors


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    path = options.non_empty_path
    frame_count = options.number_between(int, 1, 1000)
    add("input", type=path, nargs="?", metavar="INPUT", help="a bag, a video, a picture or a folder of pictures")
    add("--out", type=path, default=Path("report.html"), metavar="FILE", help="default: report.html")
    add("--methods", nargs="+", metavar="METHOD", help="default: all")
    add("--frames", type=frame_count, default=12, metavar="N", help="how many to sample (default: 12)")
    add("--topic", default="", help="bags: the image topic (default: the one with the most frames)")
    add("--reference", type=path, metavar="PATH", help="how the frames should look; adds PSNR and SSIM")
    options.add_shared_arguments(parser)


def main(arguments: argparse.Namespace) -> int:
    input_path, methods = _input_and_methods(arguments)
    parameters = options.parameters_from(arguments, methods[0] if len(methods) == 1 else None)
    inputs = filter(None, (input_path, arguments.reference, arguments.params_file))
    ReadPaths(map(files.bag_root, inputs)).check(arguments.out)
    staging.check_kind(arguments.out, folder=False)
    staging.check_available(arguments.out, force=arguments.force)

    with explain_disk_errors(arguments.out), staging.staged(arguments.out) as staged_page:
        with (
            open_sampler(input_path, arguments.topic, arguments.reference, parameters, staged_page.parent) as sampler,
            frame_progress_bar() as progress,
        ):
            comparison = compare_methods(sampler, arguments.frames, methods, parameters, progress)
        staged_page.write_text(render_page(comparison), "utf-8", "backslashreplace")
    for warning in comparison.warnings:
        print_warning(warning)
    print_line(f"Compared {len(methods)} methods on {len(comparison.positions)} frames of {comparison.title}.")
    for recommendation in recommend(comparison.results):
        print_line(f"For {recommendation.purpose}: {recommendation.method}. {recommendation.reasons}")
    print_line(f"Open {arguments.out} in a browser.")
    return exit_codes.SUCCESS


def _input_and_methods(arguments: argparse.Namespace) -> tuple[Path, list[str]]:
    """Returns the input, and the checked names of the methods, which may be separated by spaces or by commas."""
    words = list(arguments.methods or [])
    input_path = arguments.input
    if input_path is None:  # --methods takes every word that follows it, so the input may be its last.
        last_word = words.pop() if words else ""
        names_a_method = last_word.split(",")[0] in METHODS and not Path(last_word).exists()
        if not last_word or names_a_method:
            raise MediaError("Name the input, as in: uw-enhance compare dive.mp4")
        input_path = Path(last_word)
    requested = [name for word in words for name in word.split(",") if name]
    method_spec = pipeline_specs()["method"]
    checked = (str(method_spec.check("method", name)) for name in requested or names.ENHANCING)
    return input_path, list(dict.fromkeys(checked))
