"""`utc identify`, on logs that benchmarks/made_logs.py writes of a vehicle with known constants."""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from utc_ros import load_settings, simulate, updated
from utc_ros.adapters.px4.convert import OutputMap
from utc_ros.cli.main import main
from utc_ros.control.vehicle import build_vehicle
from utc_ros.identification import LogError, Refusal, identify
from utc_ros.settings.files import read_run, to_yaml
from utc_ros.simulation.report import write_csv

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import made_logs as known

pytest.importorskip("pyulog", reason="pyulog is not installed")
pytest.importorskip("pymavlink", reason="pymavlink is not installed")
RESPONSE_S = known.LAG_S + (known.DELAY_STEPS + 0.5) * known.STEP_S


@pytest.fixture(scope="module")
def made():
    return known.fly()


@pytest.fixture(scope="module")
def ulog(made, tmp_path_factory):
    return known.write_ulog(tmp_path_factory.mktemp("logs") / "flight.ulg", made)


@pytest.fixture(scope="module")
def found(ulog):
    return identify(ulog, known.MASS, arm=known.ARM)


def assert_right(found, within=0.05):
    for axis, true in zip(("roll", "pitch", "yaw"), known.EFFECTS, strict=True):
        assert found.values[f"{axis}_effectiveness"].value == pytest.approx(true, rel=within)
    assert found.values["lag_plus_logged_delay"].value == pytest.approx(RESPONSE_S, abs=0.004)
    assert found.values["hover_output"].value == pytest.approx(known.HOVER, abs=0.01)


def why_no_motors(*arguments, **options):
    found = identify(*arguments, **options)
    assert found.level == "rates" and "airframe.inertia" not in found.parameters
    return found.notes[0]


def part(made, rows):
    return known.Made(*(values[rows] for values in vars(made).values()))


def test_each_interval_holds_the_truth_and_is_narrow(found):
    truth = {
        **{f"{a}_effectiveness": e for a, e in zip(("roll", "pitch", "yaw"), known.EFFECTS)},  # noqa: B905
        **dict(zip(("ixx", "iyy", "izz"), known.INERTIA, strict=True)),
        "lag": known.LAG_S,
        "lag_plus_logged_delay": RESPONSE_S,
        "hover_output": known.HOVER,
        "thrust_to_weight": known.HOVER_SPEED**-2,
        "torque_over_thrust": known.TWIST,
        "drag": known.DRAG,
        "gyro_noise": 0.02,
    }
    for name, true in truth.items():
        value, half_width = found.values[name]
        assert abs(value - true) <= half_width < 0.25 * true, name
    assert min(found.check.explained) > 0.95


def test_the_config_has_the_logs_rotors_in_their_order_and_flies_px4(found):
    settings, each = found.settings, known.ARM / math.sqrt(2)
    assert settings.airframe.rotor_x == pytest.approx([each, -each, each, -each], abs=0.002)
    assert settings.airframe.rotor_y == pytest.approx([-each, each, each, -each], abs=0.002)
    assert settings.airframe.rotor_yaw == (-1, -1, 1, 1)
    assert (settings.state_source, settings.command_sink) == ("px4", "px4")
    assert settings.px4.system_id == 3 and not settings.trust_stamps
    assert (settings.estimate.position_noise, settings.estimate.velocity_noise) == (0.3, 0.1)


@pytest.mark.parametrize("share", [0.6, 1.0, 1.5])
def test_the_px4_sink_sends_the_output_that_gives_the_wanted_thrust(found, share):
    vehicle = build_vehicle(found.settings)
    command = vehicle.evenly(share * vehicle.weight)
    sent = OutputMap(found.settings.px4, vehicle, 12, 8).controls(command)["motor"][:4]
    thrust = known.THRUST * (known.IDLE + (1 - known.IDLE) * np.array(sent)) ** 2
    assert thrust.sum() == pytest.approx(share * vehicle.weight, rel=0.03)


