"""What the launch files share."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from launch import LaunchContext
from launch.actions import DeclareLaunchArgument, LogInfo, TimerAction
from launch_ros.actions import LoadComposableNodes, Node
from launch_ros.descriptions import ComposableNode

from uw_enhance_ros.enhancing.settings import Live, pipeline_specs
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.nodes.parts.executables import USAGE_ERROR
from uw_enhance_ros.nodes.parts.middleware import profiles
from uw_enhance_ros.parameters import ParameterError, Spec, files, specs

PACKAGE = "uw_enhance_ros"
_RESTART_DELAY = 1.0
_OVERRIDES = ("method", "image_transport", "use_sim_time")
_BESIDE = ("source", "stream")  # Nodes that run beside the enhancer, and may have a file to themselves
_UNSET = "Empty leaves it to the parameter file, or else"
_HELP = {
    "method": f"One of {', '.join(METHODS)}. {_UNSET} {names.DEFAULT}.",
    "image_transport": f"raw, compressed, ffmpeg or foxglove. {_UNSET} raw.",
    "use_sim_time": f"true or false. {_UNSET} false.",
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
    """The arguments that `enhancer` reads: all, or those named."""
    return [argument(name, "", _HELP[name]) for name in chosen or _HELP]


def given(context: LaunchContext, name: str) -> str:
    return str(context.launch_configurations.get(name, ""))


def is_on(context: LaunchContext, name: str) -> bool:
    if (text := given(context, name).lower()) not in ("true", "false"):
        raise ParameterError(f"{name} must be true or false, not {given(context, name)!r}.")
    return text == "true"


def namespace_of(context: LaunchContext) -> str:
    """From the root, with what an including file has pushed. The root itself is empty."""
    namespace = given(context, "namespace")
    pushed = "" if namespace.startswith("/") else given(context, "ros_namespace")
    return "".join("/" + part.strip("/") for part in (pushed, namespace) if part.strip("/"))


def enhancer(
    context: LaunchContext,
    kind: str,
    remaps: Mapping[str, str],
    *,
    managed: bool = False,
    needed: bool = False,
    **preset: Any,
) -> list[Any]:
    """The `enhance` or `stereo` node, as a process or in a container. An empty remap is left out.

    If it is `needed`, the launch fails when the node refuses its settings.
    """
    known = {**pipeline_specs(), **specs(Live)}
    actions, values = parameters(context, kind, known, _OVERRIDES, preset)
    return [*actions, start(context, "managed" if managed else kind, kind, values, remaps, needed=needed)]


def parameters(
    context: LaunchContext, node: str, known: Mapping[str, Spec], arguments: Sequence[str], preset: Mapping[str, Any]
) -> tuple[list[Any], dict[str, Any]]:
    """Warnings, and a node's values: the file's, under those of the launch `arguments`, under the `preset` ones."""
    # The file is read here, so that an argument wins over it however it is keyed.
    actions, values, full_name = [], {}, f"{namespace_of(context)}/{node}"
    if path := given(context, "params_file"):
        sections = files.read(path)
        values = files.for_node(sections, full_name)
        if sections and not values and not any(key.rpartition("/")[2] in _BESIDE for key in sections):
            keys = ", ".join(sections)
            actions.append(LogInfo(msg=f"WARNING: {path} is keyed to {keys}, not {full_name}. Key it with /**."))
    values |= {name: files.parse_value(given(context, name)) for name in arguments if given(context, name)}
    values = {name: known[name].check(name, v) if name in known else v for name, v in (values | dict(preset)).items()}
    return actions, {name: v if isinstance(v, bool | int | float) else str(v) for name, v in values.items()}


def start(
    context: LaunchContext,
    kind: str,
    name: str,
    values: Mapping[str, Any],
    remaps: Mapping[str, str],
    *,
    needed: bool = False,
) -> Any:
    """A node of the package, as a process or in the container."""
    rules = [rule for rule in remaps.items() if rule[1]]
    options = {"name": name, "namespace": given(context, "namespace") or None, "remappings": rules}
    if container := given(context, "container"):
        plugin = f"{PACKAGE}::{names.class_name(kind)}"
        component = ComposableNode(package=PACKAGE, plugin=plugin, parameters=[dict(values)], **options)
        return LoadComposableNodes(target_container=container, composable_node_descriptions=[component])
    options["namespace"] = namespace_of(context) or "/"
    return _restarting(functools.partial(process, f"{kind}_node", values, **options), kind, needed)


def process(executable: str, values: Mapping[str, Any], **options: Any) -> Node:
    return Node(
        package=PACKAGE,
        executable=executable,
        parameters=[dict(values)] if values else None,
        additional_env=profiles.profile_environment(),
        output="screen",
        **options,
    )


def _restarting(create: Callable[..., Node], kind: str, needed: bool) -> Node:
    """Like `respawn`, except that a node which refused its settings, or a source that has ended, stays away."""

    def on_exit(event: Any, context: LaunchContext) -> Sequence[Any] | None:
        if needed and event.returncode == USAGE_ERROR and not context.is_shutdown:
            title = kind if kind in _BESIDE else "enhancer"
            raise ParameterError(f"The {title} refused its settings, for the reason above.")
        if context.is_shutdown or event.returncode == USAGE_ERROR or (kind == "source" and not event.returncode):
            return None
        return [TimerAction(period=_RESTART_DELAY, actions=[_restarting(create, kind, needed)])]

    return create(on_exit=on_exit)
