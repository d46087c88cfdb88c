"""Plays a bag into the enhancer, under simulated time."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueCoroutine, OpaqueFunction
from rcl_interfaces.srv import SetParameters
from rclpy.expand_topic_name import expand_topic_name
from rclpy.parameter import Parameter

from uw_enhance_ros.enhancing.settings import Source
from uw_enhance_ros.media.bags.cameras import beside
from uw_enhance_ros.nodes.parts.launching import (
    argument,
    enhancer,
    enhancer_arguments,
    given,
    namespace_of,
    process,
    replay,
)
from uw_enhance_ros.nodes.parts.launching.supervisor import Player, Stage, conduct
from uw_enhance_ros.nodes.parts.middleware import profiles
from uw_enhance_ros.parameters import ParameterError, specs
from uw_enhance_ros.parameters.files import parse_value


def _rosbag2(recording: replay.Recording, rate: float, loop: bool, outputs: list[str]) -> Player:
    from rosbag2_interfaces.srv import Resume

    atexit.register(shutil.rmtree, scratch := Path(tempfile.mkdtemp(prefix="uw_enhance_")), ignore_errors=True)
    infos = {beside(outputs[0], "camera_info")} - {beside(recording.base, "camera_info")}
    command = replay.rosbag2_command(recording, rate, [*outputs, *infos, "/diagnostics"], scratch, loop=loop)
    play = ExecuteProcess(cmd=command, additional_env=profiles.profile_environment(), output="screen")
    return Player("rosbag2", play, "/rosbag2_player/resume", Resume, Resume.Request())


def _source_node(recording: replay.Recording, rate: float, loop: bool, namespace: str) -> Player:
    values = {"source": str(recording.path), "topic": recording.topic, "speed": rate, "loop": loop}
    values |= {"publish_clock": True, "paused": True}
    play = process("source_node", values, namespace=namespace or "/", remappings=[("image", recording.base)])
    request = SetParameters.Request(parameters=[Parameter("paused", value=False).to_parameter_msg()])
    return Player("source_node", play, f"{namespace}/source/set_parameters", SetParameters, request)


def _nodes(context: LaunchContext) -> list[Action]:
    rate = float(specs(Source)["speed"].check("rate", parse_value(given(context, "rate"))))
    loop = bool(specs(Source)["loop"].check("loop", parse_value(given(context, "loop"))))
    if not (consumers := given(context, "consumers")).isdecimal():
        raise ParameterError(f"consumers must be a whole number, not {consumers!r}.")
    asked, namespace = given(context, "player"), namespace_of(context)
    recording = replay.examine(Path(given(context, "bag")).expanduser().absolute(), given(context, "image"), asked)
    output = expand_topic_name(given(context, "output") or "enhanced/image", "enhance", namespace or "/")
    if output == recording.base:
        raise ParameterError(f"{output} is both the bag's camera and the output. Choose another with output:=.")
    outputs = [output, f"{output}/compressed"]
    players = [
        _rosbag2(recording, rate, loop, outputs)
        if name == "rosbag2"
        else _source_node(recording, rate, loop, namespace)
        for name in replay.players(recording, asked)
    ]
    stage = Stage(f"{namespace}/enhance", recording.base, outputs, int(consumers), recording.frames)
    preset = {"use_sim_time": True, "replay": True, "image_transport": "compressed" if recording.compressed else "raw"}
    return [
        *(LogInfo(msg=f"WARNING: {note}") for note in recording.notes if asked == "rosbag2"),
        *enhancer(context, "enhance", {"image": recording.base, "enhanced/image": output}, needed=True, **preset),
        OpaqueCoroutine(coroutine=conduct, args=[stage, players]),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A bag's folder or file."),
            argument("rate", "1.0", "Factor on the recorded pace."),
            argument("loop", "false", "true starts again at the end; false ends the launch there."),
            argument("image", "", "The bag's image topic. Empty is the one with the most frames."),
            argument("output", "enhanced/image", "The topic for enhanced images."),
            argument("player", "auto", "rosbag2 or source_node. auto is rosbag2 where it is installed."),
            argument("consumers", "0", "Hold the start until so many subscribe to the output."),
            *enhancer_arguments("method", "namespace", "params_file"),
            OpaqueFunction(function=_nodes),
        ]
    )
