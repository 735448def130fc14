"""The plant has each effect that it claims, the peers fly on it, and the score is as described."""

import itertools
import json
import math
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import lsq_linear

pytest.importorskip("mujoco", reason="MuJoCo is not installed")
pytest.importorskip("numba", reason="Numba is not installed")
sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from proving_ground import ours, scoring, tables, tuning
from proving_ground.airframes import GRAVITY, HEAVY, SCORED_AIRFRAMES, X500
from proving_ground.allocation import nearest_in_box
from proving_ground.candidates import candidate, examine
from proving_ground.flatness import Flatness
from proving_ground.flights import KINDS, LEVELS, SHOVE, make_flight
from proving_ground.flying import Outcome, fly
from proving_ground.forces import TICK_S, body_wrench
from proving_ground.plant import Conditions, Ground, Payload, Plant
from proving_ground.rules import EXTRA_DELAY_S, SPEED_CAP, failure
from proving_ground.sensors import GPS, GRADES, MOCAP, POSITION, RATES, VELOCITY

from utc_ros import Settings, updated
from utc_ros.analysis.campaign import flights

EVERYONE = ("utc", "cascade", "flatness", "nmpc")
STILL = Conditions(wind=0.0)
HOVER = np.full(4, X500.hover_speed)


def speeds_under(command, ticks, extra_delay_s=0.0):
    plant, speeds = Plant(X500, MOCAP, STILL, ticks * TICK_S, extra_delay_s), []
    for _ in range(ticks):
        plant.step(command)
        speeds.append(plant.vehicle.speeds[0])
    return np.array(speeds)


def resting(grade=MOCAP, seed=0, ground=None, seconds=2.0):
    """Return a plant on its feet with idle rotors, and what was sensed at each tick."""
    start = Conditions(seed, (0, 0, 0.18), rotors_running=False, wind=0, ground=ground or Ground())
    plant, sensed = Plant(X500, grade, start, seconds), []
    for _ in range(plant.ticks):
        sensed.append(plant.sense())
        plant.step(np.zeros(4))
    return plant, sensed


@pytest.mark.parametrize("seed", range(3))
def test_the_body_and_each_rotor_differ_from_what_is_told(seed):
    plant = Plant(X500, MOCAP, Conditions(seed), 1.0)
    assert 0.025 <= abs(plant.model.body_mass[1] / X500.mass - 1) <= 0.075
    assert 0.015 <= np.linalg.norm(plant.model.body_ipos[1]) / X500.arm <= 0.045
    assert 0.03 < abs(np.sort(plant.model.body_inertia[1]) / X500.inertia - 1).max() < 0.16
    errors = abs(plant.vehicle.thrust_coefficients[:4] / X500.thrust_coefficient - 1)
    assert ((errors >= 0.02) & (errors <= 0.06)).all()


def test_motors_speed_up_faster_than_they_slow_down():
    up, down = (speeds_under(HOVER + step, 7)[-1] - HOVER[0] for step in (100, -100))
    assert up > -1.25 * down > 0


def test_the_battery_sags_with_load_and_with_time():
    full = speeds_under(np.full(4, X500.max_speed), 500) / X500.max_speed
    assert 0.95 < full[100] < 0.98 and full[-1] < full[100] - 0.001


@pytest.mark.parametrize(("extra_delay_s", "first_tick"), [(0.0, 2), (0.015, 5)])
def test_commands_act_after_the_delay(extra_delay_s, first_tick):
    moved = speeds_under(HOVER + 200, 10, extra_delay_s) > HOVER[0] + 1
    assert moved.argmax() == first_tick


def test_drag_is_greatest_in_the_rotor_plane_and_gives_a_moment():
    vehicle, rest = Plant(X500, MOCAP, STILL, 1.0).vehicle, (0.0, 0.0, 0.0)
    still, slow, fast, climbing = (
        np.array(body_wrench(vehicle, airspeed, rest))
        for airspeed in (rest, (5.0, 0.0, 0.0), (10.0, 0.0, 0.0), (0.0, 0.0, 5.0))
    )
    (force, torque), climbing_force = slow - still, (climbing - still)[0]
    assert -force[0] == pytest.approx(5 * X500.linear_drag(5), rel=0.3)
    assert force[0] < 2 * climbing_force[2] < 0
    assert fast[0, 0] < 2.1 * force[0]
    assert torque[1] < -0.02


