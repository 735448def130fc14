"""Position mode on the planner. test_proving_ground.py flies it on a plant that is not ours."""

import numpy as np
import pytest
from test_flight import AT_REST, NO_NOISE, change, quad

from utc_ros import (
    Controller,
    Setpoint,
    State,
    Trajectory,
    certify,
    load_settings,
    simulate,
    updated,
)
from utc_ros.analysis.local import require_no_less_stable
from utc_ros.control.faults import Fault
from utc_ros.control.geometry import IDENTITY, ZERO, up
from utc_ros.core.workspace import LEAST_TRUST
from utc_ros.simulation.loop import Loop
from utc_ros.simulation.metrics import measure, rms

HOME = np.array([0.0, 0.0, 5.0])
EIGHT = {"reference.scenario": "eight", "reference.amplitude": [1.5, 0.6, 0], "sim.duration_s": 8}
#: With this the planner flies from the first tick.
TIGHT = {"uncertainty.delay_s": 0.008}
UNMEASURED = {"calibrate": False}


def fly(loop, duration_s, reference=None):
    """Return the true positions, speeds and tilts of a flight on `reference` alone."""
    loop.scenario.tracks = lambda _: {}
    loop.step()
    if reference:
        loop.controller.follow(reference)
    states = []
    for _ in range(round(duration_s * 250)):
        loop.step()
        states.append(loop.plant.truth())
    assert not loop.controller.planning_failure
    speeds = np.linalg.norm([state.velocity for state in states], axis=1)
    tilts = np.arccos([min(1, up(state.attitude)[2]) for state in states])
    return np.array([state.position for state in states]), speeds, tilts


def circle(radius, speed, duration_s):
    times = np.arange(0, duration_s, 0.02)
    turn = speed / radius * (times - 1 + np.exp(-times))
    path = HOME + radius * np.column_stack([np.sin(turn), 1 - np.cos(turn), 0 * turn])
    return Trajectory(times, None, np.tile(IDENTITY, (len(times), 1)), path)


def test_the_planner_flies_by_default_and_is_far_more_accurate_than_the_cascade():
    wrong = EIGHT | {"sim.mass_scale": 1.1, "sim.force": [0.3, 0.2, 0]}
    planned, cascade = (simulate(quad(wrong | law)) for law in ({}, {"position.law": "cascade"}))
    assert rms(planned.error[500:]) < min(0.01, rms(cascade.error[500:]) / 4)


@pytest.mark.parametrize("name", ["position.gain", "position.velocity_gain", "attitude.gain"])
def test_a_file_that_sets_a_cascade_gain_keeps_the_cascade_with_the_released_tuning(name):
    settings = Controller(quad({name: 3.0})).settings
    assert settings.position.law == "cascade"
    assert (settings.horizon, settings.p_err, settings.observer_bandwidth) == (10, (2,), (12,) * 3)
    assert (settings.observer_inertia, settings.delay_allowance_s) == (0, 0)
    assert settings.position.observer_bandwidth == (3.5, 3.5, 6)
    assert Controller(quad({name: 3.0, "position.law": "planner"})).settings.plans


def test_a_file_with_the_released_rate_tuning_flies_on_the_planner_over_that():
    released = {"horizon": 10, "q_u": 10, "p_err": 2, "observer_bandwidth": 12}
    loop = Loop(load_settings("quad", released))
    loop.run(6)
    assert loop.controller.settings.plans and loop.controller.settings.observer_bandwidth == (12,)
    assert measure(loop.recorder.recording()).final_error < 0.005


@pytest.mark.parametrize(
    ("max_tilt", "max_speed", "offset"),
    [(0.8, 3, (12, -9, 2)), (0.15, 3, (-10, 0, 0)), (0.8, 0.5, (2, 1, -1)), (0.5, 12, (40, 0, 0))],
)
def test_a_distant_setpoint_is_reached_within_the_tilt_and_speed(max_tilt, max_speed, offset):
    loop = Loop(quad({"position.max_tilt": max_tilt, "position.max_speed": max_speed}))
    positions, speeds, tilts = fly(loop, 10, Setpoint(0, position=HOME + offset))
    assert 0.9 * max_speed < speeds.max() < 1.03 * max_speed + 0.03 and tilts.max() < max_tilt
    assert positions[-1] == pytest.approx(HOME + offset, abs=0.02)
    assert np.linalg.norm(positions - HOME, axis=1).max() < 1.02 * np.linalg.norm(offset)