def test_the_rates_level_gets_the_throttle_and_the_rate_loops_lag(found):
    autopilot = found.settings.autopilot
    assert autopilot.hover_throttle == pytest.approx(known.HOVER, abs=0.01)
    exponent = 2 * known.HOVER * (1 - known.IDLE) / known.HOVER_SPEED
    assert autopilot.thrust_exponent == pytest.approx(exponent, rel=0.05)
    trails = np.add(autopilot.rate_lag_s, found.values["logged_delay"].value)
    assert trails == pytest.approx(1 / known.GAINS, rel=0.3)


def test_the_config_states_the_intervals_and_adds_the_link_to_the_delay(found, ulog):
    doubt, logged = found.settings.uncertainty, found.values["logged_delay"]
    assert doubt.effectiveness[1] == pytest.approx(found.values["pitch_effectiveness"].share, 0.05)
    assert doubt.lag == pytest.approx(found.values["lag"].share, 0.05)
    assert doubt.delay_s == pytest.approx(math.hypot(logged.half_width, 0.006), 0.05)
    assert found.settings.delay_s == pytest.approx(logged.value + 0.010, abs=1e-4)
    measured = identify(ulog, known.MASS, link_delay_s=0.03).settings
    assert measured.delay_s == pytest.approx(logged.value + 0.03, abs=1e-4)


def test_without_the_arm_the_accelerations_are_the_same(found, ulog):
    guessed = identify(ulog, known.MASS)
    assert any("--arm" in note for note in guessed.notes)
    one, other = found.settings.airframe, guessed.settings.airframe
    assert one.inertia != other.inertia
    assert other.mixer()[:3] / np.c_[list(other.inertia)] == pytest.approx(
        one.mixer()[:3] / np.c_[list(one.inertia)], rel=0.002
    )


