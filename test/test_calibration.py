"""The controller measures its link and its vehicle, on the MuJoCo plant."""

import sys
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

pytest.importorskip("mujoco", reason="MuJoCo is not installed")
pytest.importorskip("numba", reason="the MuJoCo plant needs Numba")
sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from proving_ground import sorties, unknowns
from proving_ground.airframes import HEXA, RACER, X500
from proving_ground.plant import LEG_LENGTH, Conditions, Ground
from proving_ground.sensors import GPS, MOCAP, RATES, Link, Wander
from proving_ground.supervised import Supervised
from proving_ground.unknowns import Case, Linked

from utc_ros import Controller, State, load_settings, updated
from utc_ros.control.estimation.calibration import Calibration
from utc_ros.control.geometry import level as facing
from utc_ros.control.geometry import multiply
from utc_ros.control.signals import Law, Stage
from utc_ros.models.multirotor import Airframe
from utc_ros.models.rate_loop import RateLoop, Reshaper
from utc_ros.simulation.loop import Loop

pytestmark = pytest.mark.usefixtures("compiled")
either_level = pytest.mark.parametrize("level", ["actuators", "rates"])


def flown(case, seconds=3.0, **changes):
    flight = Linked(case, case.told() | changes)
    flight.run(seconds)
    return flight


@pytest.mark.parametrize("added_s", [0.0, 0.04, 0.08])
@pytest.mark.parametrize("link", [Link(), Link(0.03, (0.004, 0.012), 0.05, stamps=False)])
def test_within_3_s_it_finds_the_delay_even_where_the_stamps_hide_it(added_s, link):
    case = Case(1, "actuators", X500, link=link, added_s=added_s)
    flight = flown(case)
    measured = flight.controller.measured
    assert measured.is_probed and flight.controller.law is Law.PLANNER
    assert measured.delay.value == pytest.approx(
        case.delay_s, abs=measured.delay.half_width + 0.004
    )
    assert measured.delay.half_width < 0.01
    assert measured.quality.rate_hz == pytest.approx(1 / link.period_s, rel=0.25)
    outcome = flight.outcome()
    assert outcome.error < 0.1 and outcome.tilt_deg < 45 and not flight.log


@pytest.mark.parametrize(("added_s", "most"), [(0.0, 0.04), (0.1, 0.1), (0.2, 0.2)])
def test_the_mode_and_the_level_are_a_whole_config(added_s, most):
    case = Case(2, "rates", X500, added_s=added_s)
    flight = Linked(case, {"mode": "position", "command_level": "rates"})
    outcome = flight.outcome()
    assert outcome.error < most and outcome.tilt_deg < 45 and not flight.log
    assert outcome.error < unknowns.fly(case, "truth").error


@either_level
@pytest.mark.parametrize("trial", ["too short", "too long"])
def test_a_stated_delay_that_is_40_ms_off_is_overruled(level, trial):
    outcome = unknowns.fly(Case(3, level, HEXA, added_s=0.04), trial)
    assert outcome.error < 0.12 and outcome.tilt_deg < 45
    if level == "actuators":  # at the rates level it is within what the rate lag may be off by
        (line,) = outcome.log
        assert line.startswith("setting contradicted: the delay is") and "as delay_s says" in line


def test_a_wrong_inertia_and_lag_are_named_and_measured():
    told = replace(HEXA, inertia=(0.13, 0.06, 0.11), lag_s=0.14)
    case = Case(4, "actuators", HEXA)
    flight = Linked(case, case._replace(airframe=told).told())
    flight.run(3)
    settings, cause = flight.controller.settings, flight.controller.notices["setting contradicted"]
    assert "gain in roll" in cause and "actuators.lag_s" in cause and "pitch" not in cause
    assert settings.airframe.inertia[0] == pytest.approx(0.06, rel=0.35)
    assert settings.actuators.lag_s[0] == pytest.approx(0.05, rel=0.35)


@either_level
def test_when_the_link_gets_slower_it_backs_off_measures_again_and_names_the_cause(level):
    seed, airframe = (6, RACER) if level == "rates" else (5, X500)  # the x500 would not ring there
    outcome = unknowns.fly(Case(seed, level, airframe, added_s=0.04), "slower")
    assert outcome.tilt_deg < 60 and outcome.furthest < 1 and outcome.error < 0.06
    assert any("the delay has gone from" in line for line in outcome.log)


