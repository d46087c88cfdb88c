"""Keeps a saturated tether from blocking a process that uses the discovery range LOCALHOST with static peers.

For that range, rmw_fastrtps adds a UDP transport of its own to those of the profile. Each datagram then crosses the
tether twice, once through a socket that blocks while the link is full, and all publishers of the process block with
it. A profile can ask for the same discovery without that transport. So the executables move the peers from the
environment into a temporary copy of the shipped profile.
"""

import contextlib
import os
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from uw_enhance_ros.nodes.parts.middleware import capabilities, profiles, release

_RANGE_VARIABLE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_PEERS_VARIABLE = "ROS_STATIC_PEERS"
_XML_NAMESPACE = "http://www.eprosima.com"
# RTPS's multicast discovery port is PB + DG * domain (DDSI-RTPS, "Default Port Numbers").
_PORT_BASE = 7400
_DOMAIN_GAIN = 250
_MAX_PARTICIPANTS_PER_PEER = 32  # As many as rmw_fastrtps looks for on each host


@contextlib.contextmanager
def peers_moved_into_profile(middleware: str) -> Iterator[bool]:
    """Select a temporary profile with the static peers, and yield whether that was done.

    Create the process's first node within this block, because the file is deleted at its end. Then call
    `check_multicast_is_off`. Nothing is done unless the shipped network profile is in use. `middleware` is the rmw
    identifier.
    """
    with contextlib.ExitStack() as stack:
        try:
            profile = _profile_for_environment(middleware)
            if profile:
                file = stack.enter_context(tempfile.NamedTemporaryFile(prefix="uw_enhance_", suffix=".xml"))
                file.write(profile)
                file.flush()
        except (OSError, UnicodeError):  # Leave discovery to the rmw, which names a peer that it cannot resolve.
            profile = None
        if profile:
            os.environ.update({_RANGE_VARIABLE: "SYSTEM_DEFAULT", _PEERS_VARIABLE: ""})
            os.environ.update(profiles.environment_selecting(file.name))
        yield bool(profile)


def check_multicast_is_off(domain: int) -> None:
    """Raise RuntimeError if this process listens on the domain's multicast discovery port.

    Fast DDS ignores a profile that it cannot read, and the process would then be open to the whole subnet.
    """
    multicast_port = _PORT_BASE + _DOMAIN_GAIN * domain
    for descriptor in os.listdir("/proc/self/fd"):
        with contextlib.suppress(OSError):  # A descriptor may have been closed since it was listed.
            if not os.readlink(f"/proc/self/fd/{descriptor}").startswith("socket:"):
                continue
            with socket.socket(fileno=os.dup(int(descriptor))) as duplicate:
                if duplicate.family == socket.AF_INET and duplicate.getsockname()[1] == multicast_port:
                    raise RuntimeError(
                        "Fast DDS did not take the profile that keeps discovery to the static peers. Set "
                        f"{profiles.profile_variable()} to a copy of config/fastdds.xml, which is then used as it is."
                    )


def _profile_for_environment(middleware: str) -> bytes | None:
    """Return the XML of the profile with the peers, or None if the environment does not call for one."""
    peers = [name for name in os.environ.get(_PEERS_VARIABLE, "").split(";") if name]
    has_discovery_range = capabilities.is_fast_dds(middleware) and release.is_at_least(release.JAZZY)
    if not (has_discovery_range and peers and os.environ.get(_RANGE_VARIABLE) == "LOCALHOST"):
        return None
    shipped = profiles.network_profile_in_use()
    return _with_peers(shipped, [*map(socket.gethostbyname, peers), "127.0.0.1"]) if shipped else None


def _with_peers(profile: Path, addresses: list[str]) -> bytes:
    """Return the profile's XML, changed to discover the IPv4 `addresses` by unicast and nothing by multicast."""

    def add_nested(parent: ElementTree.Element, *tags: str) -> ElementTree.Element:
        for tag in tags:
            parent = ElementTree.SubElement(parent, f"{{{_XML_NAMESPACE}}}{tag}")
        return parent

    root = ElementTree.parse(profile).getroot()
    (udp_transport,) = root.findall(".//*[type='UDPv4']", {"": _XML_NAMESPACE})
    (builtin,) = root.findall(".//builtin", {"": _XML_NAMESPACE})
    add_nested(udp_transport, "maxInitialPeersRange").text = str(_MAX_PARTICIPANTS_PER_PEER)
    add_nested(builtin, "metatrafficUnicastLocatorList", "locator")  # Given one, Fast DDS does not use multicast.
    initial_peers = add_nested(builtin, "initialPeersList")
    for address in addresses:
        add_nested(initial_peers, "locator", "udpv4", "address").text = address
    ElementTree.register_namespace("", _XML_NAMESPACE)
    return bytes(ElementTree.tostring(root))
