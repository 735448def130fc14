"""`utc certify`, `utc tune` and `utc sim` say what would really happen."""

import json
import re
import shlex
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from test_defaults import HEAVY
from test_docs import blocks

from utc_ros import Settings, certify, load_settings, simulate, updated
from utc_ros.analysis import tune, tune_report
from utc_ros.analysis.campaign import WHOLE, Campaign, Outcome, Trial, first_failure, flights
from utc_ros.analysis.draws import Draw
from utc_ros.cli.main import main
from utc_ros.control.faults import Fault
from utc_ros.settings.files import Section, read_run, to_yaml
from utc_ros.simulation.loop import Loop
from utc_ros.simulation.report import Timing, finish_run
from utc_ros.simulation.swings import sustained
from utc_ros.simulation.verdict import Verdict, judge

EXAMPLES = Path(__file__).parents[1] / "examples"
CALM = Verdict("", "")
#: The first release flew every airframe on these.
FIXED_GAINS = {
    "calibrate": False,
    "horizon": 10,
    "observer_bandwidth": 12.0,
    "attitude.gain": [9.0, 9.0, 4.0],
    "attitude.max_rate": [7.0, 7.0, 2.0],
    "position.gain": [1.6, 1.6, 2.0],
    "position.velocity_gain": [3.8, 3.8, 5.0],
    "position.observer_bandwidth": [3.5, 3.5, 6.0],
}
STEP = {"reference.scenario": "steps", "reference.amplitude": 1.0, "reference.frequency_hz": 0.05}
GPS = {"estimate.position_noise": 0.15, "estimate.velocity_noise": 0.05}
GPS["estimate.attitude_noise"] = 0.015
#: More accurate than the default on the stated hexacopter, and stable at trim.
TOO_TIGHT = {"position.law": "cascade", "horizon": 4, "p_err": 0.3, "observer_bandwidth": 60.0}
PLANTS = '''
import numpy as np
from utc_ros import Model

class Robot(Model):
    """A differential drive, which steers a point ahead of its axle."""
    states, inputs, outputs = ("x", "y", "heading"), ("left", "right"), ("nose_x", "nose_y")
    parameters = (0.3,)

    @staticmethod
    def dynamics(x, u, p, out):
        speed = (u[0] + u[1]) / 2
        out[0], out[1], out[2] = speed * np.cos(x[2]), speed * np.sin(x[2]), (u[1] - u[0]) / p[0]

    @staticmethod
    def output(x, u, p, out):
        out[0], out[1] = x[0] + 0.2 * (np.cos(x[2]) - 1), x[1] + 0.2 * np.sin(x[2])

class Boat(Model):
    states, inputs, outputs = ("speed",), ("throttle",), ("speed",)

    @staticmethod
    def dynamics(x, u, p, out):
        out[0] = 2 * u[0] - x[0]
'''
OWN = {"rate_hz": 20.0, "horizon": 5, "backend": "numpy", "actuators.min": -1, "actuators.max": 1}


