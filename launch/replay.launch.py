"""Plays a bag into the enhancer, under simulated time."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.action import Action
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown, TimerAction

from uw_enhance_ros import transport
from uw_enhance_ros.nodes import replay
from uw_enhance_ros.nodes.launching import argument, enhancer, enhancer_arguments, given, process
from uw_enhance_ros.parameter_file import parse_value
from uw_enhance_ros.parameters import specs
from uw_enhance_ros.settings import Source


def _nodes(context: LaunchContext) -> list[Action]:
    bag = Path(given(context, "bag")).expanduser().absolute()
    rate = float(specs(Source)["speed"].check("rate", parse_value(given(context, "rate"))))
    loop = bool(specs(Source)["loop"].check("loop", parse_value(given(context, "loop"))))
    player = replay.player_for(bag, given(context, "player"), given(context, "image"))
    topic, image_transport = replay.camera_of(bag, given(context, "image"), player)
    remaps = {"image": "/" + topic.lstrip("/"), "enhanced/image": given(context, "output")}
    common = {"namespace": given(context, "namespace") or None, "remappings": list(remaps.items())}
    end = TimerAction(period=1.5, actions=[Shutdown(reason="The bag has ended.")])  # After the last diagnostics
    if player == "rosbag2":
        command = replay.rosbag2_command(bag, rate, loop=loop)
        play = ExecuteProcess(cmd=command, additional_env=transport.profile_environment(), output="screen", on_exit=end)
    else:
        values = {
            "source": str(bag),
            "topic": given(context, "image"),
            "speed": rate,
            "loop": loop,
            "publish_clock": True,
        }
        play = process("source_node", values, on_exit=end, **common)
    return [*enhancer(context, "enhance", remaps, use_sim_time=True, image_transport=image_transport), play]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A bag's folder or file."),
            argument("rate", "1.0", "Factor on the recorded pace."),
            argument("loop", "false", "true starts again at the end; false ends the launch there."),
            argument("image", "", "The bag's image topic. Empty is the one with the most frames."),
            argument("output", "enhanced/image", "The topic for enhanced images."),
            argument("player", "auto", "rosbag2 or source_node. auto is rosbag2 where it is installed."),
            *enhancer_arguments("method", "namespace", "params_file"),
            OpaqueFunction(function=_nodes),
        ]
    )
