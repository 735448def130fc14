"""Whole flights through the MAVROS sink, on a config that states only the mass."""

import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("mujoco", reason="MuJoCo is not installed")
pytest.importorskip("numba", reason="the MuJoCo plant needs Numba")
sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from arducopter import ArduCopter
from proving_ground.flights import level

from utc_ros import Setpoint
from utc_ros.control.signals import Stage

pytestmark = pytest.mark.usefixtures("compiled", "plain_mavros")
CASCADE = {"position.law": "cascade"}


def airborne(added_s=0.0, **changes):
    copter = ArduCopter(added_s, **changes)
    for service in "~/offboard", "~/arm":
        copter.ask(service, lambda: copter.fly(0.1))
    copter.fly(3.2)
    copter.supervisor.request(copter.supervisor.controller.takeoff)
    copter.fly(6)
    assert copter.supervisor.controller.order.stage is Stage.FLYING
    return copter


def go_to(copter, place, yaw, seconds):
    for _ in range(round(seconds / 0.1)):
        setpoint = Setpoint(copter.now, attitude=tuple(level(yaw)), position=place)
        copter.supervisor.accept_reference(setpoint.tracks)
        copter.fly(0.1)


@pytest.mark.parametrize(("added_s", "changes"), [(0, {}), (0.1, {}), (0.1, CASCADE)])
def test_it_turns_without_a_lasting_swing_and_lands_so_that_arducopter_disarms(added_s, changes):
    copter = airborne(added_s, **changes)
    go_to(copter, (1.0, 0.0, 1.5), 2.5, 9)
    rates, _ = copter.flown(2)
    assert (np.sqrt(np.mean(rates**2, axis=0)) < [0.25, 0.25, 0.05]).all()
    assert copter.plant.sense().position == pytest.approx((1, 0, 1.5), abs=0.15)
    copter.supervisor.request(copter.supervisor.controller.land)
    copter.fly(9)
    assert (copter.mode, copter.landed, copter.armed_at) == ("LAND", True, None)
    assert not copter.supervisor.faults.counts


def test_a_controller_that_is_killed_while_it_turns_leaves_no_turn_in_force():
    copter = airborne()
    go_to(copter, (0.0, 0.0, 6.0), 0.0, 4)
    go_to(copter, (5.0, 0.0, 6.0), 0.0, 0.3)
    assert np.abs(copter.flown(0.1)[0]).max() > 0.5  # which in 3 s would turn it over
    copter.is_running = False
    copter.fly(3.5)
    assert copter.flown(3.5)[1] < 45
