"""The flight configs in closed loop. `pytest -s` prints their figures."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from utc_ros import Controller, Setpoint, Settings, Trajectory, load_settings, simulate, updated
from utc_ros.control import geometry
from utc_ros.control.geometry import up
from utc_ros.simulation.loop import Loop
from utc_ros.simulation.metrics import measure, rms

WEIGHT = 0.468 * 9.81
AT_REST = {"sim.initial_state": 0, "sim.initial_attitude": [0, 0, 0]}
NO_NOISE = {f"sim.{kind}noise": 0 for kind in ("", "attitude_", "position_", "velocity_")}
SINE = {"mode": "rate", "reference.scenario": "sine", "reference.frequency_hz": 1.0}
SINE |= {"reference.amplitude": [1, 1, 0.3], "sim.duration_s": 3}


def quad(changes):
    return load_settings("quad", AT_REST | changes)


def late_error(run, start=1.0):
    return rms(run.error[run.time >= start])


def change(loop, values):
    loop.controller.apply(loop.controller.prepare(updated(loop.controller.settings, values)))


@pytest.mark.timeout(900)
def test_the_quadcopter_recovers_from_starts_at_any_attitude(compiled, sized):
    settings, random = load_settings("quad"), np.random.default_rng(0)
    controller, worst, inverted = Controller(settings), np.zeros(4), 0
    for seed in range(starts := sized(40, 500)):
        attitude = Rotation.random(random_state=seed).as_euler("xyz") if seed else [np.pi, 0, 0]
        axis = random.normal(size=3)
        rates = axis / np.linalg.norm(axis) * (5 if seed % 2 else random.uniform(0, 5))
        start = {"sim.initial_attitude": attitude, "sim.initial_state": rates, "sim.seed": seed}
        controller.restart()
        loop = Loop(updated(settings, start), controller=controller)
        inverted += up(loop.plant.truth().attitude)[2] < 0
        loop.run(4.0, record=False)
        end = loop.plant.truth()
        tilt = np.degrees(np.arccos(min(1, up(end.attitude)[2])))
        left = [
            np.linalg.norm(v) for v in (end.x, end.velocity, np.subtract(end.position, [0, 0, 5]))
        ]
        worst = np.maximum(worst, [tilt, *left])
    print(f"{inverted} inverted; worst after 4 s: tilt deg, rad/s, m/s, m = {worst.round(3)}")
    assert inverted >= 0.4 * starts
    assert (worst < [3, 0.2, 0.2, 0.1]).all()


@pytest.mark.parametrize(
    ("mode", "limit"), [("rate", 0.01), ("attitude", np.radians(0.5)), ("position", 0.02)]
)
def test_a_wrong_mass_and_inertia_and_constant_loads_leave_no_offset(mode, limit):
    errors = []
    for mass, inertia in ((0.75, 0.75), (0.75, 1.25), (1.25, 0.75), (1.25, 1.25)):
        wrong = {"sim.mass_scale": mass, "sim.inertia_scale": inertia, "sim.duration_s": 10}
        loads = {"sim.torque": [0.02, -0.02, 0.01], "sim.force": [0.5, -0.3, 0.2]}
        run = simulate(quad({"mode": mode} | wrong | loads))
        errors.append(np.linalg.norm(run.error[run.time > 7].mean(axis=0)))
    print(f"{mode}: worst steady mean error {max(errors):.2g}")
    assert max(errors) < limit


@pytest.mark.timeout(600)
def test_after_long_tracking_thrust_is_held_and_the_covariance_is_bounded(compiled, sized):
    loop, largest = Loop(quad(SINE)), []
    for _ in range(sized(3, 60)):
        loop.run(60, record=False)
        largest.append(np.linalg.eigvalsh(loop.controller.tuning.utc.covariance)[-1])
    loop.run(2)
    run = loop.recorder.recording()
    drift = abs(run.thrust / WEIGHT - 1).max()
    print(f"thrust within {drift:.3%}; norm of P {min(largest):.0f} to {max(largest):.0f}")
    assert drift < 0.01
    assert max(largest) < 1.2 * largest[0]
    assert rms(run.error) < 0.05


def test_preview_removes_most_of_the_lag():
    with_it, without = (late_error(simulate(quad(SINE | {"preview": on}))) for on in (True, False))
    assert with_it < without / 10


def test_with_preview_a_long_horizon_still_follows_a_curve_and_a_jump_is_no_curve():
    run = simulate(quad(SINE | NO_NOISE | {"horizon": 25}))
    assert late_error(run) < 0.03
    times = np.arange(0, 1, 0.008)
    shapes = np.column_stack([3 * times**2, times > 0.5, abs(times - 0.5)])
    track = Trajectory(times, shapes).tracks()["rate"]
    for time in np.arange(0.4, 0.6, 0.003):
        assert track.curvature(time) == pytest.approx([6, 0, 0], abs=1e-6)


def test_a_stream_of_setpoints_is_followed_and_a_step_does_not_overshoot():
    steps = {"mode": "rate", "reference.scenario": "steps", "reference.frequency_hz": 0.5}
    run = simulate(quad(steps | {"sim.duration_s": 2}))
    assert run.x[-1] == pytest.approx(0.5, abs=0.02)
    assert run.x.max() < 0.55
    assert abs(run.thrust / WEIGHT - 1).max() < 0.03


def test_state_at_100_hz_tracks_nearly_as_well_and_the_command_moves_at_250():
    every, slow = (simulate(quad(SINE | NO_NOISE | {"sim.state_rate_hz": hz})) for hz in (0, 100))
    assert late_error(slow) < 1.1 * late_error(every)
    assert np.diff(slow.commands[:, 0]).all()


def test_predicting_through_lag_and_delay_is_what_makes_a_short_horizon_settle():
    settings = quad(
        {"mode": "rate", "horizon": 3, "observer_bandwidth": 150, "sim.initial_state": 1} | NO_NOISE
    )
    blind = updated(settings, {"delay_s": 0, "actuators.lag_s": 1e-4})
    assert measure(simulate(settings)).final_error < 1e-4
    assert measure(simulate(blind, settings)).final_error > 0.1


@pytest.mark.parametrize(
    "plant",
    [
        {"actuators.lag_s": 1e-4, "delay_s": 0},
        {"actuators.lag_s": 0.045, "delay_s": 0.02},
        {"sim.inertia_scale": 0.5},
        {"sim.inertia_scale": 2},
    ],
)
def test_the_default_tuning_recovers_a_plant_that_is_far_from_its_model(plant):
    assert measure(simulate(load_settings("quad"), load_settings("quad", plant))).final_error < 0.02


def test_inertia_is_learned_in_a_manoeuvre_also_under_a_steady_torque():
    for plant, factor in (({"sim.inertia_scale": 1.25}, 0.8), ({"sim.torque": 0.01}, 1)):
        loop = Loop(quad(SINE | {"observer_inertia": 0.1} | plant))
        loop.run(6)
        assert loop.controller.predictor.effectiveness[:2] == pytest.approx(factor, abs=0.03)


def test_a_quiet_observer_passes_less_noise_and_still_catches_a_torque_step():
    fast = {"mode": "rate", "observer_bandwidth": 80, "sim.torque": 0.02, "sim.disturb_at_s": 4}
    always, quiet = (simulate(quad(fast | {"observer_quiet": part})) for part in (1, 0.1))
    assert np.std(quiet.commands[250:1000]) < 0.6 * np.std(always.commands[250:1000])
    assert abs(quiet.x).max() < 1.3 * abs(always.x).max()


def test_in_saturation_roll_and_pitch_come_before_yaw_and_nothing_winds_up():
    loop = Loop(quad({"mode": "rate"}))
    controller, plant = loop.controller, loop.plant

    def fly(rates, ticks):
        for _ in range(ticks):
            controller.follow(Setpoint(plant.time, rates=rates))
            command = loop.supervisor.step(plant.measure())
            plant.step(command)
        return command

    assert fly([0.3, -0.3, 90], 75).min() == 100
    assert plant.truth().x[:2] == pytest.approx([0.3, -0.3], abs=0.03)
    reached = plant.truth().x[2]
    fly([0, 0, reached], 100)
    assert plant.truth().x == pytest.approx([0, 0, reached], abs=0.05)


@pytest.mark.parametrize(
    "values",
    [
        {"horizon": 4},
        {"horizon": 30},
        {"p_err": 0.01},
        {"q_u": 90},
        {"preview": False},
        {"delay_s": 0.02},
    ],
)
def test_a_change_of_tuning_in_a_manoeuvre_makes_no_jump(values):
    loop = Loop(quad(SINE | NO_NOISE))
    loop.run(1.3)
    change(loop, values)
    loop.run(0.012)
    steps = abs(np.diff(loop.recorder.recording().commands, axis=0)).max(axis=1)
    assert steps[-3] <= steps[-100:-3].max()
    assert steps[-3:].max() < 10


def test_every_change_of_mode_is_smooth_and_takes_effect():
    loop = Loop(quad(NO_NOISE | {"sim.force": [1, 0, 0], "sim.mass_scale": 1.2}))
    loop.run(4)
    for mode in ("rate", "attitude", "rate", "position", "attitude", "position"):
        before = loop.controller.command
        change(loop, {"mode": mode})
        loop.step()
        assert abs(loop.controller.command - before).max() < 2
        loop.run(1.0)
        if mode == "attitude":
            assert up(loop.plant.truth().attitude)[2] > 0.9999
    loop.run(8)
    assert loop.plant.truth().position == pytest.approx([0, 0, 5], abs=0.01)


def test_a_trajectory_of_bare_poses_is_flown_with_its_heading():
    loop, times = Loop(quad({})), np.linspace(0, 6, 301)
    turn = 0.1 * times**2
    circle = np.column_stack([np.sin(turn), 1 - np.cos(turn), 5 + 0 * turn])
    heading = np.roll(Rotation.from_euler("z", turn[:, None]).as_quat(), 1, axis=1)
    heading *= np.sign(heading[:, :1])  # so that the sign flips on the way
    loop.scenario.tracks = lambda _: {}
    loop.controller.guidance.tracks.update(Trajectory(times, None, heading, circle).tracks())
    loop.run(5.8)
    end = loop.plant.truth()
    assert end.position == pytest.approx(circle[290], abs=0.03)
    assert np.cos(geometry.heading(end.attitude) - turn[290]) > np.cos(0.05)


def test_a_bias_in_the_measured_velocity_leaves_no_offset():
    loop = Loop(quad({"sim.duration_s": 8}))
    true = loop.plant.measure
    loop.plant.measure = lambda: (state := true())._replace(
        velocity=[v + 0.4 for v in state.velocity]
    )
    loop.run(8)
    assert measure(loop.recorder.recording()).final_error < 0.01


def layout(count, arm):
    angles = 2 * np.pi * (np.arange(count) + 0.5) / count
    yaw = (-1) ** np.arange(count)
    return {
        "airframe.rotor_x": arm * np.cos(angles),
        "airframe.rotor_y": arm * np.sin(angles),
        "airframe.rotor_yaw": yaw,
    }


@pytest.mark.parametrize(
    ("count", "arm", "mass", "inertia", "hover", "lag"),
    [
        (4, 0.04, 0.03, 1.5e-5, 1800, 0.05),
        (4, 0.12, 0.7, 2e-3, 1200, 0.02),
        (6, 0.6, 12, 0.8, 350, 0.08),
    ],
)
def test_the_default_tuning_flies_a_new_airframe_from_its_constants(
    count, arm, mass, inertia, hover, lag
):
    lift = mass * 9.81 / count / hover**2
    constants = layout(count, arm) | {
        "airframe.mass": mass,
        "airframe.inertia": [inertia, inertia, 1.8 * inertia],
        "airframe.thrust_coefficient": lift,
        "airframe.torque_coefficient": 0.06 * arm * lift,
        "airframe.rotor_inertia": 0,
        "actuators.min": 0.15 * hover,
        "actuators.max": 1.5 * hover,
        "actuators.lag_s": lag,
    }
    flight = {"mode": "position", "delay_s": 0.012, "sim.noise": 0.01, "sim.duration_s": 8}
    flight |= {"sim.initial_attitude": [1.5, 0.5, 1], "sim.initial_state": [2, -2, 1]}
    assert measure(simulate(updated(Settings(), constants | flight))).final_error < 0.01


def test_a_hexacopter_holds_position_with_a_rotor_marked_stuck_in_flight():
    stuck = "rotor_1=300"
    loop = Loop(quad(layout(6, 0.225) | {"sim.stuck": stuck, "sim.disturb_at_s": 1}))
    loop.run(1.1)
    change(loop, {"actuators.stuck": stuck})
    loop.run(6)
    run = loop.recorder.recording()
    assert (run.commands[-1000:, 0] == 300).all()
    assert abs(run.error).max() < 0.3
    assert measure(run).final_error < 0.01


@pytest.mark.parametrize("stuck", [False, True])
def test_admire_tracks_doublets_within_its_limits_also_with_the_canard_stuck(stuck):
    canard = f"canard={np.radians(5)}" if stuck else ""
    doublets = {"reference.scenario": "doublets", "sim.stuck": canard, "sim.disturb_at_s": 2.5}
    loop = Loop(load_settings("admire", AT_REST | doublets))
    loop.run(2.6)
    change(loop, {"actuators.stuck": canard})
    loop.run(10.4)
    run = loop.recorder.recording()
    # The middle of each half of a doublet, away from the jumps that no surface can follow.
    held = (run.time > 1) & (abs(run.time % 1 - 0.6) < 0.15)
    worst = abs(run.error[held]).max(axis=0)
    print(f"stuck {stuck}: RMS error {rms(run.error):.3f}; worst between jumps {worst.round(4)}")
    assert (worst < 0.15 * np.array([0.4, 0.15, 0.05])).all()
    degrees = np.degrees(run.commands)
    assert (degrees >= [-55, -30, -30, -30]).all() and (degrees <= [25, 30, 30, 30]).all()
    speeds = np.delete(abs(np.diff(degrees, axis=0)) * 100, 259, axis=0)  # but for the marking
    assert (speeds <= [50, 150, 150, 100]).all()
    assert not stuck or degrees[260:, 0] == pytest.approx(5)


def test_admires_spare_surface_returns_to_trim_and_it_holds_an_attitude():
    run = simulate(load_settings("admire", {"mode": "attitude", "sim.duration_s": 10}))
    assert measure(run).final_error < 0.002
    assert abs(run.commands[-100:].mean(axis=0)).max() < 0.002


def test_the_example_pendulum_follows_its_sine():
    run = simulate(load_settings(Path(__file__).parents[1] / "examples" / "pendulum.yaml"))
    assert late_error(run, 2) < 0.03