@pytest.mark.parametrize("limit", [{"position.max_tilt": 0.4}, {"actuators.max": 700}])
def test_a_path_beyond_the_tilt_or_the_thrust_is_cut_short_and_height_is_kept(limit):
    loop = Loop(quad(limit))
    positions, _, tilts = fly(loop, 8, circle(2.0, 5.0, 9))
    assert tilts.max() < 1.02 * loop.controller.settings.position.max_tilt
    assert abs(positions[:, 2] - 5).max() < 0.25
    assert np.linalg.norm(positions - HOME - [0, 2, 0], axis=1).max() < 5


def test_a_jump_that_is_announced_is_no_more_violent_than_a_setpoint():
    jumps = {"reference.scenario": "doublets", "reference.amplitude": 2, "sim.duration_s": 5}
    run = simulate(quad(jumps))
    assert abs(run.angles[:, :2]).max() < 0.8 and run.position[740, 0] == pytest.approx(2, abs=0.3)


def test_short_windows_are_followed_as_well_as_the_whole_path_and_their_end_is_held():
    path, errors = circle(2.0, 2.0, 9), []
    for points in (25, 450):
        loop = Loop(quad({}))
        loop.scenario.tracks = lambda _: {}
        for first in range(0, 300, 10):
            part = slice(max(first - 2, 0), first + points)
            loop.controller.follow(
                Trajectory(path.times[part], None, path.attitude[part], path.position[part])
            )
            loop.run(0.2)
        errors.append(rms(loop.recorder.recording().position[::5] - path.position[:300]))
        if points == 25:
            assert fly(loop, 4)[0][-1] == pytest.approx(path.position[314], abs=0.01)
    assert errors[0] < errors[1] + 0.005 < 0.02


def test_a_position_that_wanders_is_checked_against_an_independent_velocity():
    errors = []
    for independent in (False, True):
        noise = {"estimate.position_noise": 0.15, "estimate.velocity_noise": 0.05}
        loop = Loop(quad(noise | {"estimate.independent": independent}))
        true = loop.plant.measure
        loop.plant.measure = lambda true=true: (s := true())._replace(
            position=[p + 0.15 * np.sin(s.time) for p in s.position]
        )
        loop.run(7)
        errors.append(measure(loop.recorder.recording()).rms_error)
    assert errors[1] < 0.8 * errors[0]


def test_without_preview_a_path_is_still_followed():
    assert rms(simulate(quad(EIGHT | {"preview": False})).error) < 0.1


def test_drag_and_thrust_that_were_not_stated_are_learned():
    lively = EIGHT | {"reference.amplitude": [3, 1.2, 0], "position.max_tilt": 1.3}
    loop = Loop(quad(lively), quad(lively | {"airframe.rotor_drag": 0.2, "sim.mass_scale": 1.15}))
    loop.run(16)
    forces = loop.controller.estimator.translation.forces
    assert forces[3] == pytest.approx(1 / 1.15, abs=0.02)
    assert forces[6] == pytest.approx(0.2 / (1.15 * 0.468) / 1.15**0.5, rel=0.35)
    assert rms(loop.recorder.recording().error[-1000:]) < 0.015


@pytest.mark.parametrize(
    "values", [{"position.bandwidth": 5}, {"position.law": "cascade"}, {"horizon": 20}]
)
def test_a_change_of_the_planner_in_a_manoeuvre_makes_no_jump(values):
    loop = Loop(quad(EIGHT | NO_NOISE))
    loop.run(4.5)
    change(loop, values)
    loop.run(2)
    run = loop.recorder.recording()
    assert abs(np.diff(run.commands, axis=0))[1124].max() < 2 and abs(run.error[1125:]).max() < 0.15


def test_when_a_step_fails_the_cascade_takes_over_in_the_same_tick_until_the_next_change():
    from test_supervisor import Bench

    bench = Bench()
    before = bench.tick(11)
    bench.controller.tuning.planning.utc.covariance = np.full((24, 24), np.nan)
    assert [bench.tick() for _ in range(20)] == [pytest.approx(before, abs=1)] * 20
    assert bench.controller.settings.position.law == "cascade"
    assert len(bench.log) == bench.logged(Fault.PLANNING) == 1
    bench.supervisor.apply(
        bench.controller.prepare(updated(bench.controller.settings, {"w0": 0.3}))
    )
    bench.tick(5)
    assert bench.controller.settings.plans and not bench.controller.planning_failure