@pytest.fixture
def utc(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, which spares each call its imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # Ctrl-C stays pytest's
    return lambda *arguments: (main(list(arguments)), capsys.readouterr().out)


def write(path, values):
    path.write_text(to_yaml([Section("test", "/**", values)]))
    return str(path)


def own_model(folder, name, changes=None):
    folder.mkdir(exist_ok=True)
    (folder / "plants.py").write_text(PLANTS)
    return write(folder / "own.yaml", OWN | {"model": f"plants.py:{name}"} | (changes or {}))


def verdict(settings, plant=None):
    plant = updated(settings, plant or {})
    return judge(simulate(settings, plant), plant)


def test_30_kg_on_fixed_gains_is_refused_and_the_command_repeats_its_worst_flight(utc, tmp_path):
    config = write(tmp_path / "my lifter.yaml", HEAVY | FIXED_GAINS)
    status, text = utc("certify", config, "-p", "actuators.lag_s:=0.15", "--json")
    data = json.loads(text)
    assert status == 1 and data["local"]["verdict"] == "stable"
    assert (data["verdict"], data["stable"], data["certified"]) == ("fragile", False, False)
    assert data["campaign"]["share_passed"] < 0.5 and "Remove horizon" in data["advice"]
    worst = data["campaign"]["worst"]
    status, text = utc(*shlex.split(worst["command"])[1:])
    assert status == 1 and f"LOST CONTROL {worst['reason']}" in text
    (saved,) = tmp_path.glob("runs/*/settings.yaml")
    assert f"LOST CONTROL {worst['reason']}" in utc("sim", str(saved))[1]


def test_30_kg_on_the_defaults_is_certified_at_a_lag_of_300_ms():
    assert certify(updated(Settings(), HEAVY | {"actuators.lag_s": 0.3}), fly=True).certified


def test_sim_says_that_30_kg_on_fixed_gains_lost_control(utc, tmp_path):
    config = write(tmp_path / "lifter.yaml", HEAVY | FIXED_GAINS | STEP | {"actuators.lag_s": 0.2})
    status, text = utc("sim", config, "--duration", "15")
    assert status == 1 and "LOST CONTROL" in text
    assert json.loads(next(tmp_path.glob("runs/*/summary.json")).read_text())["lost_control"]


@pytest.mark.parametrize(
    "config", ["quad", "first_flight", "sih_quad", "admire", "quad_paper", "admire_paper"]
)
def test_released_configs_are_certified(config):
    assert certify(config).stable and first_failure(load_settings(config)) is None


def test_a_certificate_leads_with_the_delay_that_the_loop_really_bears():
    certificate = certify("x500", fly=True)
    data, text, settings = certificate.as_dict(), certificate.as_text(), certificate.settings
    borne_s = data["campaign"]["delay_borne_s"]
    assert certificate.certified and "12 of 12" in text and WHOLE in text
    assert text.startswith(f"STABLE. It bears about {1e3 * borne_s:.0f} ms more delay than the 12")
    assert borne_s > certificate.delay_margin_s  # which calibration adds to
    step, given = flights(settings)[0], load_settings("x500")
    for share, passes in (1, True), (1.5, False):
        late = Draw({"delay_s": given.delay_s + share * borne_s}, "")
        assert passes != bool(replace(step, plant=late).fly(given).kind)


@pytest.mark.parametrize(
    ("wide", "fact"), [({"delay_s": 0.08}, "delay_s"), ({"effectiveness": 0.9}, "effectiveness")]
)
def test_the_fact_that_is_least_known_for_its_effect_is_named(wide, fact):
    narrow = {"effectiveness": 0.02, "lag": 0.02, "delay_s": 0.0}
    settings = load_settings("admire", {f"uncertainty.{k}": x for k, x in (narrow | wide).items()})
    campaign = Campaign(settings, tuple(trial.fly(settings) for trial in flights(settings)[:5]))
    assert fact in campaign.matters_most.flight.plant.facts[0]


@pytest.mark.parametrize(
    ("plant", "reason"), [({}, ""), ({"sim.mass_scale": 3.0}, "take-off failed")]
)
def test_a_flight_from_the_ground_must_take_off_and_land(plant, reason):
    settings = load_settings("x500")
    trial = next(trial for trial in flights(settings) if trial.name == WHOLE)
    assert replace(trial, plant=Draw(plant, "")).fly(settings).reason.partition(":")[0] == reason


def test_a_poor_gps_does_not_keep_that_flight_on_the_ground():
    settings = load_settings("first_flight", GPS | {"estimate.position_noise": 0.6})
    assert not next(trial for trial in flights(settings) if trial.name == WHOLE).fly(settings).kind


def test_the_guides_hexacopter_is_certified_on_a_gps(tmp_path):
    (tmp_path / "hexa.yaml").write_text(blocks("your-airframe.md", "yaml")[0])
    assert first_failure(load_settings(tmp_path / "hexa.yaml", GPS)) is None


def test_a_vehicle_that_is_earlier_than_stated_is_not_taken_for_a_weaker_one():
    settings = load_settings("x500", STEP | {"sim.noise": 0.02, "calibrate": False})
    early = {"delay_s": 0.004, "actuators.lag_s": 0.014, "sim.inertia_scale": 0.8}
    loop = Loop(settings, updated(settings, early))
    loop.run(10)
    assert not loop.controller.notices
    assert 0.95 < loop.controller.predictor.effectiveness[:2].min() < 1.4  # it is truly 1.25


def test_the_campaign_flies_the_slower_of_the_two_state_rates_and_keeps_all_of_a_flight():
    settings = load_settings("x500", {"estimate.rate_hz": 10.0, "sim.keep_s": 1.0})
    flown = updated(settings, flights(settings)[0].shared).sim
    assert (settings.sim.state_rate_hz, flown.state_rate_hz, flown.keep_s) == (100, 10, 0)


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        pytest.param({"actuators.min": 0}, "", id="a heater, which cannot cool"),
        pytest.param(
            {"linear.a": -0.01, "linear.b": 0.5, "reference.amplitude": 20, "sim.noise": 0.005},
            "",
            id="a plant that needs full input for a minute",
        ),
        pytest.param(
            {"p_err": 1e7, "observer_bandwidth": 0, "sim.noise": 0.3},
            "misses",
            id="a controller that does nothing, under noise",
        ),
    ],
)
def test_a_plant_is_judged_by_what_its_actuator_can_do(changes, kind):
    plant = {"model": "linear", "linear.a": -0.5, "linear.b": 2, "reference.amplitude": 1}
    failure = first_failure(updated(Settings(), OWN | plant | changes))
    assert (failure.kind if failure else "") == kind