TURNS_OVER = pytest.mark.xfail(reason="at three times the default the plan fails before it rings")


@pytest.mark.parametrize(
    ("case", "bandwidth"),
    [
        (Case(7, "actuators", X500, added_s=0.03), 24),
        (Case(6, "rates", X500, added_s=0.05), 16),
        pytest.param(Case(6, "actuators", X500), 44, marks=TURNS_OVER),
    ],
)
def test_a_tuning_that_rings_for_no_measured_cause_ends_calm(case, bandwidth):
    flight = Linked(case, case.told() | {"position.bandwidth": bandwidth})
    assert flight.outcome().tilt_deg < 60 and flight.log[-1].startswith("ringing")
    assert abs(flight.plant.states[-250:, 10:12]).max() < 0.5


def test_a_loop_that_is_too_slow_is_named_and_lands():
    flight = flown(Case(7, "rates", HEXA, added_s=0.34), 5)
    assert "to act; landing" in flight.controller.notices["loop too slow"]
    assert flight.stage is Stage.LANDING


def test_a_gps_and_motion_capture_need_no_different_config():
    good, poor = (flown(Case(8, "actuators", X500, grade), 8) for grade in (MOCAP, GPS))
    assert good.controller.settings.estimate.velocity_noise == 0.01
    assert 0.025 < poor.controller.settings.estimate.velocity_noise < 0.1
    assert abs(poor.plant.states[1500:2000, 10:12]).std() < 0.5


def test_the_sources_variances_count_as_far_as_the_states_bear_them_out():
    def believed(grade, variance):
        flight = flown(Case(8, "actuators", X500, grade), 0.1)
        flight.controller.note_variances([variance] * 3, np.float32([variance, 0, np.nan]))
        flight.run(4)
        return flight.controller.settings.estimate.velocity_noise

    assert believed(GPS, np.nan) < 0.6 * believed(GPS, 0.15**2) < 0.6 * 0.16
    assert believed(MOCAP, 1.0) < 0.05


@pytest.mark.parametrize(("damping", "least", "most"), [(0.55, 0.5, 0.75), (1.2, 0.85, 1.3)])
def test_it_tells_a_rate_loop_that_overshoots_from_one_that_does_not(damping, least, most):
    loop = {"command_level": "rates", "ground.start": "air", "autopilot.rate_lag_s": 0.15}
    pid = {"autopilot.rate_damping": damping, "autopilot.rate_integral": 1.2}
    controller = Controller(load_settings("x500", loop))
    Loop(load_settings("x500", loop | pid), controller=controller).run(3)
    assert least < np.mean(controller.settings.autopilot.rate_damping[:2]) < most


def test_reshaped_commands_move_a_pid_loop_as_the_model_expects():
    loop = RateLoop(0.001, Airframe(), [0.2] * 3).as_pid(0.6, 1.3)
    there, back, times = Reshaper(), Reshaper(), np.arange(0, 2, loop.dt)
    asked = np.outer(np.sin(5 * times) + 1, [1, -2, 0.5, 9])
    sent = np.array([there.convert(u, loop, to_pid=True)[1] for u in asked])
    expected = lsim(([1], [0.01, 0.2, 1]), asked[:, 0], times)[1]
    moved = lsim(([1, 1.3], [0.01 / 0.36, 0.2, 1, 1.3]), sent[:, 0], times)[1]
    assert moved == pytest.approx(expected, abs=0.01) and np.ptp(sent - asked) > 1
    assert [back.convert(c, loop, to_pid=False)[0] for c in sent] == pytest.approx(asked)


@either_level
def test_it_probes_after_lift_off_and_never_on_the_ground(level):
    flight = sorties.OnSlope(X500, MOCAP, 1, 0.0, 0.0, {"command_level": level})
    flight.run(3)
    assert not flight.controller.measured.is_probed
    assert np.ptp(flight.plant.commands[400:750]) == 0
    flight.controller.takeoff()
    while flight.stage is not Stage.TAKING_OFF:
        flight.step()
    flight.run(3)
    assert flight.controller.measured.is_probed and not flight.log


