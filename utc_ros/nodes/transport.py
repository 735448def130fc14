"""Keeps Fast DDS off shared memory, which can freeze a process when another one joins or leaves.

Opening the port of a new participant, Fast DDS may sleep for a third of a second, and Python's
other threads with it. Over UDP it does not. Other programs need no change to reach ours.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from rclpy.utilities import get_rmw_implementation_identifier

PROFILES = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
#: With any of these variables, or of these files in the working folder, the user has chosen.
CHOICES = (*PROFILES, "FASTDDS_BUILTIN_TRANSPORTS", "ROS_DISCOVERY_SERVER", "ROS_STATIC_PEERS")
FILES = "DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml"
RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"


def without_shared_memory(environment: Mapping[str, str]) -> dict[str, str]:
    """Return the variables to change before rclpy starts."""
    is_chosen = any(map(environment.get, CHOICES)) or any(Path(name).exists() for name in FILES)
    reach = environment.get(RANGE) or "SUBNET"
    is_local = reach == "LOCALHOST" or environment.get("ROS_LOCALHOST_ONLY") == "1"
    profile = Path(__file__).with_name("loopback.xml" if is_local else "udp.xml")
    is_ours = reach in ("SUBNET", "LOCALHOST") and profile.exists() and not is_chosen
    if not (is_ours and get_rmw_implementation_identifier().startswith("rmw_fastrtps")):
        return {}
    # For these two, ROS adds shared memory to any profile. So the profile keeps to loopback itself.
    local = {RANGE: "SYSTEM_DEFAULT", "ROS_LOCALHOST_ONLY": ""} if is_local else {}
    return dict.fromkeys(PROFILES[: 1 if _has_version_3() else 2], str(profile)) | local


def _has_version_3() -> bool:
    """It warns of the older variable. Before it, the library was called libfastrtps."""
    loaded = Path("/proc/self/maps")
    return loaded.exists() and "/libfastdds." in loaded.read_text(errors="replace")
