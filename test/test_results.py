"""How a run is asked for, and what the user is told of it. None of this needs ROS."""

import json
import signal

import numpy as np
import pytest

from utc_ros import SettingsError, load_settings, simulate
from utc_ros.nodes.launch_arguments import parameter_assignments
from utc_ros.simulation import sil
from utc_ros.simulation.metrics import measure, saturated
from utc_ros.simulation.report import Timing, finish_run
from utc_ros.simulation.result import Collector, RunResult

QUICK = {"backend": "numpy", "position.law": "cascade", "rate_hz": 100, "sim.duration_s": 0.3}
AT_REST = {"sim.initial_state": 0, "sim.initial_attitude": [0, 0, 0]}
STANDING = AT_REST | {"sim.ground": True, "ground.start": "ground", "sim.initial_position": [0] * 3}
DECLARED = "config", "duration", "namespace"


def test_any_parameter_is_a_launch_argument():
    passed = {"duration": "3", "delay_s": "0.05", "quad_sim:sim.torque": "[0, 0, 1]", "w0": ""}
    passed |= {"launch-prefix": "nice", "use_sim_time": "false"}
    assert parameter_assignments(passed, DECLARED) == [
        "delay_s:=0.05",
        "quad_sim:sim.torque:=[0, 0, 1]",
        "use_sim_time:=false",
    ]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("durration", "'durration'; the nearest valid one is 'duration'"),
        ("delay", "nearest valid one is 'delay_s'"),
        ("max_speed", "nearest valid one is 'position.max_speed'"),
        ("quad_sim:airframe.mas", "nearest valid one is 'airframe.mass'"),
        ("quadsim:delay_s", "for none of the nodes"),
        ("calibrate", "must be true or false"),
    ],
)
def test_a_wrong_launch_argument_is_refused(name, message):
    with pytest.raises(SettingsError, match=message):
        parameter_assignments({name: "3"}, DECLARED)


@pytest.mark.parametrize("describe", [sil.describe, sil.describe_flight])
def test_a_simulation_names_the_assignments_that_it_does_not_follow(describe):
    banner = describe("quad", "", ["command_sink:=px4", "shadow:=false"], "71").banner
    assert banner.count("is ignored") == 1
    assert "command_sink is ignored: a simulation sets it to joint_state" in banner


def finished(changes, folder, capsys, **more):
    settings = load_settings("quad", QUICK | changes | {"sim.output_dir": str(folder)})
    status = finish_run(simulate(settings), settings, [], Timing.of("ticks", []), **more)
    (summary,) = folder.glob("*/summary.json")
    return status, capsys.readouterr().out, json.loads(summary.read_text())


@pytest.fixture
def finish(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("utc_ros.simulation.plots.plot_run", lambda *_: None)
    return lambda changes, **more: finished(changes, tmp_path, capsys, **more)


@pytest.mark.parametrize(
    ("missed", "words"),
    [
        (0.02, "it went well"),
        (0.4, "it went well, though this computer did not always keep the rate"),
    ],
)
def test_a_run_that_keeps_control_says_so_last(finish, missed, words):
    status, output, _ = finish(AT_REST, missed=missed)
    assert status == 0 and output.endswith(f"Result: {words}.\n")


def test_a_run_that_never_takes_off_says_so_and_has_no_saturation(finish):
    status, output, summary = finish(STANDING | {"reference.scenario": "none"})
    assert status == 0 and output.endswith("Result: it never took off.\n")
    assert summary["saturation"] == 0 and "because it did not fly" in output


def test_only_flight_counts_as_saturation():
    run = simulate(load_settings("sortie", QUICK | {"sim.duration_s": 5}))
    aloft = run.position[:, 2] > 0
    assert aloft.any() and saturated(run)[~aloft].mean() > 0.1
    assert measure(run).saturation == np.mean(saturated(run)[aloft])


@pytest.mark.parametrize("missed", [0.0, 0.4])
def test_a_lost_run_blames_the_computer_only_if_it_missed_ticks(finish, missed):
    lost = AT_REST | {"sim.force": [0, 0, -40], "sim.duration_s": 1}
    status, output, summary = finish(lost, missed=missed)
    last = output.splitlines()[-1]
    assert status == 1 and last.startswith("Result: it lost control")
    assert ("could not keep the rate" in last) == bool(summary["overloaded"]) == bool(missed)


@pytest.mark.parametrize(
    ("controller", "expected"),
    [
        (0, (1, "it lost control")),
        (-signal.SIGTERM, (1, "it lost control")),
        (2, (2, "it failed, as utc_controller ended with status 2")),
        (-signal.SIGKILL, (1, "it failed, as utc_controller ended with status -9")),
    ],
)
def test_under_a_launcher_the_simulator_ends_cleanly_and_the_launcher_gets_the_result(
    monkeypatch, controller, expected
):
    collector = Collector()
    monkeypatch.setenv(*next(iter(collector.environment.items())))
    assert RunResult(1, "it lost control").deliver() == 0
    assert collector.result({"quad_sim": 0, "utc_controller": controller}) == expected
