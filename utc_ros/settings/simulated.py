"""The parameters of the simulators and of their scenarios."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ..core.parameter import TINY, Vector, param

SCENARIOS = ("recover", "steps", "doublets", "sine", "chirp", "square", "eight", "sortie", "none")


@dataclass(frozen=True)
class Sim:
    """The simulators. They also read `model`, `airframe`, `actuators`, `linear` and `delay_s`."""

    duration_s: float = param(6.0, "Length of a batch run; 0 is until stopped.", "s", 0, 1e6)
    seed: int = param(0, "Seeds the noise.", "", 0)
    state_rate_hz: float = param(0.0, "Rate of state messages; 0 is `rate_hz`.", "Hz", 0, 2000)
    initial_state: Vector = param(
        (0.0,), "The body rates at the start, or the states of your own model."
    )
    initial_attitude: Vector = param(
        (0.0, 0.0, 0.0), "Roll, pitch and yaw at the start.", "rad", sizes=(3,)
    )
    initial_position: Vector = param(
        (0.0, 0.0, 0.0), "The position at the start: east, north and up.", "m", sizes=(3,)
    )
    noise: float = param(0.0, "Deviation of the noise on rates, or on a user's states.", "", 0)
    attitude_noise: float = param(0.0, "Deviation of the noise on attitude.", "rad", 0)
    position_noise: float = param(0.0, "Deviation of the noise on position.", "m", 0)
    velocity_noise: float = param(0.0, "Deviation of the noise on velocity.", "m/s", 0)
    mass_scale: float = param(1.0, "The plant's mass over `airframe.mass`.", "", 0.1, 10)
    inertia_scale: float = param(
        1.0, "The plant's inertia over the model's; for `linear`, divides B.", "", 0.1, 10
    )
    torque: Vector = param(
        (0.0,), "Body torque on a multirotor; else added to dx/dt.", "N m", live=True
    )
    force: Vector = param(
        (0.0, 0.0, 0.0), "World force on a multirotor.", "N", sizes=(3,), live=True
    )
    stuck: str = param("", "Actuators that jam, written as in `actuators.stuck`.", live=True)
    disturb_at_s: float = param(0.0, "When `torque`, `force` and `stuck` begin.", "s", 0, live=True)
    ground: bool = param(False, "Put level ground under a multirotor, at height zero.")
    output_dir: str = param("", "Folder under which the run is saved. Unset: none is.")
    batch: bool = param(
        False, "Wait for a controller and a reference node, and end after `duration_s`."
    )
    keep_s: float = param(0.0, "Save only this much of a run's end; 0 saves all.", "s", 0, 1e6)
    max_spin: float = param(
        inf,
        "At the rates level, the highest angular acceleration that the simulated autopilot gives.",
        "rad/s^2",
        TINY,
        inf,
    )
    max_yaw_spin: float = param(inf, "The same in yaw, if that is less.", "rad/s^2", TINY, inf)
    lag_skew: float = param(
        0.0,
        "The share by which rotors lag more in slowing down, and less in speeding up.",
        "",
        0,
        0.9,
    )


@dataclass(frozen=True)
class Reference:
    """What `utc_reference` and `utc sim` ask for, in the units of `mode`."""

    scenario: str = param(
        "recover", "Shape of the reference. `none` leaves the references to you.", choices=SCENARIOS
    )
    amplitude: Vector = param(
        (0.5,), "The size of the reference on each axis, in rad/s, rad or m according to `mode`."
    )
    frequency_hz: float = param(
        0.5,
        "How often the reference repeats, or the frequency at which a chirp ends.",
        "Hz",
        1e-3,
        50,
    )
    announced: bool = param(
        True, "Send a timed trajectory. False: single setpoints. `steps` is never announced."
    )
