"""Selects the Fast DDS profile of config/ through environment variables, before DDS starts.

Fast DDS's default shared-memory segment is smaller than one frame, so most large frames get lost in it. The shipped
profiles enlarge it. One is open to the network, and the other is confined to this computer.
"""

import os
from pathlib import Path

from uw_enhance_ros.nodes.parts.middleware import release

_VARIABLE_UP_TO_JAZZY = "FASTRTPS_DEFAULT_PROFILES_FILE"
_VARIABLE_FROM_KILTED = "FASTDDS_DEFAULT_PROFILES_FILE"
PROFILE_VARIABLES = (_VARIABLE_UP_TO_JAZZY, _VARIABLE_FROM_KILTED)
_NETWORK_PROFILE = "fastdds.xml"
_LOCALHOST_PROFILE = "fastdds_localhost.xml"
# Fast DDS loads a file of one of these names from the working directory.
_DEFAULT_PROFILE_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def config_file(name: str) -> Path:
    """Find a file of config/, whether the package runs from a checkout, a colcon install space or pip."""
    here = Path(__file__).absolute()
    checkout = here.resolve().parents[4]
    share_folders = (parent / "share" / "uw_enhance_ros" for parent in here.parents)
    for folder in (checkout, *share_folders):
        if (folder / "package.xml").is_file() and (folder / "config" / name).is_file():
            return folder / "config" / name
    raise FileNotFoundError(f"config/{name} is missing. Install uw_enhance_ros again.")


def profile_variable() -> str:
    """Return the name of the variable that this release reads. From Kilted on, the old name gets a warning."""
    return _VARIABLE_FROM_KILTED if release.is_at_least(release.KILTED) else _VARIABLE_UP_TO_JAZZY


def profile_name() -> str:
    """Return the file name of the shipped profile that suits this process.

    On Humble, ROS_LOCALHOST_ONLY does not confine the UDP transport of a profile, so the profile has to do that.
    """
    is_localhost_only = os.environ.get("ROS_LOCALHOST_ONLY", "").startswith("1")
    return _LOCALHOST_PROFILE if is_localhost_only else _NETWORK_PROFILE


def environment_selecting(profile: Path | str) -> dict[str, str]:
    """Return the variables that select `profile`: this release's, and the other one if it is set already."""
    names = [name for name in PROFILE_VARIABLES if name == profile_variable() or os.environ.get(name)]
    return dict.fromkeys(names, str(profile))


def profile_environment() -> dict[str, str]:
    """Return the variables to add to a node's environment so that it uses the shipped profile.

    The result is empty if the user has configured Fast DDS. The one exception is an exported copy of our network
    profile under ROS_LOCALHOST_ONLY: it would open the process to the network, so the localhost profile replaces it.
    """
    exported = _exported_profiles()
    is_user_configured = (
        exported or os.environ.get("FASTDDS_BUILTIN_TRANSPORTS") or any(map(os.path.exists, _DEFAULT_PROFILE_FILES))
    )
    must_confine = profile_name() == _LOCALHOST_PROFILE and any(map(_is_copy_of_network_profile, exported))
    if is_user_configured and not must_confine:
        return {}
    return environment_selecting(config_file(profile_name()))


def network_profile_in_use() -> Path | None:
    """Return the shipped network profile, if the environment selects that very file and no other."""
    shipped = config_file(_NETWORK_PROFILE)
    exported = {path.resolve() for path in _exported_profiles()}
    return shipped if profile_name() == _NETWORK_PROFILE and exported == {shipped.resolve()} else None


def _exported_profiles() -> list[Path]:
    return [Path(os.environ[name]) for name in PROFILE_VARIABLES if os.environ.get(name)]


def _is_copy_of_network_profile(path: Path) -> bool:
    """Recognise the network profile of any release of this package, by the name of its UDP transport."""
    try:
        text = path.read_bytes()
    except OSError:
        return False
    return b"uw_enhance_udp" in text and b"interfaceWhiteList" not in text


def local_environment(domain: int) -> dict[str, str]:
    """Return the variables that keep a demo, test or benchmark on this computer, in the given ROS domain."""
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": "", "ROS_DOMAIN_ID": str(domain)}
    if not release.is_at_least(release.JAZZY):  # Humble does not know the first variable.
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment


def stay_local(domain: int) -> None:
    """Keep this process and its children on this computer, in the given ROS domain and with the shipped profile."""
    os.environ.update(local_environment(domain))
    os.environ.update(profile_environment())
