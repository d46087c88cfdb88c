"""Keeps a full tether from holding up a process that is set to LOCALHOST with static peers.

For that range, rmw_fastrtps adds a UDP transport of its own to the profile's. So each datagram crosses the tether
twice, and once through a socket that waits while the link is full. All publishers of the process wait with it.
A profile can ask for the same discovery without that transport.
"""

import contextlib
import os
import socket
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree

from uw_enhance_ros.nodes.parts.middleware.profiles import PROFILE_VARIABLES, open_in_use

_RANGE, _PEERS = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_STATIC_PEERS"
_NAMESPACE = "http://www.eprosima.com"
_MULTICAST_PORT, _PORTS_EACH = 7400, 250  # Of domain 0, and for each further one
_PROCESSES = 32  # That are looked for on each host, as the rmw has it


@contextlib.contextmanager
def in_profile(middleware: str) -> Iterator[Callable[[int], None]]:
    """Create the first node within it, and then call what it gives with the node's domain.

    It does nothing unless the shipped open profile is in use.
    """
    with contextlib.ExitStack() as stack:
        try:
            if profile := _profile(middleware):
                file = stack.enter_context(tempfile.NamedTemporaryFile(prefix="uw_enhance_", suffix=".xml"))
                file.write(profile)
                file.flush()
        except (OSError, UnicodeError):  # The rmw's own way is left. It names a peer that cannot be resolved.
            profile = b""
        if profile:
            os.environ.update({_RANGE: "SYSTEM_DEFAULT", _PEERS: ""} | dict.fromkeys(PROFILE_VARIABLES, file.name))
        yield _check if profile else lambda _: None


def _profile(middleware: str) -> bytes:
    names = [name for name in os.environ.get(_PEERS, "").split(";") if name]
    applies = middleware.startswith("rmw_fastrtps") and os.environ.get("ROS_DISTRO") != "humble"
    if applies and names and os.environ.get(_RANGE) == "LOCALHOST" and (shipped := open_in_use()):
        return _with_peers(shipped, [*map(socket.gethostbyname, names), "127.0.0.1"])
    return b""


def _check(domain: int) -> None:
    """Fast DDS goes on without a profile that it cannot read, and is then open to the subnet."""
    for name in os.listdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            if not os.readlink(f"/proc/self/fd/{name}").startswith("socket:"):
                continue
            with socket.socket(fileno=os.dup(int(name))) as own:
                if own.family == socket.AF_INET and own.getsockname()[1] == _MULTICAST_PORT + _PORTS_EACH * domain:
                    raise RuntimeError(
                        "Fast DDS did not take the profile that keeps discovery to the static peers. Set "
                        f"{PROFILE_VARIABLES[0]} to a copy of config/fastdds.xml, which is then used as it is."
                    )


def _with_peers(shipped: Path, addresses: list[str]) -> bytes:
    def add(parent: ElementTree.Element, *tags: str) -> ElementTree.Element:
        for tag in tags:
            parent = ElementTree.SubElement(parent, f"{{{_NAMESPACE}}}{tag}")
        return parent

    root = ElementTree.parse(shipped).getroot()
    (udp,), (builtin,) = (root.findall(path, {"": _NAMESPACE}) for path in (".//*[type='UDPv4']", ".//builtin"))
    add(udp, "maxInitialPeersRange").text = str(_PROCESSES)
    add(builtin, "metatrafficUnicastLocatorList", "locator")  # With one of these, Fast DDS listens for no multicast.
    peers = add(builtin, "initialPeersList")
    for address in addresses:
        add(peers, "locator", "udpv4", "address").text = address
    ElementTree.register_namespace("", _NAMESPACE)
    return bytes(ElementTree.tostring(root))
