"""Reads and converts the offered_qos_profiles of a ROS 2 bag's topic, which are a YAML list with one per publisher."""

from typing import Any

import yaml

FIRST_VERSION_WITH_NAMES = 9  # Earlier versions of the metadata store each policy as a number.
# The names of each policy's values. A name's position is its number in rmw's enums.
_POLICY_NAMES = {
    "history": ["system_default", "keep_last", "keep_all", "unknown"],
    "reliability": ["system_default", "reliable", "best_effort", "unknown", "best_available"],
    "durability": ["system_default", "transient_local", "volatile", "unknown", "best_available"],
    "liveliness": ["system_default", "automatic", "manual_by_node", "manual_by_topic", "unknown", "best_available"],
}
_TRANSIENT_LOCAL = ("transient_local", _POLICY_NAMES["durability"].index("transient_local"))


def parse_profiles(text: str) -> list[dict[str, Any]]:
    """Parse the YAML text, leaving out whatever is not a profile."""
    try:
        profiles = yaml.safe_load(text)
    except (yaml.YAMLError, ValueError):
        return []
    return [profile for profile in profiles if isinstance(profile, dict)] if isinstance(profiles, list) else []


def for_metadata_version(text: str, version: int) -> str:
    """Spell the policies as numbers or as names, as this version requires. Text that already fits stays as it is."""
    profiles = parse_profiles(text)
    if not profiles:
        return ""
    converted = [dict(profile) for profile in profiles]
    for profile in converted:
        for policy, names in _POLICY_NAMES.items():
            value = profile.get(policy)
            if version < FIRST_VERSION_WITH_NAMES and value in names:
                profile[policy] = names.index(value)
            elif version >= FIRST_VERSION_WITH_NAMES and isinstance(value, int) and 0 <= value < len(names):
                profile[policy] = names[value]
    return text if converted == profiles else yaml.safe_dump(converted, sort_keys=False)


def is_transient_local(text: str) -> bool:
    """Tell whether any publisher keeps its messages for late subscribers, which ROS 1 calls latching."""
    return any(profile.get("durability") in _TRANSIENT_LOCAL for profile in parse_profiles(text))
