"""Environment variables that set up DDS, and advice on them."""

import os
from pathlib import Path

# Fast DDS 2 reads the first name, and Fast DDS 3 the second.
PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_OPEN, _LOCAL = "fastdds.xml", "fastdds_localhost.xml"
_DEFAULT_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def config_file(name: str) -> Path:
    """A file of config/, in a checkout, a colcon install space or a pip installation."""
    here = Path(__file__).absolute()
    shares = (parent / "share" / "uw_enhance_ros" for parent in here.parents)
    for folder in (here.resolve().parents[4], *shares):
        if (folder / "package.xml").is_file() and (folder / "config" / name).is_file():
            return folder / "config" / name
    raise FileNotFoundError(f"config/{name} is missing. Install uw_enhance_ros again.")


def profile_name() -> str:
    """The shipped profile that suits this process. Humble's ROS_LOCALHOST_ONLY does not confine a profile's UDP."""
    return _LOCAL if os.environ.get("ROS_LOCALHOST_ONLY", "").startswith("1") else _OPEN


def profile_environment() -> dict[str, str]:
    """What selects that profile. The user's own transports stay, but our open profile gives way to the local one."""
    name, given = profile_name(), [path for variable in PROFILE_VARIABLES if (path := os.environ.get(variable))]
    others = given or os.environ.get("FASTDDS_BUILTIN_TRANSPORTS") or any(map(os.path.exists, _DEFAULT_FILES))
    if others and not (name == _LOCAL and any(map(_is_our_open_profile, given))):
        return {}
    return dict.fromkeys(PROFILE_VARIABLES, str(config_file(name)))


def open_in_use() -> Path | None:
    """The shipped open profile, if the environment selects that very file and no other."""
    shipped = config_file(_OPEN)
    given = {Path(path).resolve() for variable in PROFILE_VARIABLES if (path := os.environ.get(variable))}
    return shipped if profile_name() == _OPEN and given == {shipped.resolve()} else None


def _is_our_open_profile(path: str) -> bool:
    """Also a copy of it, or that of an earlier release."""
    try:
        text = Path(path).read_bytes()
    except OSError:
        return False
    return b"uw_enhance_udp" in text and b"interfaceWhiteList" not in text


def reports_loss(middleware: str) -> bool:
    """Whether it is known to count lost messages. Cyclone DDS accepts the question, and always says 0."""
    return middleware.startswith("rmw_fastrtps")


def cure_for_loss(middleware: str, smaller: str) -> str:
    """For large frames that get lost, under the middleware of this identifier. `smaller` says how to send less."""
    if middleware.startswith("rmw_fastrtps"):
        profile = f"{PROFILE_VARIABLES[0]}, config/{profile_name()}"
        return f"Give the camera's process the Fast DDS profile too ({profile}). Over a network, {smaller}"
    if middleware.startswith("rmw_cyclonedds"):
        return (
            "Give Cyclone DDS a larger receive buffer in this process (CYCLONEDDS_URI, config/cyclonedds.xml, with "
            f"net.core.rmem_max at 4194304 or more). Over a network, {smaller}"
        )
    return f"Send less through {middleware}: lower the camera's resolution, or {smaller}"


def local_environment(domain: int) -> dict[str, str]:
    """What keeps a demo, test or benchmark on this machine, in a domain of its own."""
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": "", "ROS_DOMAIN_ID": str(domain)}
    if os.environ.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment


def stay_local(domain: int) -> None:
    """Set this process and its children up so, with the profile that suits it."""
    os.environ.update(local_environment(domain))
    os.environ.update(profile_environment())
