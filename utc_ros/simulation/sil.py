"""What a software-in-the-loop run consists of. `utc sil` and the launch files both start this."""

from __future__ import annotations

import os
import re
import socket
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..settings import files
from ..settings.schema import OWN_STATES
from ..settings.values import SettingsError
from .loop import require_same_loop, told_of_ground

SIMULATORS = {"quad": "quad_sim", "quad_paper": "quad_sim", "admire": "admire_sim"}
#: The simulator of every other model.
OWN_SIMULATOR = "utc_sim"
#: The arguments that set one parameter each: its name, and a description.
SHORTCUTS = {
    "horizon": ("horizon", "steps predicted"),
    "mode": ("mode", "rate, attitude or position"),
    "scenario": (
        "reference.scenario",
        "recover, steps, doublets, sine, chirp, square, eight, sortie, or none to send your own",
    ),
    "duration": ("sim.duration_s", "seconds to fly; 0 flies until Ctrl-C"),
    "lockstep": ("lockstep", "true runs repeatably on /clock, as fast as the machine allows"),
    "output": ("sim.output_dir", "folder under which the run is saved; runs by default"),
}
#: Domains whose ports lie below those that Linux hands out at random.
DOMAINS = range(60, 101)
#: The simulator gets this long to save its run before it is killed, in seconds.
SAVING_S = 300.0
#: What makes any multirotor's file one for `utc fly`. The user's assignments come after these.
FLY = (
    "mode:=position",
    "state_source:=odom",
    "lockstep:=false",
    "ground.start:=ground",
    "reference.scenario:=none",
    "sim.ground:=true",
    "sim.initial_state:=0",
    "sim.initial_attitude:=[0,0,0]",
    "sim.duration_s:=0",
    "sim.keep_s:=600",
)
NO_SCENARIO = "There is no scenario: the references are yours to send"
_reservations: list[socket.socket] = []


@dataclass(frozen=True)
class Sil:
    """What to start, each with the same ROS arguments.

    Attributes:
        executables: The simulator first. The run ends when any one of them does.
        ros_arguments: What follows `--ros-args`.
        environment: Variables to set for them.
        viewers: More executables, without which the run goes on.
        advice: What the user must know to begin.
        lockstep: Whether it publishes /clock, and so needs a domain to itself.
    """

    executables: tuple[str, ...]
    ros_arguments: list[str]
    environment: dict[str, str]
    viewers: tuple[str, ...] = ()
    advice: str = ""
    lockstep: bool = False

    @property
    def banner(self) -> str:
        """Tells the user what starts, and how to reach it."""
        names, domain = ", ".join(self.executables), self.environment["ROS_DOMAIN_ID"]
        needed = (f"{k}={v}" for k, v in self.environment.items() if v or os.environ.get(k))
        return (
            f"Starting {names} on loopback, with ROS_DOMAIN_ID={domain}\n"
            f"To reach them from a second terminal:\n  export {' '.join(needed)}\n{self.advice}"
        ).rstrip()


def shortcut_assignments(given: Mapping[str, Any]) -> list[str]:
    """Turn the shortcuts that were given into `name:=value`."""
    return [
        f"{name}:={given[key]}"
        for key, (name, _) in SHORTCUTS.items()
        if given.get(key) not in (None, "")
    ]


def describe(
    config: str | Path, namespace: str, assignments: list[str], domain: str = "", batch: bool = True
) -> Sil:
    """Check a run's settings, and say what to start.

    A `batch` run shows its progress and gives up on a silent controller, even if it has no end.
    """
    path, prefix = files.find_config(config), namespace_prefix(namespace)
    sections = files.read_run(path, assignments, prefix)
    settings = files.settings_for(sections, prefix + files.CONTROLLER)
    simulator = SIMULATORS.get(settings.model, OWN_SIMULATOR)
    plant = files.settings_for(sections, f"{prefix}/{simulator}")
    if settings.lockstep:
        require_same_loop(settings, plant)
    # Whatever the file says, commands go to the simulator and nowhere else.
    source = "imu" if settings.state_source == "imu" else "odom"
    if simulator == OWN_SIMULATOR and settings.state_source in ("auto", *OWN_STATES):
        source = "array"
    fixed = [f"state_source:={source}", "command_sink:=joint_state", "shadow:=false"]
    fixed += ["use_sim_time:=false", f"sim.batch:={str(batch or plant.sim.duration_s > 0).lower()}"]
    fixed += [f"sim.output_dir:={plant.sim.output_dir or 'runs'}"]
    fixed += [f"{name}:={value}" for name, value in told_of_ground(settings, plant).items()]
    arguments = ["-r", f"__ns:={prefix or '/'}", "--params-file", str(path)]
    for assignment in assignments + fixed:
        arguments += ["-p", assignment]
    environment = isolated_environment(domain)
    advice = _overruled(assignments, fixed)
    run = Sil((simulator, "utc_controller"), arguments, environment, (), advice, settings.lockstep)
    if settings.reference.scenario != "none":
        return replace(run, executables=(*run.executables, "utc_reference"))
    waits = ", and in lockstep each step waits for one" if settings.lockstep else ""
    return replace(run, advice=f"{advice}{NO_SCENARIO}{waits}.")


def describe_flight(
    config: str | Path, namespace: str, assignments: list[str], domain: str = "", page: bool = True
) -> Sil:
    """The same for a multirotor that stands on the ground, and flies until it is stopped."""
    prefix = namespace_prefix(namespace)
    sections = files.read_run(config, assignments, prefix)
    if (model := files.settings_for(sections, prefix + files.CONTROLLER).model) != "quad":
        raise SettingsError(
            f"only a multirotor (model quad) takes off, and this is model {model}; "
            "to steer it, run `utc sil` with --scenario none --duration 0"
        )
    east, north, _ = files.settings_for(sections, f"{prefix}/quad_sim").sim.initial_position
    start = f"sim.initial_position:=[{east},{north},0]"
    run = describe(config, namespace, [*FLY, start, *assignments], domain, batch=False)
    advice = run.advice.partition(NO_SCENARIO)[0] + (
        f"To take off:\n  ros2 service call {prefix}/utc_controller/takeoff std_srvs/srv/Trigger\n"
        "Ctrl-C ends the flight and saves it."
    )
    return replace(run, viewers=("utc_page",) * page, advice=advice)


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


def namespace_prefix(namespace: str) -> str:
    """Return what a node's name begins with there."""
    prefix = f"/{namespace.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[A-Za-z_]\w*)*", prefix, re.ASCII):
        raise SettingsError(f"namespace must be letters, digits and underscores, got '{namespace}'")
    return prefix


def _overruled(assignments: list[str], fixed: list[str]) -> str:
    """Return a line for each assignment that a simulation does not follow."""
    given, kept = (
        {name: v for text in texts for name, v in files.read_assignment(text).values.items()}
        for texts in (assignments, fixed)
    )
    return "".join(
        f"{name} is ignored: a simulation sets it to {str(value).lower()}.\n"
        for name, value in kept.items()
        if given.get(name, value) != value
    )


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
