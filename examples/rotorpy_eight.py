"""Fly RotorPy's vehicles round a figure of eight in gusty wind, beside its SE3 controller.

The UTC gets each vehicle's physical constants and nothing else: the tuning is the default.
Needs `pip install rotorpy`.
"""

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.trajectories.lissajous_traj import TwoDLissajous
from rotorpy.vehicles import crazyflie_params, hummingbird_params
from rotorpy.vehicles.multirotor import Multirotor
from rotorpy.wind.default_winds import SinusoidWind

from utc_ros import Controller, Settings, State, Trajectory, updated

VEHICLES = {
    "Hummingbird": hummingbird_params.quad_params,
    "Crazyflie": crazyflie_params.quad_params,
}
RATE_HZ = 250.0
LAP_S = 12.19 / 2.0  # The path is 12.19 m long, so the mean speed is 2 m/s.
PATH = TwoDLissajous(A=2.0, B=1.0, a=2 * np.pi / LAP_S, b=4 * np.pi / LAP_S)


class UtcControl:
    """The UTC behind RotorPy's controller interface."""

    def __init__(self, quad: dict, duration_s: float) -> None:
        rotors = np.array(list(quad["rotor_pos"].values()))
        constants = {
            "mode": "position",
            "rate_hz": RATE_HZ,
            "airframe.mass": quad["mass"],
            "airframe.inertia": [quad["Ixx"], quad["Iyy"], quad["Izz"]],
            "airframe.rotor_x": rotors[:, 0],
            "airframe.rotor_y": rotors[:, 1],
            "airframe.rotor_yaw": quad["rotor_directions"],
            "airframe.thrust_coefficient": quad["k_eta"],
            "airframe.torque_coefficient": quad["k_m"],
            "airframe.rotor_inertia": 0,
            "actuators.min": quad["rotor_speed_min"],
            "actuators.max": quad["rotor_speed_max"],
            "actuators.lag_s": quad["tau_m"],
        }
        self.controller = Controller(updated(Settings(), constants))
        times = np.arange(0, duration_s + 1, 0.02)
        x, v, a = ([PATH.update(t)[key] for t in times] for key in ("x", "x_dot", "x_ddot"))
        level = np.tile([1.0, 0, 0, 0], (len(times), 1))
        path = Trajectory(times, None, level, np.array(x), np.array(v), np.array(a))
        self.controller.follow(path)

    def update(self, t: float, state: dict, _flat: dict) -> dict:
        """Return rotor speeds. RotorPy puts a quaternion's w last."""
        measured = State(
            t, state["w"], np.roll(state["q"], 1).tolist(), [*state["x"]], [*state["v"]]
        )
        return {"cmd_motor_speeds": self.controller.update(t, measured)}


def fly(quad: dict, control: UtcControl | SE3Control, duration_s: float) -> float:
    """Return the RMS position error of a flight that starts on the path."""
    hover = np.sqrt(quad["mass"] * 9.81 / quad["num_rotors"] / quad["k_eta"])
    start, gusts = PATH.update(0), SinusoidWind(np.array([1, 1, 0.3]), np.array([0.3, 0.5, 0.7]))
    state = {"x": start["x"], "v": start["x_dot"], "q": np.array([0, 0, 0, 1.0]), "w": np.zeros(3)}
    state["rotor_speeds"] = np.full(quad["num_rotors"], hover)
    vehicle, errors = Multirotor(quad, aero=True), []
    for t in np.arange(0, duration_s, 1 / RATE_HZ):
        state["wind"] = np.array([2.0, 1.0, 0.0]) + gusts.update(t, state["x"])
        flat = PATH.update(t)
        errors.append(state["x"] - flat["x"])
        state = vehicle.step(state, control.update(t, state, flat), 1 / RATE_HZ)
    return float(np.sqrt(np.mean(np.sum(np.square(errors), axis=1))))


def compare(name: str, duration_s: float = 2 * LAP_S) -> tuple[float, float]:
    """Return the RMS errors of the UTC and of SE3."""
    quad = VEHICLES[name]
    return fly(quad, UtcControl(quad, duration_s), duration_s), fly(
        quad, SE3Control(quad), duration_s
    )


if __name__ == "__main__":
    for name in VEHICLES:
        print("{}: RMS error {:.3f} m with the UTC, {:.3f} m with SE3".format(name, *compare(name)))