def test_the_wind_blows_in_gusts_and_carries_the_vehicle():
    windy, calm = (Plant(X500, MOCAP, conditions, 120.0) for conditions in (Conditions(), STILL))
    assert np.linalg.norm(windy.wind.mean(axis=0)) == pytest.approx(3, abs=0.4)
    assert windy.wind.std(axis=0) == pytest.approx([1, 1, 0.5], rel=0.25)
    for plant in (windy, calm):
        for _ in range(10):
            plant.step(HOVER)
    assert (windy.states[10] - calm.states[10])[VELOCITY] @ windy.wind[0] > 0.01


def test_the_gyro_shakes_with_the_rotors():
    def gyro_error(speed):
        plant, errors = Plant(X500, MOCAP, STILL, 0.6), []
        for _ in range(plant.ticks):
            plant.step(np.full(4, speed))
            errors.append(plant.vehicle.gyro_stages[1] - plant.states[plant.tick, RATES])
        return np.diff(errors[50:], axis=0).std()

    assert gyro_error(X500.hover_speed) > 0.008 and gyro_error(X500.min_speed) < 0.003


def test_state_comes_at_100_hz_and_late_under_its_true_stamp():
    _, sensed = resting()
    news = [(i, b) for i, (a, b) in enumerate(itertools.pairwise(sensed), 1) if b is not a]
    assert np.diff([state.time for _, state in news]) == pytest.approx(0.01)
    ages = [tick * TICK_S - state.time for tick, state in news]
    assert min(ages) > 0.002 and max(ages) < 0.008 + TICK_S and np.std(ages) > 0.001


@pytest.mark.parametrize("grade", [MOCAP, GPS])
def test_the_estimate_wanders_by_the_told_deviation(grade):
    runs = [resting(grade, seed) for seed in range(12)]
    errors = np.array([[s.position - p.states[-1, POSITION] for s in ss[250:]] for p, ss in runs])
    assert errors.std() == pytest.approx(grade.position.deviation, rel=0.3)
    assert np.diff(errors, axis=1).std() < 0.2 * errors.std()


def test_feet_hold_on_a_slope_unless_it_is_slippery():
    held, slid = (resting(ground=Ground(0.15, friction))[0] for friction in (0.8, 0.05))
    assert np.linalg.norm(held.states[-1, VELOCITY]) < 0.01 and held.data.ncon == 4
    assert slid.states[-1, POSITION][0] < -0.5


def test_a_dropped_payload_takes_its_mass_and_leaves_the_motion():
    plant = Plant(X500, MOCAP, replace(STILL, payload=Payload(0.3, (0, 0, -0.3))), 1.0)
    for _ in range(20):
        plant.step(HOVER)
    laden = plant.model.body_mass[1]
    plant.drop_payload()
    plant.step(HOVER)
    assert laden - plant.model.body_mass[1] == pytest.approx(0.3 * X500.mass)
    before, after = np.diff(plant.states[19:22, VELOCITY][:, 2]) / TICK_S
    assert after - before == pytest.approx(GRAVITY * (1 - 1 / 1.3), rel=0.25)


def test_a_killed_rotor_runs_down():
    plant = Plant(X500, MOCAP, STILL, 0.2)
    plant.kill_rotor(2)
    for _ in range(plant.ticks):
        plant.step(HOVER)
    assert (plant.vehicle.speeds[:4] < 1).tolist() == [False, False, True, False]


def test_the_sets_share_no_seed_and_no_path():
    flights = [
        make_flight(name, X500, kind) for name in ("search", "development") for kind in KINDS
    ]
    assert len({flight.conditions.seed for flight in flights}) == len(flights)
    ends = [tuple(flight.orders[-1].trajectory.position[-1]) for flight in flights]
    assert len(set(ends)) == 11  # six flights stay at home


class Constant:
    def __init__(self, speed):
        self.command = np.full(4, speed)

    def follow(self, time, trajectory):
        pass

    def update(self, time, state):
        return self.command


@pytest.mark.parametrize(("speed", "crash"), [(math.nan, "not finite"), (0.0, "lost height")])
def test_a_crash_is_named(speed, crash):
    run = fly(lambda _: Constant(speed), make_flight("search", X500, "hover"), MOCAP)
    assert run.outcome.crash == crash and math.isfinite(run.outcome.error)


def test_a_flight_that_ends_far_from_its_reference_is_a_crash():
    flight = replace(make_flight("search", X500, "setpoints"), duration_s=2.6)
    assert fly(Flatness, flight, MOCAP).outcome.crash == "not recovered"


@pytest.fixture(params=["flatness", "nmpc"])
def peer(request):
    if request.param == "flatness":
        return Flatness
    pytest.importorskip("casadi", reason="CasADi is not installed")
    if not shutil.which("gcc"):
        pytest.skip("gcc is needed to build the NMPC")
    from proving_ground.nmpc import Nmpc

    return Nmpc


