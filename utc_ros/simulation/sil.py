"""What a software-in-the-loop run consists of. `utc sil` and the launch files both start this."""

from __future__ import annotations

import os
import re
import socket
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..settings import files
from ..settings.values import SettingsError
from .loop import require_same_loop, told_of_ground

SIMULATORS = {"quad": "quad_sim", "quad_paper": "quad_sim", "admire": "admire_sim"}
#: The arguments that set one parameter each: its name, and a description.
SHORTCUTS = {
    "horizon": ("horizon", "steps predicted"),
    "mode": ("mode", "rate, attitude or position"),
    "scenario": (
        "reference.scenario",
        "recover, steps, doublets, sine, chirp, square, eight or sortie",
    ),
    "duration": ("sim.duration_s", "seconds to fly; 0 flies until Ctrl-C"),
    "lockstep": ("lockstep", "true runs repeatably on /clock, as fast as the machine allows"),
    "output": ("sim.output_dir", "folder under which the run is saved; runs by default"),
}
#: Domains whose ports lie below those that Linux hands out at random.
DOMAINS = range(60, 101)
_reservations: list[socket.socket] = []


@dataclass(frozen=True)
class Sil:
    """Executables to start, each with the same ROS arguments. The run ends when any one does."""

    executables: tuple[str, ...]
    ros_arguments: list[str]
    environment: dict[str, str]

    @property
    def banner(self) -> str:
        """One line that tells the user how to reach the nodes."""
        domain = self.environment["ROS_DOMAIN_ID"]
        return f"Starting {', '.join(self.executables)} on loopback, with ROS_DOMAIN_ID={domain}"


def shortcut_assignments(given: Mapping[str, Any]) -> list[str]:
    """Turn the shortcuts that were given into `name:=value`."""
    return [
        f"{name}:={given[key]}"
        for key, (name, _) in SHORTCUTS.items()
        if given.get(key) not in (None, "")
    ]


def describe(config: str | Path, namespace: str, assignments: list[str], domain: str = "") -> Sil:
    """Check a run's settings, and say what to start."""
    path, prefix = files.find_config(config), f"/{namespace.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[A-Za-z_]\w*)*", prefix, re.ASCII):
        raise SettingsError(f"namespace must be letters, digits and underscores, got '{namespace}'")
    sections = files.read_run(path, assignments, prefix)
    settings = files.settings_for(sections, prefix + files.CONTROLLER)
    if settings.model not in SIMULATORS:
        raise SettingsError(f"there is no simulator node for model {settings.model}; use `utc sim`")
    simulator = SIMULATORS[settings.model]
    plant = files.settings_for(sections, f"{prefix}/{simulator}")
    if settings.lockstep:
        require_same_loop(settings, plant)
    # Whatever the file says, commands go to the simulator and nowhere else.
    source = "imu" if settings.state_source == "imu" else "odom"
    fixed = [f"state_source:={source}", "command_sink:=joint_state", "shadow:=false"]
    fixed += ["use_sim_time:=false", "sim.batch:=true"]
    fixed += [f"sim.output_dir:={plant.sim.output_dir or 'runs'}"]
    fixed += [f"{name}:={value}" for name, value in told_of_ground(settings, plant).items()]
    arguments = ["-r", f"__ns:={prefix or '/'}", "--params-file", str(path)]
    for assignment in assignments + fixed:
        arguments += ["-p", assignment]
    return Sil(
        (simulator, "utc_controller", "utc_reference"), arguments, isolated_environment(domain)
    )


def isolated_environment(domain: str = "") -> dict[str, str]:
    """Return the variables that keep DDS on loopback, and on a domain of its own.

    The shell's ROS_DOMAIN_ID is avoided unless it is asked for: it may be a real vehicle's.
    """
    if domain and not (domain.isdecimal() and int(domain) <= 232):
        raise SettingsError(f"domain must be a whole number in 0..232, got '{domain}'")
    environment = {
        "ROS_DOMAIN_ID": domain or str(_reserve_domain()),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
    }
    if os.environ.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment


def _reserve_domain() -> int:
    """Hold the last port of a domain whose first participants' ports are free."""
    for domain in DOMAINS:
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        for offset in (10, 12, 14, 16, 249):
            probe = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            try:
                probe.bind(("127.0.0.1", 7400 + 250 * domain + offset))
            except OSError:
                probe.close()
                break
            if offset == 249:
                _reservations.append(probe)
                return domain
            probe.close()
    raise SettingsError(f"every domain from {DOMAINS[0]} to {DOMAINS[-1]} is in use; choose one")
