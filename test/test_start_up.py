"""What the controller node warns of, and refuses, before it commands anything."""

import re
import shutil
import subprocess
import time

import pytest
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed")

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from utc_ros import Controller, SettingsError, load_settings
from utc_ros.cli.processes import command_for
from utc_ros.nodes.cpu_budget import fit_to_cpu
from utc_ros.settings import files

#: On NumPy a tick of this takes several periods, even on a fast computer.
HEAVY = {"backend": "numpy", "mode": "rate", "rate_hz": 2000, "horizon": 50}


def start(changes, sim_time=False):
    settings, warnings = load_settings("quad", changes | {"position.law": "cascade"}), []
    fit_to_cpu(Controller(settings), settings, sim_time, warnings.append)
    return warnings


def test_the_node_refuses_a_rate_that_it_cannot_hold_and_names_the_cures(rig):
    process = rig.start("utc_controller", *(f"{name}:={value}" for name, value in HEAVY.items()))
    rig.wait(lambda: process.popen.poll() is not None, limit_s=180)
    assert process.popen.returncode == 2 and not rig.commands
    assert "cannot hold rate_hz 2000" in process.output
    assert re.search("set backend to auto|utc install fast", process.output)
    tick_ms, rate = re.search(r"takes ([\d.]+) ms.*set rate_hz to (\d+)", process.output).groups()
    assert float(tick_ms) * int(rate) < 700


@pytest.mark.parametrize(
    "harmless",
    [{"shadow": True}, {"sim.batch": True}, {"sim.output_dir": "runs"}, {"command_sink": "gazebo"}],
    ids=str,
)
def test_where_no_real_vehicle_is_commanded_it_only_warns(harmless):
    (warning,) = start(HEAVY | harmless)
    assert "may miss ticks at rate_hz 2000" in warning


def test_a_simulators_settings_do_not_excuse_an_autopilot():
    with pytest.raises(SettingsError, match="cannot hold"):
        start(HEAVY | {"sim.batch": True, "command_sink": "px4"})


def test_on_simulated_time_any_rate_holds():
    assert start(HEAVY | {"lockstep": True}) == start(HEAVY, sim_time=True) == []


def test_numpy_flies_at_a_rate_that_holds_even_while_others_take_the_processor(monkeypatch):
    update = Controller.update
    monkeypatch.setattr(Controller, "update", lambda *given: time.sleep(0.05) or update(*given))
    monkeypatch.setattr("utc_ros.nodes.cpu_budget.BATCHES", 2)
    assert start({"backend": "numpy", "mode": "rate", "rate_hz": 25, "horizon": 3}) == []


def test_without_a_file_or_numba_the_node_says_what_it_flies_and_how(rig, monkeypatch):
    (rig.folder / "numba.py").write_text("raise ImportError('Numba needs another NumPy')")
    monkeypatch.setenv("PYTHONPATH", str(rig.folder), prepend=":")
    arguments = ["--ros-args", "-r", f"__ns:={rig.namespace}", "-p", "use_sim_time:=true"]
    process = rig.spawn([*command_for("utc_controller"), *arguments])
    rig.wait(lambda: rig.commands, rig.tick, 180)
    assert process.output.count("the default airframe, a 468 g quadcopter") == 1
    assert process.output.count("utc install fast") == 1


def test_while_it_compiles_the_node_shows_how_far_it_is(rig, monkeypatch, compiled):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(rig.folder))
    messages, process = rig.collect(DiagnosticArray, "/diagnostics"), rig.start("utc_controller")
    name = f"{rig.namespace}/utc_controller: start-up"
    shown = rig.wait(lambda: [s for m in messages for s in m.status if s.name == name])[0].message
    assert re.fullmatch(r"compiling for the first run: part \d of 6, \d+ s so far", shown)
    assert shown in process.output and not rig.statuses()


def dump(rig):
    """Use `ros2 param dump` where there is one; elsewhere, ask for the same over its services."""
    node = f"{rig.namespace}/utc_controller"
    if shutil.which("ros2"):
        command = ["ros2", "param", "dump", "--no-daemon", "--spin-time", "3", node]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    names = list(rig.call(ListParameters, f"{node}/list_parameters").result.names)
    answer = rig.call(GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names))
    values = dict(zip(names, map(parameter_value_to_python, answer.values), strict=True))
    return yaml.safe_dump({node: {"ros__parameters": values}})


def test_a_dump_of_the_parameters_simulates_the_same_vehicle(rig):
    given = "state_source:=odom", "command_sink:=joint_state", "backend:=numpy"
    process = rig.controller(*given, config="x500")
    assert "default airframe" not in process.output
    (rig.folder / "dump.yaml").write_text(dump(rig))
    sections, x500 = files.read_file(rig.folder / "dump.yaml"), load_settings("x500")
    for node in ("utc_controller", "quad_sim", "utc_reference"):
        files.require_match(sections, f"{rig.namespace}/{node}")
        settings = files.settings_for(sections, f"{rig.namespace}/{node}")
        assert (settings.airframe, settings.actuators) == (x500.airframe, x500.actuators)
        assert settings.mode == "position"
