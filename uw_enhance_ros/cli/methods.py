"""List the methods with their parameters, ranges and defaults."""

import argparse
from collections.abc import Mapping

from uw_enhance_ros.cli.terminal import say
from uw_enhance_ros.enhancing.settings import method_specs, pipeline_specs
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.parameters import Spec, literal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("methods", nargs="*", metavar="METHOD", help="list only these")


def main(arguments: argparse.Namespace) -> int:
    shared = pipeline_specs([])
    for name in [str(shared["method"].check("method", name)) for name in arguments.methods] or METHODS:
        _show(f"{name}{' (the default)' * (name == names.DEFAULT)}: {METHODS[name].summary}", method_specs(name))
    _show("Every method:", shared)
    return 0


def _show(title: str, specs: Mapping[str, Spec]) -> None:
    lines = [f"  {name} = {literal(s.default)}  ({s.valid})\n      {s.description}" for name, s in specs.items()]
    say("\n".join([title, *lines, ""]))