def test_irregular_rocking_is_reported_as_ringing():
    settings = load_settings("quad", {"sim.duration_s": 8})
    run = simulate(settings)
    smooth, noise = np.hanning(60), np.random.default_rng(0).normal(size=len(run.time))
    rocking = np.convolve(noise, smooth / np.linalg.norm(smooth), "same")[:, None]
    assert "rocks" in judge(replace(run, x=run.x + 1.5 * rocking), settings).ringing
    assert judge(replace(run, x=run.x + 0.2 * rocking), settings) == CALM


def test_sim_names_a_dead_rotor(utc, tmp_path):
    (tmp_path / "hexa.yaml").write_text(blocks("your-airframe.md", "yaml")[0])
    dead = "-p", "sim.stuck:=rotor_1=150", "-p", "sim.disturb_at_s:=1.5", "--duration", "3"
    assert "Dead rotor: rotor_1 gives no thrust" in utc("sim", "hexa.yaml", *dead)[1]


def test_a_fault_that_only_the_supervisor_saw_fails_a_flight_and_a_trial(
    utc, tmp_path, monkeypatch
):
    config = own_model(tmp_path, "Boat")
    settings, step = load_settings(config), Loop.step
    trial = tune.cases(settings, held_out=False)[0]
    assert first_failure(settings) is None and trial.record(settings)

    def with_an_early_fault(loop, record=True):
        if loop.plant.steps == 1:
            loop.supervisor.report(Fault.OUTLIER, "dropped one")
        step(loop, record)

    monkeypatch.setattr(Loop, "step", with_an_early_fault)
    failure = first_failure(settings)
    assert (failure.kind, failure.reason) == ("fault", "state outlier: dropped one")
    assert trial.record(settings) is None
    assert "State outlier: dropped one.\n" in utc("sim", config, "--duration", "10")[1]


def test_tune_refuses_a_slow_rate_loop_before_it_builds_a_loop(utc, monkeypatch):
    monkeypatch.setattr(Loop, "__init__", lambda *_: pytest.fail("this compiles the model"))
    status, text = utc("tune", "first_flight", "-p", "autopilot.rate_lag_s:=[0.4,0.4,0.8]")
    assert status == 1 and "too slow to hold the vehicle" in text


def test_the_campaign_draws_within_the_stated_uncertainty_and_tries_each_end_alone():
    doubt = {"uncertainty.effectiveness": 0.1, "uncertainty.lag": 0.2, "uncertainty.thrust": 0.05}
    settings = load_settings("x500", doubt | {"uncertainty.delay_s": 0.004})
    plants = [updated(settings, flight.plant.values) for flight in flights(settings, range(1, 40))]
    for values, ends in (
        ([0.0239 / plant.airframe.inertia[0] for plant in plants], (0.9, 1.1)),
        ([1 / plant.sim.mass_scale for plant in plants], (0.95, 1.05)),
        ([plant.delay_s for plant in plants], (0.008, 0.016)),
    ):
        assert ends[0] - 1e-9 <= min(values) < max(values) <= ends[1] + 1e-9
        assert max(values) - min(values) > 0.75 * (ends[1] - ends[0])
    alone = [trial.plant.words for trial in flights(settings)[1:5]]
    assert alone == ["effectiveness +10%", "lag +20%", "delay +4 ms", "thrust -5%"]
    assert flights(settings, [30]) == flights(settings, range(1, 40))[29:30]


def test_at_the_rates_level_the_autopilots_lag_is_what_is_in_doubt():
    settings = load_settings("x500", {"command_level": "rates"})
    assert flights(settings)[2].plant.facts == ("autopilot.rate_lag_s",)
    assert first_failure(updated(settings, {"uncertainty.delay_s": 0.15, "calibrate": False}))


