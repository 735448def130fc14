"""From the ground to the ground, and dead rotors, on the MuJoCo plant."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("mujoco", reason="MuJoCo is not installed")
pytest.importorskip("numba", reason="the MuJoCo plant needs Numba")
sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from proving_ground import healthy, sorties
from proving_ground.airframes import AIRFRAMES, HEXA, OCTO, X500
from proving_ground.plant import Conditions, Payload
from proving_ground.sensors import GPS, MOCAP, POSITION, RATES, VELOCITY
from proving_ground.supervised import Supervised

from utc_ros import Setpoint, load_settings, simulate
from utc_ros.control.geometry import heading, up
from utc_ros.control.signals import Stage

pytestmark = pytest.mark.usefixtures("compiled")
UP = np.array([0, 0, 1.0])


def on_its_feet(changes=None, grade=MOCAP, landed=None):
    flight = sorties.OnSlope(X500, grade, 1, math.radians(4), 1.0, changes)
    flight.landed = landed
    return flight


def true(flight, part):
    return flight.plant.states[: flight.plant.tick + 1, part]


def idles(flight, seconds):
    plant = flight.plant
    return (plant.commands[plant.tick - round(250 * seconds) : plant.tick] == 150).all()


def in_the_air(airframe=X500, grade=MOCAP, height=20.0, changes=None, **conditions):
    return Supervised(airframe, grade, Conditions(3, (0, 0, height), **conditions), 20, changes)


@pytest.mark.parametrize("seed", range(12))
def test_each_airframe_takes_off_and_lands_on_a_slope_in_wind(seed):
    assert sorties.fly(seed).failure == ""


@pytest.mark.parametrize("seed", [1, 4, 9, 1067])  # the last swings an octocopter hard
def test_a_rough_but_healthy_flight_raises_no_alarm(seed):
    assert healthy.fly(seed).alarms == []


@pytest.mark.parametrize("landed", [None, True])
@pytest.mark.parametrize("offset", [None, (0, 0, 0), (0.1, 0, 0)])
def test_on_its_feet_it_idles_with_no_setpoint_or_one_at_ground_level_or_aside(offset, landed):
    flight = on_its_feet(landed=landed)
    flight.run(5, None if offset is None else flight.home + offset)
    assert idles(flight, 5 if landed else 4.4) and flight.tilt_deg() < 1
    assert abs(true(flight, POSITION) - flight.home).max() < 0.01
    assert (flight.controller.predictor.corrections == [[0], [1]]).all()
    assert not any(flight.controller.estimator.translation.forces[:3])


def test_an_estimate_that_drifts_below_a_setpoint_on_the_ground_does_not_launch_it():
    flight = on_its_feet(grade=GPS)
    flight.corrupt = lambda s: s._replace(
        position=np.subtract(s.position, 0.15 * flight.plant.time * UP).tolist()
    )
    flight.run(15, flight.home)
    assert idles(flight, 14)


@pytest.mark.parametrize("law", ["planner", "cascade"])
def test_a_setpoint_a_metre_below_the_ground_ends_in_idle_and_one_above_leaves_again(law):
    flight = on_its_feet({"position.law": law})
    flight.run(6, flight.home + 2 * UP)
    began = flight.plant.tick
    flight.run(5, flight.home - UP)
    assert flight.idle_s(began) < 2 and flight.stage is Stage.IDLE and flight.tilt_deg() < 10
    flight.run(5, flight.home + UP)
    assert (
        true(flight, POSITION)[-1] == pytest.approx(flight.home + UP, abs=0.15) and not flight.log
    )


def test_takeoff_keeps_the_heading_and_hovers_and_the_services_refuse_with_a_reason():
    flight = on_its_feet()
    with pytest.raises(ValueError, match="not in control"):
        flight.controller.takeoff()
    flight.run(1.5)
    with pytest.raises(ValueError, match="is idle"):
        flight.controller.land()
    flight.controller.takeoff()
    flight.run(6)
    assert true(flight, POSITION)[-1] == pytest.approx(flight.home + 1.5 * UP, abs=0.15)
    assert heading(flight.plant.states[flight.plant.tick, 3:7]) == pytest.approx(1, abs=0.05)
    with pytest.raises(ValueError, match="is flying"):
        flight.controller.takeoff()


def test_a_take_off_that_does_not_lift_is_given_up_named_and_not_tried_again():
    flight = on_its_feet({"airframe.mass": 0.9, "airframe.inertia": [0.01, 0.01, 0.02]})
    flight.run(12, flight.home + 2 * UP)
    assert idles(flight, 5) and any("did not lift off" in line for line in flight.log)


@pytest.mark.parametrize(
    ("landed", "changes", "lowest"),
    [(None, {"uncertainty.delay_s": 0.008}, 0.41), (None, {}, 0.4), (True, {}, 0.2)],
    ids=["a tight start", "a cautious start", "the autopilot says so"],
)
def test_a_vehicle_that_is_taken_for_landed_in_the_air_flies_on(landed, changes, lowest):
    flight = in_the_air(height=0.5, changes=changes)
    flight.landed = landed
    flight.run(3)
    assert flight.stage is Stage.FLYING and true(flight, POSITION)[:, 2].min() > lowest
    flight.landed = False
    flight.run(1)
    height, flight.landed = true(flight, POSITION)[-1, 2], True
    flight.run(3)
    assert flight.stage is Stage.FLYING and true(flight, POSITION)[-1, 2] == pytest.approx(
        height, abs=0.05
    )


def test_a_payload_dropped_in_a_landing_is_no_touchdown():
    flight = in_the_air(payload=Payload(0.2, (0, 0, -0.3)))
    flight.run(2)
    flight.controller.land()
    flight.run(2)
    flight.plant.drop_payload()
    flight.run(4)
    assert flight.stage is Stage.LANDING and true(flight, VELOCITY)[:, 2].min() > -1.5


@pytest.mark.parametrize("has_speed", [True, False])
def test_without_position_it_holds_its_attitude_and_descends_gently_to_idle(has_speed):
    flight = sorties.OnSlope(X500, MOCAP, 1, math.radians(4), 1.0, duration_s=60)
    flight.run(8, flight.home + 3 * UP)
    plant, began, nan = flight.plant, flight.plant.tick, (math.nan,) * 3
    lost = ("position",) if has_speed else ("position", "velocity")
    flight.corrupt = lambda state: state._replace(**dict.fromkeys(lost, nan))
    while flight.stage is not Stage.IDLE:
        flight.step()
        assert plant.data.ncon or up(plant.states[plant.tick, 3:7])[2] > 0.93
        assert plant.time < (22 if has_speed else 55)
    touched = began + flight.contacts[began:].index(True)
    assert true(flight, VELOCITY)[began:touched, 2].min() > (-0.7 if has_speed else -2)
    # It bounces by a few centimetres, and drops back with the thrust already taken away.
    assert true(flight, VELOCITY)[touched + 25 :, 2].min() > -1 and plant.data.ncon


def test_in_attitude_mode_it_idles_on_the_autopilots_word_until_thrust_is_asked_for():
    flight = on_its_feet({"mode": "attitude"}, landed=True)
    flight.run(2)
    assert idles(flight, 2)
    for share, stage in ((0.5, Stage.SPOOLING), (1.3, Stage.FLYING)):
        for _ in range(10):
            flight.send(Setpoint(flight.now, thrust=share * X500.mass * 9.81))
            flight.run(0.1)
        assert flight.stage is stage
        assert flight.controller.predictor.disturbance.any() == (share > 1)
    assert true(flight, POSITION)[-1, 2] > 0.5


@pytest.mark.parametrize("name", AIRFRAMES)
@pytest.mark.parametrize("changes", [{}, {"position.law": "cascade"}], ids=["planner", "cascade"])
def test_a_dead_rotor_is_named_within_half_a_second(name, changes):
    airframe = AIRFRAMES[name]
    for rotor in (0, airframe.rotors - 2):
        flight = in_the_air(airframe, GPS if rotor else MOCAP, changes=changes)
        flight.run(2)
        flight.plant.kill_rotor(rotor)
        flight.run(0.4)  # /diagnostics follows within 0.1 s
        (line,) = [line for line in flight.log if line.startswith("dead rotor")]
        assert f"rotor_{rotor + 1} gives no thrust" in line
        assert ("marked stuck" in line) == (airframe.rotors > 4)


@pytest.mark.parametrize(
    ("airframe", "spin"),
    # With its rotors' directions alternating, a hexacopter that lacks one cannot steer its yaw.
    [(OCTO, 0.05), (replace(HEXA, rotor_yaw=(1, 1, -1, -1, 1, -1)), 0.05), (HEXA, 1.5)],
    ids=["octocopter", "hexacopter in pairs", "alternating hexacopter"],
)
def test_with_spare_rotors_it_holds_its_place_and_stops_spinning_if_it_can(airframe, spin):
    flight = in_the_air(airframe)
    flight.run(2)
    flight.plant.kill_rotor(1)
    flight.run(12)
    assert (flight.plant.commands[750 : flight.plant.tick, 1] == airframe.min_speed).all()
    assert abs(true(flight, POSITION) - 20 * UP).max() < 0.5
    assert abs(true(flight, RATES)[-750:, 2]).mean() < spin


def test_the_sortie_takes_off_flies_its_square_and_ends_at_idle_on_our_own_ground():
    run = simulate(load_settings("sortie"))
    assert run.position[:, 2].min() == 0 and run.position.max(axis=0) == pytest.approx(
        [1.5] * 3, abs=0.03
    )
    assert (run.commands[-250:] == 100).all() and run.position[-1] == pytest.approx(
        [0, 0, 0], abs=0.03
    )
