"""Declares the common launch arguments, reads their values, and merges them with the parameter file."""

from collections.abc import Mapping, Sequence
from typing import Any

from launch import LaunchContext
from launch.actions import DeclareLaunchArgument, LogInfo

from uw_enhance_ros.enhancing.settings import Panel
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.parameters import ParameterError, Spec, files

COMPANION_NODES = ("source", "stream", "panel")  # The nodes that a launch file may start beside the enhancer
_IF_EMPTY = "Empty leaves it to the parameter file, or else"
_DESCRIPTIONS = {
    "method": f"One of {', '.join(METHODS)}. {_IF_EMPTY} {names.DEFAULT}.",
    "image_transport": f"raw, compressed, zstd, ffmpeg, foxglove or h264. {_IF_EMPTY} raw.",
    "use_sim_time": f"true or false. {_IF_EMPTY} false.",
    "namespace": "Namespace of the node and of its relative topics.",
    "params_file": "A parameter file, such as a copy of config/params.yaml.",
    "container": (
        "Name of a running component_container of uw_enhance_ros to load into. A C++ container "
        "cannot host Python nodes. Empty starts a process."
    ),
}


def argument(name: str, default: str, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=default, description=description)


def enhancer_arguments(*chosen: str) -> list[DeclareLaunchArgument]:
    """Declare the named ones of the enhancer's launch arguments, or all of them. Each is empty by default."""
    return [argument(name, "", _DESCRIPTIONS[name]) for name in chosen or _DESCRIPTIONS]


def panel_arguments(*, on_by_default: bool) -> list[DeclareLaunchArgument]:
    """Declare `panel`, and the panel's parameters with a prefix, since an including file may have a `port` too."""
    return [
        argument("panel", str(on_by_default).lower(), "true starts panel_node, the web page that tunes the enhancer."),
        argument("panel_address", "", f"The IP address that it listens on. {_IF_EMPTY} {Panel.address}."),
        argument("panel_port", "", f"The TCP port that it listens on. {_IF_EMPTY} {Panel.port}."),
        argument("panel_token", "", "A secret that each request must carry. Any other address needs one."),
    ]


def given(context: LaunchContext, name: str) -> str:
    """Return the value of a launch argument. One that the launch file does not declare is empty."""
    return str(context.launch_configurations.get(name, ""))


def is_on(context: LaunchContext, name: str) -> bool:
    """Return the value of a true-or-false launch argument. Any other value raises ParameterError."""
    text = given(context, name)
    if text.lower() not in ("true", "false"):
        raise ParameterError(f"{name} must be true or false, not {text!r}.")
    return text.lower() == "true"


def namespace_of(context: LaunchContext) -> str:
    """Return the nodes' absolute namespace, such as `/auv/bow`, or an empty string for the root.

    A relative `namespace` argument is appended to the namespace that an including launch file has pushed.
    """
    namespace = given(context, "namespace")
    pushed = "" if namespace.startswith("/") else given(context, "ros_namespace")
    return "".join("/" + part.strip("/") for part in (pushed, namespace) if part.strip("/"))


def parameters(
    context: LaunchContext, node: str, known: Mapping[str, Spec], arguments: Sequence[str], preset: Mapping[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """Collect the parameters for the node named `node`. Return launch actions that log any warnings, and the values.

    The values come from `params_file`. The launch `arguments` that are not empty override those, and `preset` overrides
    both. The file is read here rather than by the node, because ROS would let a section for the node's own name win
    over an argument. Values with a spec in `known` are checked at once, and a bad one raises ParameterError.
    """
    warnings = []
    values: dict[str, Any] = {}
    if path := given(context, "params_file"):
        full_name = f"{namespace_of(context)}/{node}"
        sections = files.read(path)
        values = files.for_node(sections, full_name)
        if node != "panel":
            values.pop("token", None)  # A container would get it over DDS.
        is_for_a_companion = any(key.rpartition("/")[2] in COMPANION_NODES for key in sections)
        if sections and not values and not is_for_a_companion:
            keys = ", ".join(sections)
            warnings.append(LogInfo(msg=f"WARNING: {path} is keyed to {keys}, not {full_name}. Key it with /**."))
        if values.get("replay") is True and "replay" not in preset:
            advice = "For a live camera, delete replay, use_sim_time and qos_overrides from it."
            warnings.append(LogInfo(msg=f"WARNING: {path} has the settings of a replay. {advice}"))
    values |= {name: files.parse_value(given(context, name)) for name in arguments if given(context, name)}
    values |= preset
    for name, value in values.items():
        if name in known:
            values[name] = known[name].check(name, value)
        elif not isinstance(value, bool | int | float):
            values[name] = str(value)  # launch_ros would fail on a list or None, before the node could name the key.
    return warnings, values
