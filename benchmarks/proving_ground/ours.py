"""This project's two contestants: its defaults, and the cascade of its first release."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from utc_ros import Controller, Settings, State, Trajectory, updated
from utc_ros.control.runtime.stepped import Stepped

from .airframes import Airframe
from .autopilot import trail_s
from .flights import make_flight
from .flying import Facts, fly
from .sensors import MOCAP

#: The first release's tuning, which is not searched.
CASCADE_TUNING = {
    "calibrate": False,
    "horizon": 10,
    "q_u": 10.0,
    "p_err": 2.0,
    "observer_bandwidth": 12.0,
    "attitude.gain": [9.0, 9.0, 4.0],
    "attitude.max_rate": [7.0, 7.0, 2.0],
    "position.gain": [1.6, 1.6, 2.0],
    "position.velocity_gain": [3.8, 3.8, 5.0],
    "position.observer_bandwidth": [3.5, 3.5, 6.0],
    "position.drift_bandwidth": 2.0,
}
#: The airspeed, in m/s, at which one linear coefficient stands for both kinds of drag.
TYPICAL_AIRSPEED = 5.0


def stated(facts: Facts) -> dict[str, Any]:
    """Return the facts as settings."""
    frame = facts.airframe
    return {
        "mode": "position",
        "rate_hz": facts.rate_hz,
        "delay_s": facts.delay_s,
        "airframe.mass": frame.mass,
        "airframe.inertia": frame.inertia,
        "airframe.rotor_x": frame.rotor_x,
        "airframe.rotor_y": frame.rotor_y,
        "airframe.rotor_yaw": frame.rotor_yaw,
        "airframe.thrust_coefficient": frame.thrust_coefficient,
        "airframe.torque_coefficient": frame.torque_coefficient,
        "airframe.rotor_inertia": 0.0,
        "actuators.min": frame.min_speed,
        "actuators.max": frame.max_speed,
        "actuators.lag_s": frame.lag_s,
        "position.max_tilt": facts.max_tilt,
        "position.max_speed": facts.max_speed,
    }


class Ours:
    """The controller as a contestant, with the checks that the node gives it."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self.controller = Controller(updated(Settings(), settings))
        self.settings, self._time = self.controller.settings, 0.0
        self.supervisor = Stepped(self.controller, lambda: self._time)

    def follow(self, time: float, trajectory: Trajectory) -> None:
        """Take a new reference."""
        self._time = time
        self.supervisor.accept_reference(trajectory.tracks)

    def update(self, time: float, state: State) -> np.ndarray:
        """Return the command."""
        self._time = time
        return self.supervisor.step(state)


def all_stated(facts: Facts) -> dict[str, Any]:
    """Return those, and the facts that the cascade's release had no settings for."""
    frame, grade = facts.airframe, facts.grade
    more = {
        "airframe.rotor_drag": frame.rotor_drag,
        "airframe.body_drag": frame.body_drag,
        "estimate.independent": True,
        "estimate.gyro_noise": grade.gyro_deviation,
        "estimate.attitude_noise": grade.attitude.deviation,
        "estimate.position_noise": grade.position.deviation,
        "estimate.velocity_noise": grade.velocity.deviation,
    }
    return stated(facts) | more


def at_rates_level(facts: Facts) -> dict[str, Any]:
    """Return the mass, the limits, the estimate's grade, and the rate loop's lag if it is long."""
    kept = ("mode", "rate_hz", "delay_s", "airframe.mass", "position.", "estimate.")
    values = {name: value for name, value in all_stated(facts).items() if name.startswith(kept)}
    if facts.airframe.lag_s > 0.1:
        values["autopilot.rate_lag_s"] = trail_s(facts.airframe.lag_s) * np.array([1, 1, 2])
    return values | {"command_level": "rates"}


def utc(facts: Facts) -> Ours:
    """Return the shipped defaults, told the facts; at the rates level, the mass and the limits."""
    values = all_stated(facts)
    if facts.rate_loop:
        kept = ("mode", "airframe.mass", "position.max_tilt", "position.max_speed")
        values = {name: values[name] for name in kept} | {"command_level": "rates"}
    return Ours(values)


def cascade(facts: Facts) -> Ours:
    """Return proportional position and attitude loops over the rate UTC."""
    drag = {"airframe.drag": facts.airframe.linear_drag(TYPICAL_AIRSPEED)}
    return Ours(stated(facts) | drag | CASCADE_TUNING)


def planning_step(airframe: Airframe) -> tuple[Callable[..., Any], list[tuple], float]:
    """Return the planner's step, arguments recorded for it in flight, and its horizon in s."""
    ours, calls = Ours(all_stated(Facts(airframe, MOCAP)) | {"calibrate": False}), []
    planner = ours.controller.tuning.planning.utc
    step = planner.step

    def recording(x: np.ndarray, reference: np.ndarray, elapsed: float) -> np.ndarray:
        calls.append((x.copy(), reference.copy(), elapsed))
        return step(x, reference, elapsed)

    planner.step = recording
    fly(lambda _: ours, make_flight("development", airframe, "eight 60%"), MOCAP)
    return step, calls, ours.controller.settings.position.horizon_s
