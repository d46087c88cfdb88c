"""Environment variables that set up DDS."""

import os
from pathlib import Path

# Fast DDS 2 reads the first name, and Fast DDS 3 the second.
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_DEFAULT_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def config_file(name: str) -> Path:
    """A file of config/, in a checkout, a colcon install space or a pip installation."""
    here = Path(__file__).absolute()
    shares = (parent / "share" / "uw_enhance_ros" for parent in here.parents)
    for folder in (here.resolve().parents[1], *shares):
        if (folder / "package.xml").is_file() and (folder / "config" / name).is_file():
            return folder / "config" / name
    raise FileNotFoundError(f"config/{name} is missing. Install uw_enhance_ros again.")


def profile_environment() -> dict[str, str]:
    """What selects the shipped Fast DDS profile; nothing if the user has set transports up."""
    chosen = any(os.environ.get(name) for name in (*_PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS"))
    if chosen or any(map(os.path.exists, _DEFAULT_FILES)):
        return {}
    return dict.fromkeys(_PROFILE_VARIABLES, str(config_file("fastdds.xml")))


def local_environment(domain: int) -> dict[str, str]:
    """What keeps a demo, test or benchmark on this machine, in a domain of its own."""
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": "", "ROS_DOMAIN_ID": str(domain)}
    if os.environ.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment
