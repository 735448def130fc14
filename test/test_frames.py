"""The body's frame and the sensor's, without ROS. `test_node_frames.py` has the topics."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from test_ground import true
from test_mishaps import CAMERA, HIGH, STATED, hovering

from utc_ros import Setpoint, SettingsError, State, Trajectory, load_settings
from utc_ros.adapters.choose import state_feeds
from utc_ros.adapters.frames import FrameNames, Sensor, from_body
from utc_ros.control.geometry import IDENTITY, heading, level, multiply, rotate
from utc_ros.control.vehicle import build_vehicle

from proving_ground.sensors import ATTITUDE, POSITION, VELOCITY  # isort: skip

NORTH = level(math.pi / 2)


def names(namespace="/", world="odom", child="camera"):
    warnings = []
    frames = FrameNames(namespace, warnings.append)
    frames.hear(
        SimpleNamespace(pose=0, header=SimpleNamespace(frame_id=world), child_frame_id=child)
    )
    return frames, warnings


@pytest.mark.parametrize(
    ("frame_id", "odometry", "is_body"),
    [
        ("base_link", {}, True),
        ("/camera", {}, True),
        ("uav1/base_link", {}, True),
        ("uav1/base_link", {"namespace": "/uav1"}, True),
        ("x500/base_link", {"namespace": "/uav1", "child": "x500/camera"}, True),
        ("uav2/base_link", {"namespace": "/uav1"}, False),
        ("", {}, False),
        ("/odom", {}, False),
    ],
)
def test_the_body_is_the_child_frame_or_our_own_base_link(frame_id, odometry, is_body):
    assert names(**odometry)[0].is_body(frame_id) is is_body


def test_an_unknown_frame_is_the_worlds_with_one_warning_that_names_both():
    frames, warnings = names()
    assert not any(frames.is_body(name) for name in ("map", "odom", "", "map"))
    assert len(warnings) == 1 and "'map'" in warnings[0] and "'odom'" in warnings[0]


def test_a_path_in_the_body_frame_is_along_the_heading_and_level_whatever_the_tilt():
    state = State(0, (0, 0, 0), multiply(NORTH, (0.98, 0, 0.2, 0)), (1, 2, 3))
    ahead = Trajectory(np.array([0.0, 0.1]), position=np.array([[3, 0, 0], [3.1, 0, 0]]))
    row = from_body(ahead.tracks(), state)["position"].rows[0]
    assert row[:7] == pytest.approx([1, 5, 3, math.pi / 2, 0, 1, 0])
    with pytest.raises(ValueError, match="position at its stamp"):
        from_body(ahead.tracks(), None)


def test_a_velocity_in_the_body_frame_turns_with_the_heading_and_ends_quietly(compiled):
    flight = hovering("x500 mocap actuators", {"reference_timeout_s": 4}, attitude=NORTH)
    flight.run(2)
    turn = Setpoint(flight.now, velocity=(1.5, 0, 0.2), yaw_rate=0.7).tracks()
    flight.supervisor.accept_reference(lambda: from_body(turn, None))
    flight.run(3.5)
    yaw, velocity = heading(true(flight, ATTITUDE)[-1]), true(flight, VELOCITY)[-1]
    assert rotate(level(-yaw), velocity) == pytest.approx((1.5, 0, 0.2), abs=0.1)
    flight.run(4)
    assert flight.log == [] and abs(true(flight, VELOCITY)[-1]).max() < 0.1


def test_a_pose_in_the_body_frame_counts_from_where_the_vehicle_was_at_its_stamp(compiled):
    flight = hovering("x500 mocap actuators", attitude=NORTH)
    flight.run(2, HIGH, NORTH)
    stamp = flight.now
    flight.run(1.2, (4, 0, 20), NORTH)
    ahead, supervisor = Setpoint(flight.now, position=(3, 0, 0)).tracks(), flight.supervisor
    supervisor.accept_reference(lambda: from_body(ahead, supervisor.state_at(stamp)))
    flight.run(5)
    assert true(flight, POSITION)[-1] == pytest.approx((0, 3, 20), abs=0.06)
    assert supervisor.state_at(stamp - 30) is None


def test_a_camera_ahead_that_looks_down_sees_a_turn_as_motion():
    body = State(0, (0, 0, 2.0), IDENTITY, (1, 2, 3), (0, 0, 0))
    seen = Sensor(CAMERA).from_body(body)
    down, ahead = math.sin(CAMERA.attitude[1]), math.cos(CAMERA.attitude[1])
    assert rotate(seen.attitude, (1, 0, 0)) == pytest.approx((ahead, 0, -down))
    assert [*seen.position, *seen.velocity] == pytest.approx([1.25, 2, 3, 0, 0.5, 0])
    assert np.hstack(Sensor(CAMERA).to_body(seen)) == pytest.approx(np.hstack(body))


def test_a_mount_is_refused_for_an_autopilots_estimate():
    settings = load_settings("x500", STATED | {"state_source": "px4"})
    with pytest.raises(SettingsError, match="not for state_source px4"):
        state_feeds(settings, build_vehicle(settings))