@pytest.mark.parametrize("airframe", [X500, HEAVY], ids=lambda airframe: airframe.name)
def test_a_peer_tracks_to_centimetres_and_keeps_the_rules(peer, airframe):
    eight, setpoints, tumble = (
        make_flight("search", airframe, kind) for kind in ("eight 60%", "setpoints", "tumble")
    )
    assert fly(peer, eight, MOCAP).outcome.error < 0.03
    assert fly(peer, setpoints, MOCAP).outcome.peak_speed < 1.01 * SPEED_CAP
    assert not failure(fly(peer, tumble, GPS, EXTRA_DELAY_S).outcome, tumble.ends_at_rest)


def test_a_peer_that_sends_rates_tracks_to_centimetres(peer):
    flight = make_flight("search", X500, "eight 60%", 0, "rates")
    assert fly(peer, flight, MOCAP).outcome.error < 0.04


def test_a_flight_repeats_exactly(peer):
    flight = replace(make_flight("search", X500, "tumble"), duration_s=1.0)
    assert fly(peer, flight, GPS).outcome == fly(peer, flight, GPS).outcome


def test_every_scored_case_has_an_admissible_tuning(peer):
    for airframe, grade, level in itertools.product(SCORED_AIRFRAMES, GRADES, LEVELS):
        found = tuning.load(peer.name, airframe.name, grade, level)
        assert found.admissible and peer.Tuning(**found.tuning)


def test_our_defaults_settle_on_distant_setpoints_on_slow_motors_with_more_delay_than_told():
    flight = make_flight("development", HEAVY, "setpoints", 6)
    assert not failure(fly(ours.utc, flight, MOCAP, EXTRA_DELAY_S).outcome, ends_at_rest=True)


def test_allocation_finds_the_bounded_least_squares_solution():
    random = np.random.default_rng(0)
    for _ in range(50):
        rows, wanted, found = random.normal(size=(6, 6)), random.normal(0.5, 1, 6), np.zeros(6)
        nearest_in_box(rows.T @ rows, wanted, 0.0, 1.0, found)
        assert found == pytest.approx(lsq_linear(rows, rows @ wanted, (0, 1), "bvls").x, abs=1e-6)


def result(kind, **errors):
    """None is a crash. Whoever is not named has an error of 1."""
    outcomes = {
        name: Outcome("" if error else "lost height", error or 0.001, 0.0, 0.01, 3.0, 0.1, 0.02)
        for name, error in (dict.fromkeys(EVERYONE, 1.0) | errors).items()
    }
    return scoring.Result("x500", "mocap", kind, 0, True, outcomes, outcomes)


@pytest.mark.parametrize(
    ("utc", "nmpc", "ratio"),
    [(0.5, 1.0, 2.0), (None, 1.0, 0.0), (1.0, None, scoring.PEER_CRASHED), (None, None, 0.0)],
)
def test_our_crash_is_a_loss_and_a_peers_alone_is_a_win(utc, nmpc, ratio):
    assert result("hover", utc=utc, nmpc=nmpc).ratio("nmpc") == ratio


def test_the_report_takes_medians_over_all_flights_and_lists_the_crashes():
    results = [
        result("hover", utc=0.5, cascade=None),
        result("payload", utc=0.25, cascade=None),
        result("tumble", utc=None, cascade=None),
        result(SHOVE, utc=None),
    ]
    report = json.loads(json.dumps(scoring.score(results, "actuators"), allow_nan=False))
    assert report["error_ratio_nmpc"] == 2 and report["error_ratio_cascade"] == scoring.PEER_CRASHED
    assert report["we_crash_and_a_peer_survives"] == [results[2].label]
    assert report["losses"]["flatness"] == {results[2].label: 0}
    assert [len(report["crashes"][name]) for name in EVERYONE] == [1, 3, 0, 0]
    text = "\n".join(tables.level_lines("actuators", report, results))
    assert f"utc: {results[2].label}: lost height" in text


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(23, id="yaw swings behind a saturated autopilot"),
        pytest.param(70, id="roll swings on rotors that slow down slowly"),
    ],
)
def test_gains_that_oscillate_here_though_stable_at_trim_fail_a_certificates_flight(seed):
    result = examine(seed)
    assert result.stable and "oscillates" in result.failure and "rings" in result.refusal


@pytest.mark.parametrize("seed", [6028, 6188])
def test_slow_rotors_that_brake_after_a_tumble_are_not_taken_for_dead(seed):
    settings = updated(Settings(), candidate(seed)[1])
    assert flights(settings, [7])[0].fly(settings).reason == ""
