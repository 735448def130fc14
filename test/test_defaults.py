"""What is not stated follows from the physics."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import yaml
from test_flight import layout

from utc_ros import Controller, Settings, certify, load_settings, simulate, updated
from utc_ros.simulation.metrics import measure

LIFT = 235 / 430**2
HEAVY = {
    "mode": "position",
    "delay_s": 0.012,
    "airframe.mass": 30,
    "airframe.inertia": [2.78, 4.88, 7.18],
    "airframe.rotor_x": [0.53, -0.53, 0.53, -0.53],
    "airframe.rotor_y": [-0.53, 0.53, 0.53, -0.53],
    "airframe.rotor_yaw": [-1, -1, 1, 1],
    "airframe.thrust_coefficient": LIFT,
    "airframe.torque_coefficient": 0.0755 * LIFT,
    "airframe.rotor_inertia": 0,
    "actuators.min": 50,
    "actuators.max": 430,
    "sim.noise": 0.02,
}
OCTO = HEAVY | layout(8, 0.8) | {"airframe.mass": 25, "airframe.inertia": [2.6, 2.6, 4.8]}
OCTO |= {"airframe.thrust_coefficient": 3.2e-4, "airframe.torque_coefficient": 1.1e-5}
OCTO |= {"actuators.max": 450, "actuators.lag_s": 0.13}
MODES = [{"mode": "rate"}, {"mode": "attitude"}, {"position.law": "cascade"}, {}]


def worked_out(changes):
    known = {"backend": "numpy", "uncertainty.delay_s": 0.008}  # or it would start cautiously
    return Controller(load_settings("x500", changes | known)).settings


@pytest.mark.parametrize("lag", [0.15, 0.2, 0.3])
@pytest.mark.parametrize("mode", MODES, ids=["rate", "attitude", "cascade", "planner"])
def test_30_kg_on_slow_motors_flies_a_step_in_every_mode(mode, lag):
    size = 0.3 if "mode" in mode else 1.0
    step = {
        "reference.scenario": "steps",
        "reference.frequency_hz": 0.05,
        "reference.amplitude": size,
    }
    settings = updated(
        Settings(), HEAVY | mode | step | {"actuators.lag_s": lag, "sim.duration_s": 10}
    )
    run = simulate(settings)
    assert measure(run).final_error < 0.03 * size
    assert run.tracked.min() > -0.15 * size and run.tracked.max() < 1.3 * size
    assert certify(settings).delay_margin_s >= 0.015


@pytest.mark.parametrize("mode", MODES, ids=["rate", "attitude", "cascade", "planner"])
def test_a_25_kg_octocopters_commands_move_under_3_percent_a_tick_on_a_noisy_gyro(mode):
    metrics = measure(simulate(updated(Settings(), OCTO | mode)))
    assert metrics.activity < 0.03 * 400 and metrics.final_error < 0.03


@pytest.mark.parametrize(
    ("fact", "lowered"),
    [
        ({"delay_s": 0.04}, lambda s: s.position.bandwidth),
        ({"estimate.rate_hz": 20}, lambda s: s.position.bandwidth),
        ({"actuators.lag_s": 0}, lambda s: s.position.bandwidth),
        ({"airframe.inertia": [0.2, 0.2, 0.3]}, lambda s: s.position.bandwidth),
        ({"estimate.position_noise": 0.3}, lambda s: s.position.bandwidth),
        ({"estimate.position_noise": 0.3}, lambda s: s.position.filter_bandwidth),
        ({"estimate.attitude_noise": 0.15}, lambda s: s.position.bandwidth),
        ({"estimate.velocity_noise": 0.1}, lambda s: s.position.observer_bandwidth[0]),
        ({"estimate.gyro_noise": 0.2}, lambda s: s.observer_bandwidth[0]),
        ({"estimate.gyro_noise": 0.2, "mode": "rate"}, lambda s: s.observer_bandwidth[2]),
        ({"actuators.lag_s": 0.25}, lambda s: 1 / s.horizon),
        ({"actuators.lag_s": 0.25}, lambda s: s.attitude.gain[0]),
        ({"actuators.rate_limit": 1000}, lambda s: 1 / s.horizon),
    ],
)
def test_a_harder_fact_gives_a_gentler_tuning(fact, lowered):
    assert lowered(worked_out(fact)) < 0.8 * lowered(worked_out({}))


def test_what_is_stated_is_kept_however_it_was_given_and_the_rest_is_worked_out_again():
    slow = {"actuators.lag_s": 0.2}
    assert worked_out(slow | {"horizon": 10}).horizon == 10 < worked_out(slow).horizon
    assert Controller(replace(worked_out(slow), horizon=10)).settings.horizon == 10
    assert Controller(Settings(horizon=7, backend="numpy")).settings.horizon == 7
    assert yaml.safe_dump([Settings().horizon, Settings().attitude.gain]).startswith("- 10\n- - 9")
    copied = pickle.loads(pickle.dumps(worked_out({})))
    assert Controller(updated(copied, slow)).settings == worked_out(slow)


def test_seeded_airframes_from_30_g_to_30_kg_get_a_stable_tuning_with_a_delay_margin():
    random = np.random.default_rng(0)
    for _ in range(25):
        mass, count = 10 ** random.uniform(-1.5, 1.5), random.choice([4, 6, 8])
        arm, hover = 0.18 * mass**0.42 * random.uniform(0.7, 1.4), 900 * mass**-0.3
        lift, inertia = mass * 9.81 / count / hover**2, mass * arm**2 * random.uniform(0.12, 0.4)
        facts = layout(count, arm) | {
            "mode": "position",
            "rate_hz": random.choice([100, 250, 500]),
            "delay_s": random.uniform(0, 0.04),
            "airframe.mass": mass,
            "airframe.inertia": [inertia, inertia, 1.8 * inertia],
            "airframe.thrust_coefficient": lift,
            "airframe.torque_coefficient": 0.06 * arm * lift,
            "actuators.min": 0.15 * hover,
            "actuators.max": random.uniform(1.25, 2.2) * hover,
            "actuators.lag_s": 10 ** random.uniform(-1.8, -0.6),
            "estimate.gyro_noise": 10 ** random.uniform(-2.3, -1),
            "estimate.velocity_noise": 10 ** random.uniform(-2.3, -0.7),
            "estimate.position_noise": 10 ** random.uniform(-3, -0.3),
        }
        certificate = certify(updated(Settings(), facts))
        assert certificate.stable and certificate.delay_margin_s >= 0.01, facts
        unwatched = certify(updated(Settings(), facts | {"calibrate": False}))
        assert unwatched.stable and unwatched.delay_margin_s >= 0.015, facts