def failed_plan(bench):
    """Spoil the plan, and return the cause that is shown."""
    bench.controller.tuning.planning.utc.covariance = np.full((24, 24), np.nan)
    bench.tick(5)
    return bench.supervisor.status().faults[Fault.PLANNING]


def test_a_plan_that_fails_after_missed_ticks_blames_them_and_returns_once_the_rate_holds():
    from test_supervisor import Bench

    bench = Bench()
    bench.tick(10)
    for _ in range(8):
        bench.now += 0.02
        bench.tick()
    assert failed_plan(bench).startswith("the computer was missing ticks")
    bench.tick(700)
    assert not bench.controller.settings.plans
    bench.tick(60)
    assert bench.controller.settings.plans and not bench.controller.planning_failure
    assert failed_plan(bench).startswith("the cascade has taken over")
    bench.tick(800)
    assert not bench.controller.settings.plans


def test_after_a_landing_the_planner_is_tried_again():
    loop = Loop(load_settings("sortie", {"calibrate": False, "reference.scenario": "none"}))
    controller = loop.controller

    def until(stage):
        while controller.order.stage.value != stage:
            assert loop.plant.time < 30
            loop.step()

    until("idle")
    controller.takeoff()
    until("flying")
    controller.tuning.planning.utc.covariance = np.full((24, 24), np.nan)
    loop.run(0.1)
    controller.land()
    until("touching down")
    assert controller.planning_failure
    until("idle")
    controller.takeoff()
    until("flying")
    assert controller.law.value == "planner" and not controller.faults


def test_a_plan_that_rings_on_a_wrong_model_gives_way_to_the_cascade_which_settles():
    loop = Loop(quad(UNMEASURED), quad({"delay_s": 0.036, "sim.initial_state": 2}))
    loop.run(12)
    assert "keeps swinging" in loop.controller.planning_failure
    assert measure(loop.recorder.recording()).final_error < 0.01


def test_the_fallback_does_not_inherit_the_stated_tuning_that_made_the_planner_fail():
    eager = {"observer_bandwidth": [55, 55, 8], "observer_inertia": 0.3, "p_err": 15}
    loop = Loop(quad(eager | UNMEASURED), quad({"delay_s": 0.036, "sim.initial_state": 2}))
    loop.run(12)
    run = loop.recorder.recording()
    assert loop.controller.planning_failure and loop.controller.settings.observer_bandwidth == (
        12,
        12,
        8,
    )
    assert measure(run).final_error < 0.01 and run.position[:, 2].min() > 4


@pytest.mark.parametrize("limit", [800, 1500, 5000])
def test_motors_with_a_rate_limit_fly_a_step_on_the_defaults(limit):
    step = {
        "reference.scenario": "steps",
        "reference.amplitude": [2, 0, 0],
        "reference.frequency_hz": 0.05,
    }
    run = simulate(
        load_settings(
            "x500", AT_REST | step | {"actuators.rate_limit": limit, "sim.duration_s": 10}
        )
    )
    assert abs(run.error[:, 2]).max() < 0.2 and measure(run).final_error < 0.05


@pytest.mark.parametrize(
    ("attitude", "rates"), [([np.pi, 0, 0], 0), ([2.57, -0.61, 1.31], [0.23, -1.02, 1.73])]
)
def test_from_upside_down_it_loses_about_as_little_height_as_the_cascade(attitude, rates):
    start = {"sim.initial_attitude": attitude, "sim.initial_state": rates, "sim.noise": 0}
    planned, cascade = (
        simulate(load_settings("x500", start | TIGHT | law)).error[:, 2].min()
        for law in ({}, {"position.law": "cascade"})
    )
    assert planned > 1.2 * cascade


@pytest.mark.parametrize("level", ["actuators", "rates"])
def test_a_flip_that_a_tumble_has_left_in_the_plan_is_dropped(level):
    roll, pitch = [3, -15, -9, 40, 16, -33, -3, 3], [9, 14, -15, -40, -40, 40, 26, -9]
    lift = [28, 28, 28, 28, 27, 3, 28, 28]
    loop = Loop(quad(UNMEASURED | {"command_level": level, "position.bandwidth": 3}))
    loop.run(1)
    utc = loop.controller.tuning.planning.utc
    utc.reset(np.column_stack([roll, pitch, lift]))
    utc.covariance *= LEAST_TRUST
    errors = np.linalg.norm(fly(loop, 5, Setpoint(0, position=HOME))[0] - HOME, axis=1)
    assert errors.max() < 1 and errors[-1] < 0.05


