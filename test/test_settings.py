import json
from pathlib import Path

import numpy as np
import pytest

from utc_ros import Controller, Settings, SettingsError, load_settings, updated
from utc_ros.settings import files
from utc_ros.settings.values import SCHEMA, value_of

QUAD = files.find_config("quad").read_text()
HEAD = "/**:\n  ros__parameters:\n"


def load(tmp_path, content, node=files.CONTROLLER):
    path = tmp_path / "mine.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(path, node=node)


@pytest.mark.parametrize(
    "content",
    [
        QUAD.encode("utf-8-sig"),
        QUAD.replace("\n", "\r\n").encode(),
        QUAD.replace("\n", "\r\n").encode("utf-16"),
        QUAD.encode("utf-16-be"),
        QUAD.replace("0.012", "12e-3").replace("2.980e-6", "298E-8"),
        QUAD.replace("250.0", "250")
        .replace("[0.225, 0.0,", "[0.225, 0,")
        .replace("format_version: 1", "format_version: 1.0"),
        QUAD.replace("mass: ", "mass:\xa0").replace("mode:", "mode\xa0:"),
        QUAD.replace(" ", "\xa0").encode("cp1252"),
        QUAD.replace("-0.225", "\u22120.225").replace("mass", "\u200bmass"),
        (QUAD + "    # r\xe9gl\xe9 \xe0 5\xb0\u2026\n").encode("cp1252"),
    ],
    ids=[
        *("bom", "crlf", "utf16", "utf16 without bom", "exponents", "whole numbers"),
        *("non-breaking spaces", "the same in cp1252", "pasted from a pdf", "cp1252 comment"),
    ],
)
def test_however_a_file_is_saved_it_means_the_same(tmp_path, content):
    assert load(tmp_path, content) == load_settings("quad")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEAD + "    horizn: 5", "'horizn'; the nearest valid key is 'horizon'"),
        (HEAD + "    mass: 5", "nearest valid key is 'airframe.mass'"),
        (HEAD + "    horizon: 5000", "horizon must be 1 to 200"),
        (HEAD + "    horizon: 2.5", "horizon must be a whole number"),
        (HEAD + "    horizon: true", "horizon must be a number"),
        (HEAD + "    rate_hz: 1e9", "rate_hz must be 1 to 2000"),
        (HEAD + "    q_u: [1, .nan]", r"q_u must be 1e-12 to 1e\+12, got nan as entry 2 of 2"),
        (HEAD + "    q_u: 1.0e-30", r"q_u must be 1e-12 to 1e\+12, got 1e-30$"),
        (HEAD + "    sim.noise: 1.0e+13", r"sim.noise must be 0 to 1e\+12"),
        (HEAD + "    repairs.p_max: 0", r"must be 1e-12 or more, or \.inf, got 0"),
        (HEAD + "    linear.a: [[1, 2], [x, 4]]", "a number, got 'x' in row 2, column 1"),
        (HEAD + "    linear: {a: -1, b: 1}", "linear.a is set but `model` is not.*`model: linear`"),
        (HEAD + "    w0: 0,25", "w0 must be a number"),
        (HEAD + "    w0: '0.25'", "got '0.25'; write it without quotes"),
        (HEAD + "    model:", "model has no value"),
        ("```yaml\n" + HEAD + "```", "line 1: .*take out the ``` lines"),
        (HEAD + "    mode: acro", "mode must be one of rate, attitude, position"),
        (HEAD + "    airframe: {inertia: [1, 2]}", "airframe.inertia needs 3 values"),
        (HEAD + "    airframe: {rotor_x: [1, 2]}", "one value per rotor"),
        (HEAD + "    linear: {a: [[1, 2], [3]]}", "linear.a has rows of different lengths"),
        (HEAD + "    format_version: 2", "format_version"),
        (HEAD + "    w0: 0.2\n    w0: 0.3", "line 4: 'w0' is given twice"),
        (HEAD + "    sim.seed: 1\n    sim: {seed: 2}", "'sim.seed' is given twice"),
        (HEAD + "\thorizon: 5", "spaces, not tabs"),
        ((HEAD + "    actuators.names: [arri\xe8re]").encode("latin-1"), "line 3 is not UTF-8"),
        ("horizon: 5", "outside any parameter section"),
        ("/**:\n  ros_parameters:\n    horizon: 5", "two underscores"),
        ("", "sets nothing"),
        (
            "controller:\n  ros__parameters:\n    horizon: 5",
            "sets nothing for node /utc_controller",
        ),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(SettingsError, match=message):
        load(tmp_path, content)


def test_a_section_that_misses_the_namespace_is_refused_though_another_matches(tmp_path):
    content = HEAD + "    w0: 0.3\nutc_controller:\n  ros__parameters:\n    horizon: 5"
    assert load(tmp_path, content).horizon == 5
    with pytest.raises(SettingsError, match=r"/\*\*/utc_controller"):
        load(tmp_path, content, "/left/utc_controller")


def test_a_simulator_can_have_constants_of_its_own(tmp_path):
    content = QUAD + "/**/quad_sim:\n  ros__parameters:\n    airframe.mass: 0.6"
    assert load(tmp_path, content).airframe.mass == 0.468
    assert load(tmp_path, content, "/a/b/quad_sim").airframe.mass == 0.6


def only_for_the_controller(config):
    return files.find_config(config).read_text().replace("/**:", "/utc_controller:")


