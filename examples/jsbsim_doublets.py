"""Fly body-rate doublets in JSBSim's Cessna 172P, from the linear model in c172.yaml.

The model has no angle of attack or sideslip; the disturbance observer makes up for them.
Needs `pip install jsbsim`.
"""

from pathlib import Path

import jsbsim
import numpy as np

from utc_ros import Controller, State, load_settings
from utc_ros.simulation.scenario import Scenario

FRD_TO_FLU = np.array([1, -1, -1])


def fly() -> tuple[np.ndarray, np.ndarray]:
    """Return the reference and the body rates, one row per tick."""
    settings = load_settings(Path(__file__).with_name("c172.yaml"))
    controller, scenario = Controller(settings), Scenario(settings, axes=3)

    jsbsim.FGJSBBase().debug_lvl = 0
    plane = jsbsim.FGFDMExec(None)
    plane.load_model("c172p")
    plane.set_dt(settings.dt)
    plane["ic/h-sl-ft"], plane["ic/vc-kts"] = 5000, 100
    plane.run_ic()
    plane["propulsion/set-running"] = -1
    plane.do_trim(1)
    sticks = [f"fcs/{name}-cmd-norm" for name in controller.vehicle.names]
    trim = np.array([plane[stick] for stick in sticks])

    times, rates = np.arange(0, settings.sim.duration_s, settings.dt), []
    for t in times:
        controller.follow(scenario.reference(t))
        rates.append(FRD_TO_FLU * [plane[f"velocities/{axis}-rad_sec"] for axis in "pqr"])
        command = controller.update(t, State(t, rates[-1]))
        for stick, value in zip(sticks, trim + command, strict=True):
            plane[stick] = value
        plane.run()
    return scenario.values(times), np.array(rates)


if __name__ == "__main__":
    wanted, flown = fly()
    for axis, goal, error in zip("pqr", wanted.T, (flown - wanted).T, strict=True):
        print(f"{axis}: doublet {goal.max():.2f}, RMS error {np.sqrt(np.mean(error**2)):.4f} rad/s")
