"""Builds the launch actions that start the package's nodes, as processes that restart or as components."""

import atexit
import functools
import json
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from launch import LaunchContext
from launch.actions import EmitEvent, TimerAction
from launch.events.process import ShutdownProcess
from launch_ros.actions import LoadComposableNodes, Node
from launch_ros.descriptions import ComposableNode

from uw_enhance_ros.enhancing.settings import Live, pipeline_specs
from uw_enhance_ros.methods import names
from uw_enhance_ros.nodes.parts.executables import USAGE_ERROR
from uw_enhance_ros.nodes.parts.launching.arguments import COMPANION_NODES, given, is_on, namespace_of, parameters
from uw_enhance_ros.nodes.parts.middleware import profiles
from uw_enhance_ros.parameters import ParameterError, files, specs

PACKAGE = "uw_enhance_ros"
_RESTART_DELAY_S = 1.0
_PARAMETER_ARGUMENTS = ("method", "image_transport", "use_sim_time")  # Each sets the enhancer's parameter of its name.


def enhancer(
    context: LaunchContext,
    kind: str,
    remaps: Mapping[str, str],
    *,
    managed: bool = False,
    needed: bool = False,
    **preset: Any,
) -> list[Any]:
    """Return the actions that start the enhancer, with the parameters from the launch arguments and `params_file`.

    `kind` is "enhance" or "stereo", and is also the node's name. `managed` starts the lifecycle node instead. `preset`
    holds parameters that override all others. See `start` for `remaps` and `needed`.
    """
    known = {**pipeline_specs(), **specs(Live)}
    warnings, values = parameters(context, kind, known, _PARAMETER_ARGUMENTS, preset)
    return [*warnings, start(context, "managed" if managed else kind, kind, values, remaps, needed=needed)]


def start(
    context: LaunchContext,
    kind: str,
    name: str,
    values: Mapping[str, Any],
    remaps: Mapping[str, str],
    *,
    needed: bool = False,
) -> Any:
    """Return the action that starts `<kind>_node` under the node name `name`, with the parameters `values`.

    The node is loaded into the `container` if that launch argument is given. Otherwise it is a process, which is
    restarted if it dies. A remapping to an empty name is left out. If the node is `needed` and its process refuses its
    settings, the whole launch fails.
    """
    remappings = [(source, target) for source, target in remaps.items() if target]
    if container := given(context, "container"):
        component = ComposableNode(
            package=PACKAGE,
            plugin=f"{PACKAGE}::{names.class_name(kind)}",
            name=name,
            namespace=given(context, "namespace") or None,
            parameters=[dict(values)],
            remappings=remappings,
            extra_arguments=[{"use_intra_process_comms": True}],
        )
        return LoadComposableNodes(target_container=container, composable_node_descriptions=[component])
    # The namespace is made absolute now, because one that an including file has pushed is gone at a restart.
    namespace = namespace_of(context) or "/"
    create = functools.partial(process, f"{kind}_node", values, name=name, namespace=namespace, remappings=remappings)
    return _with_restart(create, kind, needed)


def panel(context: LaunchContext, enhancer_name: str = "enhance") -> list[Any]:
    """Return the actions that start panel_node for the named enhancer, or none if the `panel` argument is false.

    It is always a process of its own. If it cannot listen, it says why and ends, and the video goes on without it.
    """
    if not is_on(context, "panel"):
        return []
    preset: dict[str, Any] = {name: given(context, f"panel_{name}") for name in ("address", "port", "token")}
    preset = {name: files.parse_value(text) if name == "port" else text for name, text in preset.items() if text}
    # The node checks the values itself, since a `port` that is meant for another node must not end the launch.
    _warnings, values = parameters(context, "panel", {}, [], {**preset, "enhancer": enhancer_name})
    create = functools.partial(process, "panel_node", values, name="panel", namespace=namespace_of(context) or "/")
    return [_with_restart(create, "panel", needed=False)]


def pilot_pipeline(context: LaunchContext, values: Mapping[str, Mapping[str, Any]], remaps: Mapping[str, str]) -> Node:
    """Return the action that starts pilot_pipeline, and restarts it if it dies. `values` has each node's parameters.

    When it ends by itself, at the end of a file, the panel in its namespace is ended too.
    """
    namespace = namespace_of(context)
    # launch_ros would give one set of parameters to all nodes of a process. The file is for this user's eyes alone.
    file = tempfile.NamedTemporaryFile("w", encoding="utf-8", prefix="uw_enhance_", suffix=".yaml")  # noqa: SIM115
    atexit.register(file.close)
    sections = {f"{namespace}/{node}": {"ros__parameters": dict(own)} for node, own in values.items()}
    file.write(json.dumps(sections, ensure_ascii=False, indent=2))  # JSON is YAML in which all text is quoted.
    file.flush()
    create = functools.partial(
        process,
        "pilot_pipeline",
        {},
        namespace=namespace or "/",
        remappings=[(source, target) for source, target in remaps.items() if target],
        ros_arguments=["--params-file", file.name],
    )
    is_its_panel = functools.partial(_is_node, f"{namespace}/panel")
    end_panel = EmitEvent(event=ShutdownProcess(process_matcher=is_its_panel))
    return _with_restart(create, "pipeline", needed=True, at_end=[end_panel])


def _is_node(full_name: str, action: Any) -> bool:
    return isinstance(action, Node) and action.node_name == full_name


def process(executable: str, values: Mapping[str, Any], **options: Any) -> Node:
    """Return the action that runs an executable once, with our Fast DDS profile. `options` go to launch_ros's Node."""
    return Node(
        package=PACKAGE,
        executable=executable,
        parameters=[dict(values)] if values else None,
        additional_env=profiles.profile_environment(),
        output="screen",
        **options,
    )


def _with_restart(create: Callable[..., Node], kind: str, needed: bool, at_end: Sequence[Any] = ()) -> Node:
    """Like launch's `respawn`, but do not restart a node that refused its settings.

    A source, a pipeline or a panel that exits with 0 is not restarted either. The actions `at_end` run then.
    """

    def on_exit(event: Any, context: LaunchContext) -> Sequence[Any] | None:
        if context.is_shutdown:
            return None
        if kind in ("source", "pipeline", "panel") and event.returncode == 0:
            return at_end
        if event.returncode != USAGE_ERROR:
            return [TimerAction(period=_RESTART_DELAY_S, actions=[_with_restart(create, kind, needed, at_end)])]
        if needed:
            title = kind if kind in (*COMPANION_NODES, "pipeline") else "enhancer"
            raise ParameterError(f"The {title} refused its settings, for the reason above.")
        return None

    return create(on_exit=on_exit)
