"""Plays a bag into the enhancer under simulated time, with rosbag2 or with source_node.

The player starts paused, and is resumed once everything is connected. The launch ends after the last frame is out.

Of the imported helpers, `argument` declares a launch argument and `given` returns its value. `enhancer_arguments`
declares `method`, `params_file` and the like, and `enhancer` returns the actions that start the node with them.
"""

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
from uw_enhance_ros.nodes.parts.launching import argument, enhancer, enhancer_arguments, given, namespace_of, process
from uw_enhance_ros.nodes.parts.launching.replay import RecordedCamera, choose_players, find_camera, rosbag2_command
from uw_enhance_ros.nodes.parts.launching.supervisor import Player, ReplayPlan, supervise_replay
from uw_enhance_ros.nodes.parts.middleware import profiles
from uw_enhance_ros.parameters import ParameterError, specs
from uw_enhance_ros.parameters.files import parse_value


def _rosbag2_player(camera: RecordedCamera, rate: float, loop: bool, outputs: list[str]) -> Player:
    from rosbag2_interfaces.srv import Resume

    scratch = Path(tempfile.mkdtemp(prefix="uw_enhance_"))
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    own_topics = [*outputs, "/diagnostics"]
    output_info = beside(outputs[0], "camera_info")
    if output_info != beside(camera.base, "camera_info"):
        own_topics.append(output_info)
    command = rosbag2_command(camera, rate, own_topics, scratch, loop=loop)
    action = ExecuteProcess(cmd=command, additional_env=profiles.profile_environment(), output="screen")
    return Player("rosbag2", action, "/rosbag2_player/resume", Resume, Resume.Request())


def _source_node_player(camera: RecordedCamera, rate: float, loop: bool, namespace: str) -> Player:
    values = {
        "source": str(camera.path),
        "topic": camera.topic,
        "speed": rate,
        "loop": loop,
        "publish_clock": True,
        "paused": True,
    }
    action = process("source_node", values, namespace=namespace or "/", remappings=[("image", camera.base)])
    resume = SetParameters.Request(parameters=[Parameter("paused", value=False).to_parameter_msg()])
    return Player("source_node", action, f"{namespace}/source/set_parameters", SetParameters, resume)


def _nodes(context: LaunchContext) -> list[Action]:
    # rate and loop have the same valid values as source_node's parameters speed and loop.
    rate = float(specs(Source)["speed"].check("rate", parse_value(given(context, "rate"))))
    loop = bool(specs(Source)["loop"].check("loop", parse_value(given(context, "loop"))))
    consumers = given(context, "consumers")
    if not consumers.isdecimal():
        raise ParameterError(f"consumers must be a whole number, not {consumers!r}.")
    requested_player = given(context, "player")
    namespace = namespace_of(context)
    bag = Path(given(context, "bag")).expanduser().absolute()

    camera = find_camera(bag, given(context, "image"), requested_player)
    output = expand_topic_name(given(context, "output") or "enhanced/image", "enhance", namespace or "/")
    if output == camera.base:
        raise ParameterError(f"{output} is both the bag's camera and the output. Choose another with output:=.")
    outputs = [output, f"{output}/compressed"]
    players = []
    for name in choose_players(camera, requested_player):
        if name == "rosbag2":
            players.append(_rosbag2_player(camera, rate, loop, outputs))
        else:
            players.append(_source_node_player(camera, rate, loop, namespace))

    plan = ReplayPlan(f"{namespace}/enhance", camera.base, outputs, int(consumers), camera.frames)
    preset = {"use_sim_time": True, "replay": True, "image_transport": camera.image_transport}
    damage_notes = camera.notes if requested_player == "rosbag2" else []  # source_node logs them itself.
    return [
        *(LogInfo(msg=f"WARNING: {note}") for note in damage_notes),
        *enhancer(context, "enhance", {"image": camera.base, "enhanced/image": output}, needed=True, **preset),
        OpaqueCoroutine(coroutine=supervise_replay, args=[plan, players]),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A bag's folder or file."),
            argument("rate", "1.0", "Playback speed, as a multiple of real time."),
            argument("loop", "false", "true starts again at the end; false ends the launch there."),
            argument("image", "", "The bag's image topic. Empty is the one with the most frames."),
            argument("output", "enhanced/image", "The topic for enhanced images."),
            argument("player", "auto", "rosbag2 or source_node. auto is rosbag2 where it is installed."),
            argument("consumers", "0", "Do not start playing until the output has this many subscribers."),
            *enhancer_arguments("method", "namespace", "params_file"),
            OpaqueFunction(function=_nodes),
        ]
    )