def test_the_command_saves_a_config_that_recovers_in_the_simulator(ulog, tmp_path, capsys):
    assert main(["identify", str(ulog), "--mass", "1.5", "--output", str(tmp_path), "--json"]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert "Reading" in printed.err and Path(result["plot"]).stat().st_size > 10_000
    assert result["values"]["lag"]["value"] == pytest.approx(known.LAG_S, rel=0.1)
    run = simulate(load_settings(result["config"]))
    assert np.linalg.norm(run.error[-1]) < 0.1


def test_the_report_gives_each_value_with_its_interval(found):
    (line,) = (line for line in found.as_text().splitlines() if "roll effectiveness" in line)
    value, half_width = found.values["roll_effectiveness"]
    assert f"{value:.4g}" in line and f"+- {half_width:.2g}" in line


def test_motors_that_do_not_predict_the_part_that_was_kept_apart_are_left_out(
    found, made, tmp_path
):
    time = found.check.time
    rates = made.rates.copy()
    rates[(made.time > time[0] + 0.1) & (made.time < time[-1] - 0.1), 0] *= -1
    log = known.write_ulog(tmp_path / "a.ulg", replace(made, rates=rates))
    assert "explains only 0%" in why_no_motors(log, known.MASS)


@pytest.mark.parametrize("old", [False, True], ids=["v1.15", "v1.11"])
def test_motors_at_10_hz_are_rebuilt_from_the_mixers_demands(made, tmp_path, old):
    found = identify(known.write_ulog(tmp_path / "a.ulg", made, motors_every=25, old=old), 1.5)
    assert any("rebuilt" in note for note in found.notes)
    assert_right(found, within=0.08)


def test_vibration_that_aliases_into_commands_at_50_hz_does_not_shrink_the_motors(tmp_path):
    shaken = known.fly(40, sticks=(0.1, 0.1, 0.3), vibration=0.5)
    found = identify(known.write_ulog(tmp_path / "a.ulg", shaken, motors_every=25), known.MASS)
    for axis, true in zip(("roll", "pitch"), known.EFFECTS, strict=False):
        value, half_width = found.values[f"{axis}_effectiveness"]
        assert abs(value - true) < min(half_width, 0.12 * true)
    # Without the setpoints there is no instrument, and the same flight must give no motors.
    blind = replace(shaken, setpoints=0 * shaken.setpoints)
    log = known.write_ulog(tmp_path / "b.ulg", blind, motors_every=25)
    assert "does not stand out" in why_no_motors(log, known.MASS)


def test_motors_on_other_pins_leave_the_throttle_and_the_rate_loop(made, tmp_path):
    log = known.write_ulog(tmp_path / "a.ulg", replace(made, outputs=0 * made.outputs), old=True)
    found = identify(log, known.MASS)
    assert "no motor outputs that follow its throttle" in found.notes[0]
    assert found.values["hover_throttle"].value == pytest.approx(known.HOVER, abs=0.01)
    assert "pitch_rate_lag" in found.values


def test_a_frame_that_is_not_known_still_gives_the_rates_level(made, tmp_path):
    found = identify(known.write_bin(tmp_path / "a.bin", made, {"FRAME_TYPE": 4}), known.MASS)
    assert "airframe.inertia" not in found.parameters and "roll_rate_lag" in found.values


def test_a_slow_log_from_the_bench_does_not_spoil_the_flight_beside_it(made, ulog, tmp_path):
    bench = known.write_ulog(tmp_path / "a.ulg", part(made, slice(700)), motors_every=25)
    assert_right(identify([bench, ulog], known.MASS))


def test_the_thrusts_uncertainty_spans_a_sagging_battery(made, tmp_path):
    sag = np.linspace(0.9, 1.1, len(made.time))[:, None]
    sagging = replace(made, outputs=(sag * made.outputs).clip(0, 1))
    found = identify(known.write_csv(tmp_path / "a.csv", sagging))
    value, half_width = found.values["hover_throttle"]
    assert value - half_width < 0.94 * known.HOVER and value + half_width > 1.08 * known.HOVER
    assert 0.12 < found.settings.uncertainty.thrust < 0.25


def test_an_autopilots_broken_estimate_is_named_and_not_taken_for_noise(made, tmp_path):
    lost = replace(made, position=50 * made.position)
    found = identify(known.write_ulog(tmp_path / "a.ulg", lost))
    assert any("position and the velocity contradict" in note for note in found.notes)
    assert found.settings.estimate.position_noise == 0.3


def test_an_ardupilot_log_gives_a_config_for_the_rates_level(made, tmp_path):
    found = identify(known.write_bin(tmp_path / "00000042.BIN", made), known.MASS)
    assert_right(found, within=0.08)
    settings = load_settings(found.save(tmp_path))
    assert settings.sends_rates and settings.state_source == settings.command_sink == "mavros"
    assert settings.autopilot.hover_throttle == pytest.approx(known.HOVER / 1.1, abs=0.01)
    assert settings.estimate.position_noise == 0.15
    assert found.values["drag"].value == pytest.approx(known.DRAG, rel=0.1)


def test_a_csv_files_layout_is_found_among_the_known_frames(made, tmp_path):
    clockwise = replace(made, outputs=made.outputs[:, [0, 3, 1, 2]])
    found = identify(known.write_csv(tmp_path / "a.csv", clockwise), known.MASS)
    assert found.layout.startswith("quad_clockwise")
    assert_right(found)


def test_the_gyro_the_accelerometer_and_the_outputs_are_enough(made, tmp_path):
    path = tmp_path / "a.csv"
    table = np.c_[made.time, made.rates * (1, -1, -1), made.force * (1, -1, -1), made.outputs]
    header = "time,p,q,r,ax,ay,az,output_1,output_2,output_3,output_4"
    np.savetxt(path, table, "%.7g", ",", header=header, comments="")
    found = identify(path, known.MASS, frame="45ccw, -135ccw, -45cw, 135cw")
    assert_right(found)
    assert "drag" not in found.values and any("Drag needs" in note for note in found.notes)


def test_our_own_run_log_gives_back_the_simulated_vehicle(tmp_path):
    changes = ["mode:=attitude", "reference.scenario:=steps", "sim.duration_s:=20"]
    sections = read_run("x500", changes)
    (tmp_path / "settings.yaml").write_text(to_yaml(sections))
    told = load_settings(tmp_path / "settings.yaml")
    write_csv(simulate(told, updated(told, {"sim.inertia_scale": 1.2})), tmp_path / "log.csv")
    settings = identify(tmp_path / "log.csv", told.airframe.mass).settings
    assert settings.airframe.inertia[:2] == pytest.approx([1.2 * 0.0239] * 2, rel=0.03)
    assert settings.airframe.thrust_coefficient == pytest.approx(8.54858e-6, rel=0.02)
    assert settings.actuators.lag_s[0] == pytest.approx(0.02, abs=0.002)
    assert settings.delay_s == pytest.approx(told.delay_s, abs=0.002)
    assert (settings.px4, settings.actuators.min) == (told.px4, told.actuators.min)
    assert settings.estimate == told.estimate  # the log holds true states, without the noise


def test_two_short_logs_tell_what_neither_does(made, tmp_path):
    halves = [
        known.write_csv(tmp_path / f"{i}.csv", part(made, rows))
        for i, rows in enumerate([slice(1000, 4000), slice(4000, 7000)])
    ]
    assert "Only 12 s of flight" in why_no_motors(halves[0], known.MASS)
    halves.append(known.write_csv(tmp_path / "bench.csv", part(made, slice(700))))
    assert_right(identify(halves, known.MASS))


def test_the_ground_a_dropout_and_a_crash_are_left_out(made, tmp_path):
    rates, force = made.rates.copy(), made.force.copy()
    rates[-500:], force[-500:] = 5 * np.sin(30 * made.time[-500:, None]), (0, 0, 9.81)
    crashed = part(replace(made, rates=rates, force=force), abs(made.time - 20) > 0.2)
    found = identify(known.write_csv(tmp_path / "a.csv", crashed), known.MASS)
    assert 22 < found.flown_s < 25
    assert_right(found)


@pytest.mark.parametrize("write", [known.write_ulog, known.write_bin, known.write_csv])
def test_a_truncated_log_gives_what_it_holds(made, tmp_path, write):
    path = write(tmp_path / "cut", made)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 4 // 5 + 3])
    found = identify(path, known.MASS)
    assert 19 < found.flown_s < 21.5
    assert_right(found, within=0.08)


def test_a_hover_gives_the_throttle_and_names_the_manoeuvres_that_it_lacks(tmp_path, capsys):
    log = known.write_ulog(tmp_path / "a.ulg", known.fly(22, sticks=(0, 0, 0)))
    assert main(["identify", str(log), "--mass", "1.5", "--output", str(tmp_path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["level"] == "rates" and "autopilot.rate_lag_s" not in result["parameters"]
    assert result["values"]["hover_throttle"]["value"] == pytest.approx(known.HOVER, abs=0.01)
    assert result["parameters"]["uncertainty.rate_lag"] == 0.8
    assert "left and right" in result["notes"][0] and "forwards and back" in result["notes"][0]


def test_only_the_missing_manoeuvre_is_asked_for(tmp_path):
    log = known.write_ulog(tmp_path / "a.ulg", known.fly(22, sticks=(0.3, 0, 0)))
    reason = why_no_motors(log, known.MASS)
    assert "too little pitch motion" in reason and "left and right" not in reason


def test_without_the_mass_the_config_is_for_the_rates_level(found, ulog, tmp_path):
    plain = identify(ulog)
    assert "--mass" in plain.notes[0] and "the rates level" in plain.as_text()
    assert min(plain.check.explained) > 0.8
    settings, whole = load_settings(plain.save(tmp_path)), found.settings.autopilot
    assert settings.sends_rates and settings.estimate == found.settings.estimate
    assert settings.autopilot.hover_throttle == pytest.approx(known.HOVER, abs=0.015)
    trails = np.add(whole.rate_lag_s, found.values["logged_delay"].value)
    assert settings.autopilot.rate_lag_s == pytest.approx(trails, rel=0.15)


def test_yaw_that_cannot_be_told_is_a_stated_guess_with_a_wide_interval(made, tmp_path):
    # Sensors that show no turning, however the motors are commanded.
    rates, angles = made.rates * (1, 1, 0), made.angles * (1, 1, 0)
    made = replace(made, rates=rates, angles=angles)
    found = identify(known.write_ulog(tmp_path / "a.ulg", made), known.MASS)
    value, half_width = found.values["yaw_effectiveness"]
    assert abs(value - known.EFFECTS[2]) < half_width
    assert found.settings.uncertainty.effectiveness[2] > 0.7
    assert any("cannot tell yaw" in note for note in found.notes)
    reason = why_no_motors(known.write_csv(tmp_path / "a.csv", made), known.MASS)
    assert "which way the rotors spin" in reason and "--frame" in reason


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("angles", np.degrees, "attitude and the gyro contradict"),
        ("velocity", lambda velocity: 100 * velocity, "velocity and the accelerometer contradict"),
    ],
)
def test_signals_that_contradict_each_other_are_refused(made, tmp_path, name, change, cause):
    wrong = replace(made, **{name: change(getattr(made, name))})
    with pytest.raises(Refusal, match=cause):
        identify(known.write_csv(tmp_path / "a.csv", wrong), known.MASS, frame="quad_x")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda outputs: np.roll(outputs, 10, axis=0), "before the motor commands"),
        (lambda outputs: outputs[:, [0, 0, 0, 0]] * 0.2 + 0.8 * known.HOVER, "does not stand out"),
        (lambda outputs: outputs * [0, 1, 1, 1], "A motor is at its limit in 100%"),
    ],
)
def test_motors_that_did_not_cause_the_motion_are_left_out(made, tmp_path, change, cause):
    log = known.write_csv(tmp_path / "a.csv", replace(made, outputs=change(made.outputs)))
    assert cause in why_no_motors(log, known.MASS, frame="quad_x")


