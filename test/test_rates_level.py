"""Flying through an autopilot's rate loop, told no inertia, rotor constant or hover throttle."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest

from utc_ros import Controller, Setpoint, SettingsError, State, load_settings, simulate, updated
from utc_ros.control.geometry import up
from utc_ros.control.signals import Stage
from utc_ros.simulation.loop import Loop

pytest.importorskip("mujoco", reason="MuJoCo is not installed")
pytest.importorskip("numba", reason="the MuJoCo plant needs Numba")
sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from proving_ground import sorties
from proving_ground.airframes import HEAVY, HEXA, RACER, X500
from proving_ground.autopilot import Autopilot
from proving_ground.plant import Conditions
from proving_ground.sensors import ATTITUDE, GPS, MOCAP, POSITION, VELOCITY
from proving_ground.supervised import Supervised

pytestmark = pytest.mark.usefixtures("compiled")
RATES = {"command_level": "rates"}


def true(flight, part):
    return flight.plant.states[: flight.plant.tick + 1, part]


@pytest.mark.parametrize("seed", [2, 5, 9])
def test_it_takes_off_and_lands_on_a_slope_in_wind(seed):
    assert sorties.fly(seed, "rates").failure == ""


@pytest.mark.parametrize(("airframe", "guess"), [(RACER, 0.5), (RACER, 0.85), (X500, 0.25)])
def test_a_take_off_finds_the_hover_throttle_and_does_not_leap(airframe, guess):
    flight = sorties.OnSlope(airframe, MOCAP, 1, 0, 0, RATES | {"autopilot.hover_throttle": guess})
    flight.run(1.5)
    flight.controller.takeoff()
    flight.run(7)
    learned = flight.controller.settings.autopilot.throttle(
        flight.controller.estimator.thrust.scale
    )
    speeds = flight.plant.commands[flight.plant.tick - 250 : flight.plant.tick]
    span = airframe.max_speed - airframe.min_speed
    assert learned == pytest.approx((speeds.mean() - airframe.min_speed) / span, abs=0.03)
    assert true(flight, POSITION)[:, 2].max() < 1.9 and true(flight, VELOCITY)[:, 2].max() < 2
    assert true(flight, POSITION)[-1, 2] > 1.5 and not flight.log


@pytest.mark.parametrize("slowness", [0.6, 1.5])
@pytest.mark.parametrize("airframe", [HEXA, HEAVY], ids=lambda airframe: airframe.name)
def test_taking_over_in_the_air_bears_a_rate_loop_that_is_not_as_stated(airframe, slowness):
    flight = Supervised(airframe, GPS, Conditions(3, (0, 0, 20)), 12, RATES)
    flight.autopilot = Autopilot(flight.plant, flight.controller.settings, slowness)
    flight.run(12)
    assert abs(true(flight, POSITION) - (0, 0, 20)).max() < 1.5
    assert all(line.startswith("setting contradicted") for line in flight.log)
    assert true(flight, VELOCITY)[-750:].std(axis=0).max() < 0.4


def test_a_stall_on_the_way_to_a_setpoint_leaves_it_upright_and_control_resumes():
    flight = Supervised(X500, GPS, Conditions(3, (0, 0, 20)), 12, RATES)
    flight.run(3, (0, 0, 20))
    flight.run(2, (10, 0, 20))
    for _ in range(175):
        flight.stall()
    flight.run(6, (10, 0, 20))
    assert min(up(q)[2] for q in true(flight, ATTITUDE)) > math.cos(math.radians(45))
    assert true(flight, POSITION)[-1] == pytest.approx((10, 0, 20), abs=0.5)


def test_a_failed_take_off_leaves_the_guess_for_a_later_hand_over():
    settings = load_settings("sortie", RATES)
    loop = Loop(settings, updated(settings, {"sim.mass_scale": 4}))
    loop.run(10)
    controller = loop.controller
    assert "did not lift off" in controller.notices["take-off failed"]
    assert controller.flight.stage is Stage.IDLE
    assert controller.estimator.thrust.scale == 1 and not controller.command.any()


def test_the_first_flight_config_follows_its_eight_with_a_mass_that_is_half_wrong():
    settings = load_settings("first_flight", {"sim.duration_s": 15})
    run = simulate(settings, updated(settings, {"sim.mass_scale": 1.5}))
    assert abs(run.error[1000:]).max() < 0.06


def test_upside_down_it_keeps_the_thrust_that_an_autopilot_needs_to_turn():
    controller = Controller(load_settings("first_flight"))
    inverted = State(0.0, (0, 0, 0), (0.05, 1.0, 0, 0), (0, 0, 5), (0, 0, -1))
    command = [controller.update(tick / 250, inverted) for tick in range(10)][-1]
    assert abs(command[0]) > 3 and command[3] >= 0.3 * controller.vehicle.weight


def test_rate_mode_sends_on_the_rates_and_the_thrust_that_it_is_given():
    loop = Loop(load_settings("first_flight", {"mode": "rate"}))
    for _ in range(250):
        loop.controller.follow(Setpoint(loop.plant.time, rates=(0.2, -0.1, 0.3), thrust=12.0))
        loop.plant.step(command := loop.supervisor.step(loop.plant.measure()))
    assert command == pytest.approx([0.2, -0.1, 0.3, 12.0], abs=0.005)
    assert np.array(loop.plant.truth().x) == pytest.approx(command[:3], abs=0.005)


@pytest.mark.parametrize(
    ("config", "changes", "reason"),
    [("admire", {}, "needs model quad"), ("x500", {"actuators.stuck": "rotor_1=150"}, "mixes")],
)
def test_what_the_level_cannot_do_is_refused(config, changes, reason):
    with pytest.raises(SettingsError, match=reason):
        Controller(load_settings(config, RATES | changes))


def test_a_take_off_on_dead_motors_or_one_that_is_interrupted_teaches_nothing():
    flight = sorties.OnSlope(RACER, MOCAP, 1, 0, 0, RATES)
    flight.plant.vehicle.alive[:] = 0
    flight.run(1.5)
    flight.controller.takeoff()
    flight.run(1.5)
    flight.corrupt = lambda state: state._replace(x=(0.2, 0, 0))
    flight.run(0.02)
    flight.corrupt = lambda state: state
    flight.run(4)
    assert flight.stage is Stage.IDLE and flight.controller.estimator.thrust.scale == 1
    flight.controller.takeoff()
    flight.run(0.5)
    flight.controller.restart()
    assert flight.controller.estimator.thrust.scale == 1


def test_attitude_mode_waits_for_a_thrust_and_can_go_back_to_none():
    flight = sorties.OnSlope(RACER, MOCAP, 1, 0, 0, RATES | {"mode": "attitude"})
    assert not any(flight.step() for _ in range(1100))
    assert "without reference/thrust" in flight.log[0]
    for newtons in (8.0, 0.0):
        flight.send(Setpoint(flight.now, thrust=newtons))
        flight.run(0.3)
        assert flight.supervisor.tick()[3] == pytest.approx(newtons, abs=0.1)


def test_attitude_mode_idles_when_it_is_told_that_it_starts_on_the_ground():
    changes = RATES | {"mode": "attitude", "ground.start": "ground"}
    flight = sorties.OnSlope(RACER, MOCAP, 1, 0, 0, changes)
    flight.run(1)
    assert flight.stage is Stage.IDLE and not flight.controller.command.any()


def test_behind_an_acceleration_limit_the_cascade_does_not_overdrive_a_slow_yaw():
    """On ArduCopter, with 100 ms of delay, that swung for ever."""
    limited = {
        "autopilot.max_acceleration": [19, 19, 4.7],
        "autopilot.rate_lag_s": [0.04, 0.04, 0.3],
    }
    changes = limited | {"position.law": "cascade", "ground.start": "air", "horizon": 10}
    controller = Controller(load_settings("first_flight", changes | {"calibrate": False}))
    controller.follow(Setpoint(0.0, attitude=(0.995, 0, 0, 0.1), position=(0, 0, 5)))
    for time in np.arange(0, 0.2, 0.004):
        controller.update(time, State(time, (0, 0, 0), (1, 0, 0, 0), (0, 0, 5), (0, 0, 0)))
    assert 0.1 < controller.command[2] == pytest.approx(controller.target[2])