def test_a_vehicle_that_can_barely_hover_keeps_its_height_on_a_step():
    loop = Loop(load_settings("x500", AT_REST | TIGHT | {"sim.mass_scale": 1.6}))
    assert fly(loop, 3)[0][:, 2].min() > 4.5
    assert fly(loop, 8, Setpoint(0, position=(5, 0, 5)))[0][:, 2].min() > 4.5


def test_certify_and_the_guard_judge_the_planner_and_its_fallback():
    controller = Controller(quad({"backend": "numpy"}))
    certificate = certify("quad")
    assert (
        certificate.fallback.stable and certificate.as_dict()["tuning"]["position.law"] == "planner"
    )
    assert certify(quad({"position.bandwidth": 6})).delay_margin_s > certificate.delay_margin_s
    for values, reason in (
        ({"position.bandwidth": 40}, "^the loop linearised at trim is unstable"),
        ({"position.law": "planner", "position.gain": 30}, "^on the cascade"),
    ):
        settings = updated(controller.settings, values)
        assert not certify(updated(settings, UNMEASURED)).stable
        with pytest.raises(ValueError, match=reason):
            require_no_less_stable(
                controller.prepare(settings), controller.tuning, controller.vehicle
            )


@pytest.mark.parametrize(
    ("mode", "reference", "message"),
    [
        (
            "position",
            Setpoint(0, rates=ZERO),
            "position mode cannot follow a reference of only rate",
        ),
        ("position", Setpoint(0, position=(0, np.nan, 0)), "position is not finite"),
        ("position", Setpoint(0, position=(1, 2)), "2 values"),
        ("rate", Setpoint(0, rates=(1, 2)), "need 3 values"),
        ("rate", Setpoint(0, thrust=-1), "must not be negative"),
        ("rate", Setpoint(0), "has no rates"),
        ("rate", Setpoint(np.nan, rates=ZERO), "the time is not finite"),
        ("position", Trajectory(np.arange(3.0), position=np.ones((3, 2))), "3 rows of 3"),
    ],
)
def test_follow_refuses_what_it_cannot_fly_and_keeps_the_last_reference(mode, reference, message):
    controller = Controller(quad({"mode": mode}))
    controller.follow(Setpoint(0, rates=ZERO, position=ZERO))
    before = dict(controller.guidance.tracks)
    with pytest.raises(ValueError, match=message):
        controller.follow(reference)
    assert dict(controller.guidance.tracks) == before


def test_the_released_way_to_give_a_reference_still_works():
    old, new = Controller(quad({})), Controller(quad({}))
    old.guidance.tracks.update(Setpoint(0, position=(1, 0, 0)).tracks())
    new.follow(Setpoint(0, position=(1, 0, 0)))
    state = State(0, ZERO, IDENTITY, ZERO, ZERO)
    assert (old.update(0, state) == new.update(0, state)).all()


def test_a_velocity_that_wanders_beside_a_steady_position_neither_moves_nor_rocks_it():
    loop, random = Loop(load_settings("sih_quad", AT_REST)), np.random.default_rng(0)
    plant, error, rows = loop.plant, np.zeros(3), []
    while plant.time < 20:
        error += 0.005 * random.standard_normal(3) * [1, 1, 0]
        state = plant.truth()
        wandering = state._replace(velocity=(state.velocity + error + [0.5, 0, 0]).tolist())
        plant.step(loop.supervisor.step(wandering))
        rows.append([*state.position[:2], *state.x])
    settled = np.array(rows[1500:])
    assert rms(settled[:, :2]) < 0.08 and rms(settled[:, 2:]) < 0.13


def test_a_simulation_with_no_ground_starts_without_the_test_for_it():
    run = simulate(load_settings("quad", AT_REST | {"sim.initial_position": [0, 0, 0]}))
    assert abs(run.error).max() < 0.02


def test_another_thread_can_have_the_plan_as_positions():
    loop = Loop(load_settings("x500", AT_REST | TIGHT))
    assert loop.controller.laws.planner.path() is None
    loop.controller.follow(Setpoint(0.0, position=(3, 0, 5)))
    for _ in range(100):
        loop.plant.step(loop.supervisor.step(loop.plant.measure()))
    positions, there = loop.controller.laws.planner.path(), loop.plant.truth().position
    loop.run(0.2)
    assert positions()[0] == pytest.approx(there, abs=0.05) and positions()[-1, 0] > there[0] + 1
