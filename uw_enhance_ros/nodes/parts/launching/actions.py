"""Builds the launch actions that start the package's nodes, as processes that restart or as components."""

import atexit
import functools
import json
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from launch import LaunchContext
from launch.actions import TimerAction
from launch_ros.actions import LoadComposableNodes, Node
from launch_ros.descriptions import ComposableNode

from uw_enhance_ros.enhancing.settings import Live, pipeline_specs
from uw_enhance_ros.methods import names
from uw_enhance_ros.nodes.parts.executables import USAGE_ERROR
from uw_enhance_ros.nodes.parts.launching.arguments import COMPANION_NODES, given, namespace_of, parameters
from uw_enhance_ros.nodes.parts.middleware import profiles
from uw_enhance_ros.parameters import ParameterError, specs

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


def pilot_pipeline(context: LaunchContext, values: Mapping[str, Mapping[str, Any]], remaps: Mapping[str, str]) -> Node:
    """Return the action that starts pilot_pipeline, and restarts it if it dies. `values` has each node's parameters."""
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
    return _with_restart(create, "pipeline", needed=True)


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


def _with_restart(create: Callable[..., Node], kind: str, needed: bool) -> Node:
    """Like launch's `respawn`, but do not restart a node that refused its settings, or a source that has ended."""

    def on_exit(event: Any, context: LaunchContext) -> Sequence[Any] | None:
        if context.is_shutdown or (kind in ("source", "pipeline") and event.returncode == 0):
            return None
        if event.returncode != USAGE_ERROR:
            return [TimerAction(period=_RESTART_DELAY_S, actions=[_with_restart(create, kind, needed)])]
        if needed:
            title = kind if kind in (*COMPANION_NODES, "pipeline") else "enhancer"
            raise ParameterError(f"The {title} refused its settings, for the reason above.")
        return None

    return create(on_exit=on_exit)