@pytest.mark.parametrize("more", ["", HEAD + "    sim.seed: 3\n"], ids=["alone", "added to"])
def test_a_file_for_the_controller_gives_the_simulator_the_same_vehicle(tmp_path, more):
    content, x500 = only_for_the_controller("x500") + more, load_settings("x500")
    content += "/**/quad_sim:\n  ros__parameters: {actuators.lag_s: 0.05}" * bool(more)
    plant = load(tmp_path, content, "/quad_sim")
    assert (plant.airframe, plant.delay_s) == (x500.airframe, x500.delay_s)
    assert plant.actuators.lag_s == ((0.05,) if more else (0.02,))
    saved = files.to_yaml(files.read_run(tmp_path / "mine.yaml", ["sim.duration_s:=6"]))
    assert load(tmp_path, saved, "/quad_sim") == plant


def test_a_file_for_one_vehicle_is_not_taken_by_another(tmp_path):
    content = "/left" + only_for_the_controller("x500").partition("\n")[2]
    assert load(tmp_path, content, "/left/quad_sim").airframe.mass == 2.0643
    for node in ("/right/quad_sim", "/right/utc_controller", "/left/other"):
        with pytest.raises(SettingsError, match="sets nothing"):
            load(tmp_path, content, node)


def test_a_controller_can_be_told_wrong_constants_on_purpose(tmp_path):
    content = QUAD + "/utc_controller:\n  ros__parameters:\n    airframe.mass: 0.6"
    assert load(tmp_path, content).airframe.mass == 0.6
    assert load(tmp_path, content, "/quad_sim").airframe.mass == 0.468


LINEAR = {
    "model": "linear",
    "linear.a": [[0, 1], [-2, -1]],
    "linear.b": [[0], [1]],
    "linear.c": [[1, 0]],
}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"q_u": [1, 2, 3]}, "q_u needs 1 or 4 values"),
        ({"p_err": [1, 2, 3]}, "p_err needs 1 or 4 values"),
        ({"actuators.lag_s": [1, 2]}, "actuators.lag_s needs 1 or 4"),
        ({"actuators.max": 500}, "hover .* is outside"),
        ({"actuators.safe": 0}, "actuators.safe"),
        ({"actuators.stuck": "wing=1"}, "'wing' is not one of rotor_1"),
        ({"actuators.stuck": "rotor_1=5"}, "rotor_1 must be in 100..1000"),
        ({"actuators.stuck": "rotor_1"}, "must look like"),
        ({"airframe.rotor_yaw": [1, 1, 1, 1]}, "cannot hover and steer"),
        ({"delay_s": 0.5}, "at most 100 samples"),
        ({"model": "admire", "mode": "position"}, "mode must be rate or attitude"),
        ({"model": "quadcopter"}, "model must be quad"),
        ({"model": "no_such_module:Model"}, "No module named"),
        ({"model": "json:JSONDecoder"}, "not a subclass"),
        (LINEAR | {"linear.a": [1, 2, 3]}, "linear.a must be a square"),
        (LINEAR | {"linear.b": [1, 2, 3]}, "linear.b needs 2 rows"),
        (LINEAR | {"linear.b": [0, 0]}, "no input has a finite effect on output 'y1'"),
        (LINEAR | {"linear.b": np.ones((2, 51))}, "1 to 50 inputs"),
        (LINEAR | {"linear.a": np.eye(101)}, "more than 10000 values"),
        (LINEAR | {"state_source": "imu"}, "three body rates"),
    ],
)
def test_settings_that_do_not_fit_the_vehicle_are_named(values, message):
    with pytest.raises(ValueError, match=message):
        Controller(updated(Settings(), values | {"backend": "numpy"}))


@pytest.mark.parametrize("path", sorted(files.shipped().glob("*.yaml")), ids=lambda path: path.stem)
def test_a_shipped_config_survives_being_written_and_ros_reads_both(path, tmp_path):
    assert load(tmp_path, files.to_yaml(files.read_file(path))) == load_settings(path)
    rclpy = pytest.importorskip("rclpy", reason="rclpy is not installed")
    for file in (path, tmp_path / "mine.yaml"):
        context = rclpy.Context()
        context.init(["--ros-args", "--params-file", str(file)], initialize_logging=False)
        context.shutdown()


def test_the_flight_config_has_the_default_tuning():
    quad = load_settings("quad")
    different = {name for name in SCHEMA if value_of(quad, name) != value_of(Settings(), name)}
    assert {name for name in different if not name.startswith(("sim.", "reference."))} == {
        "mode",
        "delay_s",
        "actuators.min",
        "actuators.max",
        "actuators.lag_s",
    }


def test_a_written_file_keeps_which_value_won(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "/**/utc_controller:\n ros__parameters: {horizon: 12, w0: 0.3}"
    )
    sections = files.read_run(
        tmp_path / "a.yaml", ["horizon:=30", "w0:=0.4", "utc_controller:w0:=0.5"]
    )
    written = load(tmp_path, files.to_yaml(sections))
    assert (written.horizon, written.w0) == (30, 0.5)


def test_a_file_of_format_1_still_opens_whole():
    """The fixture is frozen: a later format must migrate it, not edit it."""
    folder = Path(__file__).parent / "format_1"
    settings = load_settings(folder / "every_key.yaml")
    for name, value in json.loads((folder / "every_key.json").read_text()).items():
        assert value_of(settings, name) == value
