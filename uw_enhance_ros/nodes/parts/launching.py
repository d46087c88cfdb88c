"""What the launch files share."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from launch import LaunchContext
from launch.actions import DeclareLaunchArgument, LogInfo, TimerAction
from launch_ros.actions import LoadComposableNodes, Node
from launch_ros.descriptions import ComposableNode

from uw_enhance_ros import parameter_file, transport
from uw_enhance_ros.methods import METHODS, names
from uw_enhance_ros.nodes.main import USAGE_ERROR
from uw_enhance_ros.parameters import ParameterError, specs
from uw_enhance_ros.settings import Live, pipeline_specs

PACKAGE = "uw_enhance_ros"
_RESTART_DELAY = 1.0
_OVERRIDES = ("method", "image_transport", "use_sim_time")
_UNSET = "Empty leaves it to the parameter file, or else"
_HELP = {
    "method": f"One of {', '.join(METHODS)}. {_UNSET} {names.DEFAULT}.",
    "image_transport": f"raw or compressed. {_UNSET} raw.",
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
    executable = "managed" if managed else kind
    namespace, full_name = given(context, "namespace"), f"{namespace_of(context)}/{kind}"

    # The file is read here, so that an argument wins over it however it is keyed.
    actions, values = [], {}
    if path := given(context, "params_file"):
        sections = parameter_file.read(path)
        values = parameter_file.for_node(sections, full_name)
        if sections and not values:
            keys = ", ".join(sections)
            actions.append(LogInfo(msg=f"WARNING: {path} is keyed to {keys}, not {full_name}. Key it with /**."))
    values |= {name: parameter_file.parse_value(given(context, name)) for name in _OVERRIDES if given(context, name)}
    values |= preset
    known = {**pipeline_specs(), **specs(Live)}
    values = {name: known[name].check(name, value) if name in known else value for name, value in values.items()}
    values = {name: value if isinstance(value, bool | int | float) else str(value) for name, value in values.items()}

    options = {"name": kind, "namespace": namespace or None, "remappings": [rule for rule in remaps.items() if rule[1]]}
    if container := given(context, "container"):
        plugin = f"{PACKAGE}::{names.class_name(executable)}"
        component = ComposableNode(package=PACKAGE, plugin=plugin, parameters=[values], **options)
        return [*actions, LoadComposableNodes(target_container=container, composable_node_descriptions=[component])]
    options["namespace"] = namespace_of(context) or "/"
    return [*actions, _restarting(functools.partial(process, f"{executable}_node", values, **options), needed)]


def process(executable: str, values: Mapping[str, Any], **options: Any) -> Node:
    return Node(
        package=PACKAGE,
        executable=executable,
        parameters=[dict(values)] if values else None,
        additional_env=transport.profile_environment(),
        output="screen",
        **options,
    )


def _restarting(create: Callable[..., Node], needed: bool) -> Node:
    """Like `respawn`, except that a node which refused its settings is not started over and over."""

    def on_exit(event: Any, context: LaunchContext) -> Sequence[Any] | None:
        if needed and event.returncode == USAGE_ERROR and not context.is_shutdown:
            raise ParameterError("The enhancer refused its settings, for the reason above.")
        if context.is_shutdown or event.returncode == USAGE_ERROR:
            return None
        return [TimerAction(period=_RESTART_DELAY, actions=[_restarting(create, needed)])]

    return create(on_exit=on_exit)