@pytest.mark.parametrize(("frame", "axis"), [("quad_h", "yaw"), ("quad_plus", "roll")])
def test_a_wrong_layout_is_named(ulog, frame, axis):
    assert f"do not {axis} the vehicle as the layout" in why_no_motors(
        ulog, known.MASS, frame=frame
    )


def test_slow_logging_gives_the_rate_loop_and_the_setting_that_would_give_more(made, tmp_path):
    px4 = known.write_ulog(tmp_path / "a.ulg", made, motors_every=25, demands_every=None)
    copter = known.write_bin(tmp_path / "a.bin", made, loop_every=25)
    for log, setting in (px4, "SDLOG_PROFILE"), (copter, "LOG_BITMASK"):
        found = identify(log, known.MASS)
        assert "at 10 Hz" in found.notes[0] and setting in found.notes[0]
        assert found.settings.autopilot.rate_lag_s[:2] == pytest.approx(
            1 / known.GAINS[:2], rel=0.3
        )


def test_a_log_from_the_bench_is_refused(made, tmp_path, capsys):
    log, runs = known.write_csv(tmp_path / "a.csv", part(made, slice(700))), tmp_path / "runs"
    assert main(["identify", str(log), "--output", str(runs), "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert not result["identified"] and not any(runs.iterdir())
    assert "No flight was found" in result["reason"]


@pytest.mark.parametrize("rows", [slice(None), slice(1800)])
def test_motors_that_run_on_the_ground_are_no_flight(made, tmp_path, rows):
    still = np.random.default_rng(0).normal(0, 0.02, made.rates.shape)
    bench = replace(made, outputs=0 * made.outputs + 0.2, rates=still, force=still - (0, 0, 9.81))
    with pytest.raises(Refusal, match="No flight was found"):
        identify(known.write_csv(tmp_path / "a.csv", part(bench, rows)))


def test_a_flight_is_found_under_vibration_of_over_a_gravity(made, tmp_path):
    shaking = np.random.default_rng(0).normal(0, 14, made.force.shape) * (made.time > 4)[:, None]
    shaken = part(replace(made, force=made.force + shaking), slice(None, None, 5))
    unaided = replace(shaken, velocity=np.nan * shaken.velocity, position=np.nan * shaken.position)
    found = identify(known.write_csv(tmp_path / "a.csv", unaided))
    throttle = found.values["hover_throttle"]
    assert found.flown_s > 20 and abs(throttle.value - known.HOVER) < throttle.half_width


def test_logs_of_two_vehicles_are_not_mixed(made, ulog, tmp_path):
    other = known.write_ulog(tmp_path / "other.ulg", made, {"CA_ROTOR0_PX": 0.4})
    with pytest.raises(LogError, match="different rotors"):
        identify([ulog, other], known.MASS)


@pytest.mark.parametrize(
    ("write", "options", "cause"),
    [
        (known.write_ulog, {"changes": {"MAV_TYPE": 1}}, "MAV_TYPE is 1"),
        (known.write_ulog, {"changes": {"CA_AIRFRAME": 8}}, "CA_AIRFRAME is 8"),
        (known.write_ulog, {"changes": {"CA_ROTOR1_AX": 1.0}}, "do not point up"),
        (known.write_bin, {"firmware": "ArduPlane V4.5.7"}, "ArduPlane"),
        (known.write_bin, {"changes": {"FRAME_CLASS": 6}}, "FRAME_CLASS is 6"),
    ],
)
def test_another_kind_of_vehicle_is_named(made, tmp_path, write, options, cause):
    with pytest.raises(LogError, match=cause):
        identify(write(tmp_path / "log", made, **options), known.MASS)


@pytest.mark.parametrize(
    ("write", "library"), [(known.write_ulog, "pyulog"), (known.write_bin, "pymavlink")]
)
def test_a_missing_library_is_named(made, tmp_path, monkeypatch, write, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(LogError, match=f"needs {library}; install it with `utc install logs`"):
        identify(write(tmp_path / "log", made), known.MASS)


@pytest.mark.parametrize("write", [known.write_ulog, known.write_bin])
@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_log_still_gives_the_vehicle(made, tmp_path, write, seed):
    path, random = write(tmp_path / "log", made), np.random.default_rng(seed)
    data = bytearray(path.read_bytes())
    start = random.integers(len(data) * 0.8, len(data) * 0.9)
    data[start : start + 512] = random.bytes(512)
    path.write_bytes(data)
    assert_right(identify(path, known.MASS), within=0.08)


def test_damage_that_hides_the_flight_is_named_in_the_refusal(made, tmp_path):
    path = known.write_bin(tmp_path / "log.bin", made)
    data = path.read_bytes()
    start = data.index(b"\xa3\x95", len(data) // 5)
    path.write_bytes(data[:start] + b"\xa3\x95\xee" + data[start:])
    with pytest.raises(Refusal, match=r"log\.bin is damaged"):
        identify(path, known.MASS)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--mass", "1500"], "mass must be from"),
        (["--mass", "nan"], "mass must be from"),
        (["--mass", "1", "--arm", "250"], "arm must be from"),
        (["--mass", "1", "--link-delay", "10"], "delay must be from"),
        (["--mass", "1", "--frame", "quad"], "one of quad_x"),
        (["--mass", "1", "--frame", "hexa_x"], "has 4 motors"),
        (["--mass", "1", "--frame", "0cw 90cw 180cw 270cw"], "cannot hover and steer"),
        (["missing.ulg", "--mass", "1"], "cannot read missing.ulg"),
    ],
)
def test_a_bad_argument_exits_with_2_and_is_named(ulog, tmp_path, capsys, options, cause):
    assert main(["identify", str(ulog), *options, "--output", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err


def test_a_hexacopter_on_the_mujoco_plant_is_found_within_the_targets():
    pytest.importorskip("mujoco", reason="MuJoCo is not installed")
    import identification

    flight = identification.identify_seed(3)
    for axis in ("roll", "pitch"):
        true, value, _ = flight[f"{axis}_effectiveness"]
        assert value == pytest.approx(true, rel=identification.MOST_ERROR)
    true, value, _ = flight[identification.RESPONSE]
    assert value == pytest.approx(true, abs=identification.MOST_ERROR_S)
