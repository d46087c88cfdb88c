"""List the methods with their parameters, ranges and defaults."""

import argparse
from collections.abc import Mapping

from uw_enhance_ros.cli import exit_codes
from uw_enhance_ros.cli.terminal import print_line
from uw_enhance_ros.enhancing.settings import method_specs, pipeline_specs
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.parameters import Spec, literal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("methods", nargs="*", metavar="METHOD", help="list only these")


def main(arguments: argparse.Namespace) -> int:
    common_specs = pipeline_specs([])  # The parameters that belong to no method
    chosen = [str(common_specs["method"].check("method", name)) for name in arguments.methods]
    for name in chosen or METHODS:
        title = f"{name} (the default)" if name == names.DEFAULT else name
        _print_section(f"{title}: {METHODS[name].summary}", method_specs(name))
    _print_section("Every method:", common_specs)
    return exit_codes.SUCCESS


def _print_section(heading: str, specs: Mapping[str, Spec]) -> None:
    print_line(heading)
    for name, spec in specs.items():
        print_line(f"  {name} = {literal(spec.default)}  ({spec.valid})\n      {spec.description}")
    print_line("")
