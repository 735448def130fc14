"""Programs that were written against a release keep working. `released/` has each one's surface."""

import contextlib
import importlib
import json
from pathlib import Path

import numpy as np
import pytest
import released_surface

from utc_ros import Controller, State, Trajectory, load_settings
from utc_ros.simulation.scenario import Scenario

RELEASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("released/*.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


@each_release
def test_every_class_function_and_member_takes_the_arguments_that_it_took(release):
    now = released_surface.python()
    assert release["python"].keys() <= now.keys()
    for name, before in release["python"].items():
        in_order = [word.strip("=") for word in before if not word.startswith("*")]
        if name == "Settings" and release is RELEASES["284cfd6"]:
            in_order = in_order[:13]  # the two releases disagree on the place of the 14th
        assert [word.strip("=") for word in now[name][: len(in_order)]] == in_order, name
        had, has = ({word.strip("*") for word in words} for words in (before, now[name]))
        assert all(word in has or f"{word}=" in has for word in had), name
        assert all(word.endswith("=") for word in has - had), name


@each_release
def test_every_parameter_flag_launch_argument_config_and_import_is_still_there(release):
    now = released_surface.surface()
    for part in ("parameters", "flags", "launch arguments", "files"):
        assert set(release[part]) <= set(now[part])
    for module, name in (line.split(":") for line in release["imports"]):
        assert hasattr(importlib.import_module(module), name)


@pytest.mark.parametrize("name", released_surface.NODES)
def test_every_topic_and_service_is_still_there(rig, name):
    from rclpy.node import NodeNameNonExistentError

    lines = (line for release in RELEASES.values() for line in release["graph"])
    missing = {line for line in lines if line.startswith(name)}
    assert missing
    rig.start(name, "use_sim_time:=true", "backend:=numpy")

    def are_all_there():
        with contextlib.suppress(NodeNameNonExistentError):
            missing.difference_update(released_surface.graph(rig.node, name, rig.namespace))
        return not missing

    try:
        rig.wait(are_all_there)
    finally:
        print("missing:", missing)


@pytest.mark.parametrize("mode", ["rate", "attitude", "position"])
def test_tracks_that_are_put_into_guidance_are_flown_like_those_given_to_follow(mode):
    settings = load_settings("quad", {"mode": mode, "reference.scenario": "sine"})
    scenario, (old, new, idle) = Scenario(settings, axes=3), (Controller(settings) for _ in "abc")
    for time in np.arange(1.5, 1.6, settings.dt):
        old.guidance.tracks.update(scenario.tracks(time))
        new.follow(scenario.reference(time))
        state = State(time, (0, 0, 0), (1, 0, 0, 0), (0, 0, 5), (0, 0, 0))
        commands = [controller.update(time, state) for controller in (old, new, idle)]
    assert commands[0] == pytest.approx(commands[1], abs=1)
    assert abs(commands[0] - commands[2]).max() > 5
    assert scenario.values(np.arange(5.0)).shape == (5, 3) and len(old.vehicle.names) == 4


def test_the_first_releases_python_page_runs():
    controller = Controller(load_settings("quad", {"mode": "rate"}))
    roll = Trajectory(times=np.array([0.0, 1.0]), rates=np.array([[0.0, 0, 0], [1, 0, 0]]))
    controller.guidance.tracks.update(roll.tracks())
    _, right, _, left = controller.update(0.0, State(time=0.0, x=(0.0, 0.0, 0.0)))
    assert abs(left - right) > 0.1