def test_gains_that_were_meant_for_the_motors_are_refused_through_a_slow_autopilot():
    slow = {"autopilot.rate_lag_s": [0.17, 0.17, 0.35]}
    assert first_failure(load_settings("first_flight", slow | FIXED_GAINS))


@pytest.mark.parametrize(
    ("config", "changes", "cause"),
    [
        ("first_flight", {"autopilot.rate_lag_s": [0.4, 0.4, 0.8]}, "too slow to hold"),
        ("x500", {"position.gain": 4.0, "attitude.gain": 5.0}, "damping ratio of"),
    ],
)
def test_too_little_margin_is_refused_however_the_flights_go(monkeypatch, config, changes, cause):
    monkeypatch.setattr(Trial, "fly", lambda trial, _: Outcome(trial, "", "", 1.0, strain=1.0))
    settings = load_settings(config, changes)
    certificate = certify(settings, fly=True)
    assert certificate.verdict == "doubtful" and cause in certificate.advice
    assert not certificate.certified and not tune.has_margin(settings)


def test_a_weak_vehicle_limits_how_fast_the_simulated_autopilot_turns_it():
    step = {"command_level": "rates", "mode": "rate", "reference.amplitude": 3.0}
    calm = {"sim.initial_state": 0.0, "sim.duration_s": 2.0, "sim.max_spin": 10.0}
    calm["sim.max_yaw_spin"] = 2.0
    settings = load_settings("x500", STEP | step | calm)
    roll, _, yaw = np.diff(simulate(settings).x, axis=0).max(axis=0) * settings.rate_hz
    assert 9 < roll <= 10.01 and 1.8 < yaw <= 2.01
    weak = flights(settings, [6])[0].plant.values["sim.max_spin"]
    (heavier,) = flights(updated(settings, {"airframe.inertia": [0.1] * 3}), [6])
    assert heavier.plant.values["sim.max_spin"] == pytest.approx(weak * 0.0239 / 0.1, rel=0.05)


def test_the_campaigns_rotors_slow_down_more_slowly_than_they_speed_up():
    settings = load_settings("x500", {"actuators.lag_s": 0.1})
    plant = flights(settings)[0].start(settings).plant
    hover, step = plant.actuators.copy(), np.array([50, 50, -50, -50])
    for _ in range(settings.delay_steps + 25):
        plant.step(hover + step)
    lags_s = -0.1 / np.log(1 - (plant.actuators - hover) / step)
    assert lags_s == pytest.approx([0.07, 0.07, 0.13, 0.13], rel=0.02)


def test_a_tuning_that_is_too_tight_only_for_its_uncertainty_is_told_so():
    certificate = certify(load_settings("admire", {"uncertainty.delay_s": 0.15}), fly=True)
    assert certificate.verdict == "fragile" and "narrow uncertainty" in certificate.advice


def test_tuning_never_costs_the_guides_hexacopter_its_margin(tmp_path):
    (tmp_path / "hexa.yaml").write_text(blocks("your-airframe.md", "yaml")[0])
    settings = load_settings(tmp_path / "hexa.yaml", {"calibrate": False})
    step_4 = {"sim.mass_scale": 1.2, "sim.inertia_scale": 0.8, "delay_s": 0.02}
    tight = updated(settings, TOO_TIGHT)
    assert certify(tight).stable and verdict(tight) == CALM
    assert "Hz" in verdict(tight, step_4).ringing
    chosen = tune.first_that_flies(settings, [TOO_TIGHT, {}])
    assert chosen == {} and verdict(settings, step_4) == CALM
    with pytest.raises(tune.NoTuningError, match="passes the campaign"):
        tune.first_that_flies(settings, [TOO_TIGHT])


def test_a_differential_drive_is_told_that_its_heading_is_free_and_to_go_on(utc, tmp_path):
    status, text = utc("certify", own_model(tmp_path, "Robot"))
    assert status == 0 and text.startswith("STABLE in its outputs")
    assert "y, heading" in text and "Go on if" in " ".join(text.split())


def test_a_mass_that_drifts_unseen_is_named_and_not_certified():
    drifting = {"model": "linear", "linear.a": [-1, 0, 0, 0, 0, 1, 0, 0, 0], "linear.b": [1, 0, 0]}
    certificate = certify(updated(Settings(), OWN | drifting | {"linear.c": [1, 0, 0]}), fly=True)
    assert certificate.verdict == "marginal" and not certificate.certified
    assert "Nothing brings" in certificate.advice


