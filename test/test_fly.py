"""Flights with no scenario, and what is kept of them. None of this needs ROS."""

import sys

import numpy as np
import pytest

from utc_ros import load_settings, simulate
from utc_ros.cli import executables
from utc_ros.control.vehicle import build_vehicle
from utc_ros.settings import files
from utc_ros.simulation import sil
from utc_ros.simulation.loop import Loop
from utc_ros.simulation.recording import extend_within
from utc_ros.simulation.sketch import Sketch

QUICK = {"backend": "numpy", "position.law": "cascade", "rate_hz": 100, "sim.duration_s": 0.2}
NONE = QUICK | {"reference.scenario": "none"}


def settings_of(run, node):
    words = run.ros_arguments
    given = [words[i + 1] for i, word in enumerate(words) if word == "-p"]
    return files.settings_for(files.read_run(words[words.index("--params-file") + 1], given), node)


@pytest.mark.parametrize("mode", ["rate", "attitude", "position"])
def test_with_no_scenario_the_vehicle_holds_and_the_reference_is_unknown(mode):
    run = simulate(load_settings("quad", NONE | {"mode": mode}))
    held = simulate(load_settings("quad", QUICK | {"mode": mode}))
    assert np.isnan(run.reference).all() and np.isnan(run.error).all()
    assert run.commands[0] == pytest.approx(held.commands[0], rel=0.2)


def test_the_log_has_the_reference_that_was_reported_and_nan_where_none_was():
    loop = Loop(load_settings("quad", NONE))
    for seconds, x in ((0.1, 1.0), (0.1, 2.0), (0.6, 5.0), (0.1, 5.0)):
        loop.run(seconds)
        loop.recorder.add_followed(0.005, (x, 0, 0))
    loop.run(0.1)
    east = loop.recorder.recording().reference[:, 0]
    assert east[[5, 15, 50, 85, 95]] == pytest.approx(
        [np.nan, 1.55, np.nan, 5, np.nan], nan_ok=True
    )


def test_a_long_run_keeps_only_its_end():
    whole = simulate(load_settings("quad", QUICK))
    end = simulate(load_settings("quad", QUICK | {"sim.keep_s": 0.05}))
    assert (end.time == whole.time[-5:]).all() and (end.commands == whole.commands[-5:]).all()
    values = []
    for number in range(1000):
        extend_within(values, [number, -number], 100)
        assert len(values) <= 220 and values[-2:] == [number, -number]


def test_any_multirotors_file_starts_on_the_ground_and_has_no_end():
    run = sil.describe_flight("x500", "", ["sim.noise:=0.5"])
    assert run.executables == ("quad_sim", "utc_controller") and run.viewers == ("utc_page",)
    sim, controller = settings_of(run, "/quad_sim").sim, settings_of(run, "/utc_controller")
    assert sim.ground and not sim.batch and sim.keep_s == 600 and sim.noise == 0.5
    assert not any(sim.initial_position + sim.initial_state + sim.initial_attitude)
    assert (controller.state_source, controller.command_sink) == ("odom", "joint_state")
    with pytest.raises(ValueError, match="only a multirotor"):
        sil.describe_flight("admire", "", [])


def test_the_banner_has_all_that_a_second_terminal_needs(monkeypatch):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    monkeypatch.setenv("ROS_DISCOVERY_SERVER", "elsewhere")
    assert (
        "export ROS_DOMAIN_ID=71 ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DISCOVERY_SERVER= "
        "ROS_LOCALHOST_ONLY=1\n"
    ) in sil.describe("quad", "", ["reference.scenario:=none"], "71").banner


def test_without_viser_the_page_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "viser", None)
    assert executables.utc_page() == 0
    assert "utc install view" in capsys.readouterr().out


@pytest.mark.parametrize("level", ["actuators", "rates"])
def test_a_bar_on_each_rotor_shows_its_share_of_full_thrust(level):
    settings = load_settings("x500", {"command_level": level})
    vehicle = build_vehicle(settings)
    sketch = Sketch(vehicle, settings.airframe)
    hover, full = (sketch.effort(u).ends for u in (vehicle.trim, vehicle.u_max))
    assert hover[:, 0, 0] == pytest.approx(settings.airframe.rotor_x)
    share = vehicle.weight / vehicle.thrust(vehicle.u_max.tolist())
    assert hover[:, 1, 2] / full[:, 1, 2] == pytest.approx([share] * 4)
