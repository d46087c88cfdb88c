"""The parameters of an offline run, from a file and from the command line."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from uw_enhance_ros.enhancing.settings import Stereo, pipeline_specs, unknown_keys
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.parameters import ParameterError, Value, files, specs, suggestion


def gather(
    path: Path | None,
    node: str | None,
    method: str | None,
    assignments: Sequence[str],
    warn: Callable[[str], None],
    *,
    stereo: bool = False,
) -> dict[str, Value]:
    """`method` and `assignments`, as name=value, win over the file."""
    known = pipeline_specs() | (dict(specs(Stereo)) if stereo else {})
    values: dict[str, Value] = {}
    if node and not path:
        raise ParameterError("--node chooses a section of a parameter file. Give --params-file too.")
    if path:
        stored = _from_file(path, node, method)
        for sentence in unknown_keys(stored).values():
            warn(f"{path}: {sentence} It is ignored.")
        try:
            values = {name: known[name].check(name, value) for name, value in stored.items() if name in known}
        except ParameterError as error:
            raise ParameterError(f"{path}: {error}") from None
        if not values:
            warn(f"{path} sets nothing that bears on the pictures, so the defaults apply.")

    given = dict(map(_assignment, assignments))
    if method:
        given["method"] = method
    chosen = known["method"].check("method", given.get("method", values.get("method", names.DEFAULT)))
    for name, value in given.items():
        full = name if name in known else f"{chosen}.{name}"
        if full not in known:
            valid = ", ".join(pipeline_specs([str(chosen)]))
            raise ParameterError(f"There is no parameter {name!r}.{suggestion(name, known)} Valid: {valid}.")
        values[full] = known[full].check(full, value)
    return values


def without_effect(values: Mapping[str, Value]) -> str:
    """A sentence if other methods were tuned and the one in use was not: it may have been forgotten."""
    method, known = values.get("method", names.DEFAULT), pipeline_specs()
    tuned = {name: name.partition(".")[0] for name, v in values.items() if "." in name and v != known[name].default}
    if tuned and method not in tuned.values():
        return f"The method is {method}, so {', '.join(tuned)} has no effect. Give --method to choose another."
    return ""


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ParameterError(f"--set takes name=value, such as strength=0.8, not {text!r}.")
    return name.removesuffix(":").strip(), files.parse_value(value)


def _from_file(path: Path, node: str | None, method: str | None) -> dict[str, Any]:
    """No node runs offline, so take the section of the one enhancer that the file is for."""
    sections = files.read(path)
    named = [key for key, section in sections.items() if key != "/**" and _concerns_us(key, section)]
    if node:
        node = "/" + node.strip("/")
        if not files.for_node({k: v for k, v in sections.items() if k != "/**"}, node):
            raise ParameterError(f"{path} has no section for {node}. It has: {', '.join(sections)}.")
    else:
        for last in (method, "enhance"):
            named = [key for key in named if key.endswith(f"/{last}")] or named
        if len(named) > 1 and any(sections[key] != sections[named[0]] for key in named):
            raise ParameterError(f"{path} has sections for {', '.join(named)}. Choose one with --node.")
        node = named[0] if named else "/enhance"
    values = files.for_node(sections, node)
    last = node.rpartition("/")[2]
    return values | ({"method": last} if last in names.WITH_NODE else {})  # Such a node has only its own method.


def _concerns_us(node: str, section: Mapping[str, Any]) -> bool:
    known = pipeline_specs()
    ours = any(name in known or name.partition(".")[0] in METHODS for name in section)
    return ours or node.endswith(("/enhance", "/stereo"))