def test_the_cart_pole_is_certified_with_a_plan_and_sent_to_one_without():
    assert certify(EXAMPLES / "cartpole.yaml", fly=True).certified
    held = load_settings(EXAMPLES / "cartpole.yaml", {"plan.knots": 1, "backend": "numpy"})
    with pytest.raises(tune.NoTuningError) as refusal:
        tune.first_that_flies(held, [{}])
    for advice in (certify(held).advice, str(refusal.value)):
        assert "plan.knots" in advice and not re.search(r"attitude|position\.|gains", advice)


def test_a_tuned_file_moves_with_its_model_and_a_worse_tuning_is_called_worse(tmp_path, capsys):
    slow = {"rate_hz": 5.0, "horizon": 2, "p_err": 60.0}
    config, folder = own_model(tmp_path / "home", "Boat", slow), tmp_path / "tuned"
    given = load_settings(config), read_run(config, [])
    folder.mkdir()
    assert not tune_report.finish(given[0], {"p_err": 1e9}, given[1], folder)
    assert "The old tuning was better" in capsys.readouterr().out
    assert not (folder / "tuned.yaml").exists()
    assert tune_report.finish(given[0], {"p_err": 600.0}, given[1], folder)
    assert "The old tuning was better" in capsys.readouterr().out
    shutil.rmtree(tmp_path / "home")
    moved = folder.rename(tmp_path / "elsewhere") / "tuned.yaml"
    assert "model: plants.py:Boat" in moved.read_text() and certify(moved).stable


@pytest.mark.parametrize("scenario", ["steps", "doublets", "sine", "chirp", "square", "eight"])
@pytest.mark.parametrize("config", ["quad", "admire"])
def test_no_scenario_is_taken_for_ringing(config, scenario):
    quick = {"reference.scenario": scenario, "reference.frequency_hz": 0.75}
    assert verdict(load_settings(config, quick)) == CALM


def test_a_tumble_that_is_cut_short_or_reset_is_not_lost():
    loop = Loop(load_settings("quad"))
    for stretch in range(60):
        loop.run(0.05)
        assert judge(loop.recorder.recording(), loop.plant.settings) == CALM
        if stretch == 40:
            loop.plant.reset()


def test_the_ground_is_no_loss_of_control_but_a_fall_onto_it_is():
    sunken = STEP | {"reference.amplitude": [20, 0, -20], "sim.duration_s": 3}
    assert verdict(load_settings("sortie", sunken)) == CALM
    assert verdict(load_settings("sortie")) == CALM
    dead = {"sim.stuck": "rotor_1=100, rotor_2=100, rotor_3=100, rotor_4=100"}
    aloft = {"sim.initial_position": [0, 0, 2], "reference.scenario": "recover"}
    falling = load_settings("sortie", aloft | {"sim.duration_s": 2})
    assert "hit the ground" in verdict(falling, dead).lost_control


@pytest.mark.parametrize("unknown_from", [0, 200])
def test_a_steered_flight_is_not_lost_and_its_summary_is_json(tmp_path, unknown_from):
    far = {"reference.amplitude": 30, "sim.duration_s": 4, "sim.output_dir": str(tmp_path)}
    settings = load_settings("quad", STEP | far)
    run = simulate(settings)
    known = np.where(np.arange(len(run.time)) < unknown_from, 1, np.nan)[:, None]
    run = replace(run, reference=known * run.reference, error=known * run.error)
    assert finish_run(run, settings, [], Timing.of("ticks", [])) == 0
    text = next(tmp_path.glob("*/summary.json")).read_text()
    summary = json.loads(text, parse_constant=pytest.fail)
    assert (summary["rms_error"] is None) == (not unknown_from) and not summary["ringing"]


def test_a_steady_swing_is_sustained_but_a_dying_one_and_noise_are_not():
    time = np.arange(0, 5, 0.004)
    swing, noise = np.sin(2 * np.pi * 6 * time), np.random.default_rng(0).normal(size=50_000)
    (found,) = sustained(swing + time, 0.5, 0.004)
    assert (found.hertz, found.size) == pytest.approx((6, 2), rel=0.05)
    assert not list(sustained(swing * np.exp(-0.5 * time), 0.5, 0.004))
    assert not list(sustained(np.convolve(noise, np.hanning(40)), 0.5, 0.004))