@pytest.mark.parametrize(
    ("config", "changes"),
    [("quad", {"calibrate": False}), ("quad", {"mode": "attitude"}), ("quad_paper", {})],
)
def test_these_never_probe(config, changes):
    controller = Controller(load_settings(config, changes | {"ground.start": "air"}))
    rest = (0, 0, 0), (1, 0, 0, 0), (0, 0, 5), (0, 0, 0)
    commands = [
        controller.update(t, State(t, *rest)) for t in np.arange(0, 1, controller.settings.dt)
    ]
    assert np.ptp(commands, axis=0).max() < 1


@either_level
def test_a_saved_calibration_starts_tight_and_overwrites_nothing(level, tmp_path):
    case, path = Case(9, level, X500, added_s=0.03), tmp_path / "mine.yaml"
    flight = flown(case, 0.2, **{"position.max_speed": 2.0})
    assert flight.controller.law is Law.CASCADE
    with pytest.raises(ValueError, match="nothing is measured"):
        flight.controller.save_calibration(path)
    flight.run(3)
    flight.controller.save_calibration(path)
    with pytest.raises(FileExistsError):
        flight.controller.save_calibration(path)
    again, before = Controller(load_settings(path)).settings, flight.controller.settings
    assert again.position == before.position and again.position.max_speed == 2
    assert again.delay_s == before.delay_s and again.plans


def test_a_delay_that_is_stated_in_flight_is_flown_on_and_then_checked():
    flight = flown(Case(10, "actuators", X500))
    controller = flight.controller
    flight.supervisor.apply(controller.prepare(updated(controller.settings, {"delay_s": 0.04})))
    flight.run(0.1)
    assert controller.settings.delay_s == 0.04 and not controller.measured.is_probed
    flight.run(3)
    assert controller.settings.delay_s == pytest.approx(0.012, abs=0.006)


def test_a_change_of_mode_in_the_probe_keeps_the_delay_that_was_found():
    flight = flown(Case(10, "actuators", X500, added_s=0.07), 0.8)
    controller = flight.controller
    flight.supervisor.apply(controller.prepare(updated(controller.settings, {"mode": "attitude"})))
    flight.run(2)
    assert controller.settings.delay_s > 0.06 and abs(flight.plant.states[600:700, 10:12]).max() < 1
    for name, value in (("delay_s", 0.09), ("estimate.rate_hz", 20.0)):
        controller.apply(controller.prepare(updated(controller.settings, {name: value})))
    assert (controller.settings.delay_s, controller.settings.estimate.rate_hz) == (0.09, 20)


@pytest.mark.parametrize(
    "broken", ["controller.build_tuning", "estimation.calibration.fit_response"]
)
def test_a_bug_in_calibration_is_named_and_stops_no_command(broken, monkeypatch):
    flight = flown(Case(11, "actuators", X500), 0.1)
    monkeypatch.setattr(f"utc_ros.control.{broken}", lambda *_: 1 / 0)
    assert all(flight.step() for _ in range(750))
    assert "ZeroDivisionError" in flight.log[0] and flight.log[0].startswith("calibration failed")


def test_a_probe_that_cannot_be_fitted_ends():
    controller = Controller(load_settings("x500", {"ground.start": "air"}))
    for t in np.arange(0, 4, 0.004):
        rest = (0, 0, 0), (1, 0, 0, 0), (int(t / 0.25), 0, 5), (0, 0, 0)
        controller.update(t, State(t, *rest, resets=int(t / 0.25)))
    assert "jumps or pauses" in controller.notices["calibration failed"]


