"""Loads the parameter values of an offline run from a node's parameter file and from the command line."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from uw_enhance_ros.enhancing.settings import Stereo, pipeline_specs, unknown_keys
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.parameters import ParameterError, Spec, Value, files, specs, suggestion

_ALL_NODES = "/**"  # The section of a parameter file that applies to every node


def gather(
    params_file: Path | None,
    node: str | None,
    method: str | None,
    assignments: Sequence[str],
    warn: Callable[[str], None],
    *,
    stereo: bool = False,
) -> dict[str, Value]:
    """Returns the checked values that were given, by their full names. Raises ParameterError.

    The arguments are those of --params-file, --node, --method and --set. The last two win over the file, and --set may
    leave out the prefix of the chosen method. With `stereo`, the parameters of stereo pairing are valid too.
    """
    known = pipeline_specs()
    if stereo:
        known.update(specs(Stereo))
    if node and not params_file:
        raise ParameterError("--node chooses a section of a parameter file. Give --params-file too.")
    values = _load_file(params_file, node, method, known, warn) if params_file else {}

    overrides = dict(map(_parse_assignment, assignments))
    if method:
        overrides["method"] = method
    chosen_method = known["method"].check("method", overrides.get("method", values.get("method", names.DEFAULT)))
    for name, value in overrides.items():
        full_name = name if name in known else f"{chosen_method}.{name}"
        if full_name not in known:
            valid = ", ".join(pipeline_specs([str(chosen_method)]))
            raise ParameterError(f"There is no parameter {name!r}.{suggestion(name, known)} Valid: {valid}.")
        values[full_name] = known[full_name].check(full_name, value)
    return values


def unused_parameters_warning(values: Mapping[str, Value]) -> str:
    """Returns a warning if only methods that are not in use were tuned, as when --method was forgotten; or else ""."""
    method = values.get("method", names.DEFAULT)
    known = pipeline_specs()
    tuned = [name for name, value in values.items() if "." in name and value != known[name].default]
    if tuned and not any(name.startswith(f"{method}.") for name in tuned):
        return f"The method is {method}, so {', '.join(tuned)} has no effect. Give --method to choose another."
    return ""


def _parse_assignment(text: str) -> tuple[str, Any]:
    """Parses name=value, or name:=value as ROS writes it."""
    name, equals_sign, value = text.partition("=")
    if not equals_sign:
        raise ParameterError(f"--set takes name=value, such as strength=0.8, not {text!r}.")
    return name.removesuffix(":").strip(), files.parse_value(value)


def _load_file(
    path: Path, node: str | None, method: str | None, known: Mapping[str, Spec], warn: Callable[[str], None]
) -> dict[str, Value]:
    """Returns the file's values of the `known` parameters. Those that only a node has are dropped in silence."""
    sections = files.read(path)
    node = _check_node(path, sections, node) if node else _guess_node(path, sections, method)
    stored = dict(files.for_node(sections, node))
    base_name = node.rpartition("/")[2]
    if base_name in names.WITH_NODE:  # A node such as /rghs runs only the method that it is named after.
        stored["method"] = base_name
    for problem in unknown_keys(stored).values():
        warn(f"{path}: {problem} It is ignored.")
    try:
        values = {name: known[name].check(name, value) for name, value in stored.items() if name in known}
    except ParameterError as error:
        raise ParameterError(f"{path}: {error}") from None
    if not values:
        warn(f"{path} sets nothing that bears on the pictures, so the defaults apply.")
    return values


def _check_node(path: Path, sections: Mapping[str, dict[str, Any]], node: str) -> str:
    """Returns the absolute name of the node that --node gives, if the file has a section of its own for it."""
    node = "/" + node.strip("/")
    own_sections = {pattern: section for pattern, section in sections.items() if pattern != _ALL_NODES}
    if not files.for_node(own_sections, node):
        raise ParameterError(f"{path} has no section for {node}. It has: {', '.join(sections)}.")
    return node


def _guess_node(path: Path, sections: Mapping[str, dict[str, Any]], method: str | None) -> str:
    """Returns the name of the one enhancer that the file is for. No node runs offline, so the name is not known."""
    candidates = [node for node, section in sections.items() if node != _ALL_NODES and _is_enhancer(node, section)]
    for preferred_name in filter(None, (method, "enhance")):
        candidates = [node for node in candidates if node.endswith(f"/{preferred_name}")] or candidates
    if any(sections[node] != sections[candidates[0]] for node in candidates[1:]):
        raise ParameterError(f"{path} has sections for {', '.join(candidates)}. Choose one with --node.")
    return candidates[0] if candidates else "/enhance"


def _is_enhancer(node: str, section: Mapping[str, Any]) -> bool:
    known = pipeline_specs()
    has_our_parameters = any(name in known or name.partition(".")[0] in METHODS for name in section)
    return has_our_parameters or node.endswith(("/enhance", "/stereo"))