@pytest.mark.parametrize(("lag_s", "delay_s"), [(0.035, 0.012), (0.035, 0.06), (0.06, 0.04)])
def test_the_cautious_tuning_is_calm_on_a_quick_autopilot_though_nothing_is_measured(
    lag_s, delay_s, monkeypatch
):
    monkeypatch.setattr(Calibration, "observe", lambda *_: None)
    start = {"ground.start": "air", "sim.initial_position": [0, 0, 50], "sim.initial_state": 1.0}
    told = updated(load_settings("first_flight"), start | {"reference.scenario": "recover"})
    lags_s = lag_s, lag_s, 2 * lag_s
    true = {"delay_s": delay_s, "autopilot.rate_lag_s": lags_s, "autopilot.rate_damping": 0.6}
    loop = Loop(told, updated(told, true))
    loop.run(4)
    assert abs(loop.recorder.recording().x[-100:]).max() < 0.5 and not loop.faults


def test_no_tick_waits_for_a_worker_that_is_slow():
    jobs = []

    def submit(job):
        jobs.append((Future(), job))
        return jobs[-1][0]

    settings = load_settings("x500", {"ground.start": "air"})
    loop = Loop(settings, controller=Controller(settings, submit))
    for _ in range(20):
        loop.run(0.2)
        while jobs:
            future, job = jobs.pop()
            future.set_result(job())
    assert loop.controller.measured.is_probed and loop.controller.law is Law.PLANNER
    assert not loop.faults


def test_a_shove_is_over_in_a_second_and_teaches_nothing_that_makes_the_next_one_worse():
    furthest, rates = zip(*unknowns.shoves(3, count=3), strict=True)
    assert max(furthest) < 0.3 and max(rates) < 1.5
    first, _, third = (distance for distance, _ in unknowns.shoves(3, 1.5, 3))
    assert third < 1.3 * first


def test_a_rate_command_keeps_to_the_autopilots_limit_and_the_model_gets_what_was_sent():
    loop = RateLoop(0.004, Airframe(), [0.1, 0.1, 0.2]).as_pid(0.7, 4.5, [19.0, 19.0, 4.7])
    there, back = Reshaper(), Reshaper()
    asked = np.outer(np.arange(200) > 0, [2.0, -0.01, 1.0, 9.0])
    got, sent = np.transpose([there.convert(u, loop, to_pid=True) for u in asked], (1, 0, 2))
    assert abs(np.diff(sent, axis=0)).max(axis=0)[[0, 2]] == pytest.approx([0.076, 0.0188])
    assert [back.convert(c, loop, to_pid=False)[0] for c in sent] == pytest.approx(got)
    assert got[:, 1] == pytest.approx(asked[:, 1]) and got[5, 0] < 1


def on_a_poor_estimate(velocity_variance):
    """As PX4's is in its SIH simulator, which also resets its heading after take-off."""
    random = np.random.default_rng(0)
    grade = replace(MOCAP, position=Wander(0.15, 4.0), velocity=Wander(0.25, 4.0))
    changes = {"mode": "position", "command_level": "rates", "ground.takeoff_height": 3.0}
    start = Conditions(
        1, (0, 0, LEG_LENGTH * X500.arm), rotors_running=False, wind=0, ground=Ground()
    )
    flight, resets = Supervised(X500, grade, start, 21, changes, alone=True), [0]

    def as_from_px4(state):
        flight.controller.note_variances((0.04,) * 3, (velocity_variance,) * 3)
        resets[0] |= state.position[2] > 1.2
        rates = tuple(state.x + random.normal(size=3) * [0.085, 0.045, 0.02])
        attitude = multiply(facing(0.15 * (resets[0] - 1)), state.attitude)
        return state._replace(x=rates, attitude=attitude, resets=resets[0])

    flight.corrupt, flight.landed = as_from_px4, True
    flight.run(1.5)
    flight.landed = None
    flight.controller.takeoff()
    flight.run(19)
    last = flight.plant.states[: flight.plant.tick][-1500:]
    assert last[-1, 2] > 2.5 and flight.controller.law is Law.PLANNER and not flight.log
    return flight.controller.measured, np.sqrt(np.mean(last[:, RATES] ** 2))


def test_a_noisy_gyro_is_probed_through_and_a_drift_that_the_source_admits_calms_the_tuning():
    measured, rocking = on_a_poor_estimate(0.008)
    assert measured.delay.half_width < 0.02 and measured.quality.gyro_noise > 0.05
    assert measured.quality.velocity_noise > 0.15 and rocking < 0.7 * on_a_poor_estimate(0.0)[1]
