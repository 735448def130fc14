"""Conversions, on values worked out by hand or by SciPy. No message package is needed."""

import math
import sys
from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from utc_ros import Controller, SettingsError, load_settings
from utc_ros.adapters import holding, standard
from utc_ros.adapters.ardupilot import ArduPilotSource
from utc_ros.adapters.base import message_type
from utc_ros.adapters.mavros.source import MavrosSource
from utc_ros.adapters.px4 import convert
from utc_ros.adapters.references import from_trajectory
from utc_ros.control.state import usable
from utc_ros.control.vehicle import build_vehicle

# One motion: heading 30 degrees east of north, nose 10 degrees up, right wing 20 degrees down.
ROLL, PITCH, HEADING = np.radians([20, 10, 30])
FRD_TO_NED = Rotation.from_euler("ZYX", [HEADING, PITCH, ROLL])
FLU_TO_ENU = Rotation.from_euler("ZYX", [np.pi / 2 - HEADING, -PITCH, ROLL])
RATES_FRD, RATES_FLU = (0.03, 0.02, 0.01), (0.03, -0.02, -0.01)
POSITION_NED, POSITION_ENU = (1.0, 2.0, -3.0), (2.0, 1.0, 3.0)
VELOCITY_NED, VELOCITY_ENU = (0.5, -0.25, 0.125), (-0.25, 0.5, -0.125)


def vector(values):
    return Message(**dict(zip("xyzw", values, strict=False)))


def header(seconds=10.0):
    return Message(stamp=Message(sec=int(seconds), nanosec=round(seconds % 1 * 1e9)))


POSE = Message(position=vector(POSITION_ENU), orientation=vector(FLU_TO_ENU.as_quat()))
BODY_TWIST = Message(linear=vector(FLU_TO_ENU.inv().apply(VELOCITY_ENU)), angular=vector(RATES_FLU))
ODOMETRY = Message(header=header(), pose=Message(pose=POSE), twist=Message(twist=BODY_TWIST))
WORLD_TWIST = Message(linear=vector(VELOCITY_ENU), angular=vector(RATES_FLU))


def imu(seconds=10.0, orientation_covariance=0.0):
    return Message(
        header=header(seconds),
        orientation=POSE.orientation,
        angular_velocity=vector(RATES_FLU),
        orientation_covariance=[orientation_covariance],
        angular_velocity_covariance=[0.0],
    )


def px4_odometry(**changes):
    fields = {"timestamp": 1, "timestamp_sample": 10_000_000, "pose_frame": 1, "velocity_frame": 1}
    fields |= {"q": np.roll(FRD_TO_NED.as_quat(), 1), "angular_velocity": RATES_FRD}
    fields |= {"position": POSITION_NED, "velocity": VELOCITY_NED, "reset_counter": 0}
    return Message(**fields | changes)


def every_source():
    mavros, ardupilot = MavrosSource(), ArduPilotSource()
    mavros.on_odometry(ODOMETRY)
    ardupilot.on_pose(Message(header=header(), pose=POSE))
    in_body = px4_odometry(velocity_frame=3, velocity=FRD_TO_NED.inv().apply(VELOCITY_NED))
    return {
        "odom": standard.from_odometry(ODOMETRY),
        "px4": convert.from_odometry(px4_odometry()),
        "px4, body velocity": convert.from_odometry(in_body),
        "mavros": mavros.on_imu(imu()),
        "ardupilot": ardupilot.on_twist(Message(header=header(), twist=WORLD_TWIST)),
        "imu": standard.from_imu(imu()),
    }


@pytest.mark.parametrize(("name", "state"), every_source().items())
def test_every_source_gives_flu_and_enu(name, state):
    assert state.time == pytest.approx(10)
    assert state.x == pytest.approx(RATES_FLU)
    assert (Rotation.from_quat(np.roll(state.attitude, -1)) * FLU_TO_ENU.inv()).magnitude() < 1e-9
    if name != "imu":
        assert state.position == pytest.approx(POSITION_ENU)
        assert state.velocity == pytest.approx(VELOCITY_ENU)


@pytest.mark.parametrize("mode", ["rate", "attitude", "position"])
def test_one_motion_through_every_source_gives_the_same_command(mode):
    controller, commands = Controller(load_settings("quad", {"mode": mode, "horizon": 60})), []
    for name, state in every_source().items():
        if (name, mode) != ("imu", "position"):
            controller.restart()
            commands.append(controller.update(10.0, usable(state, 10.0, mode, 3, True)))
    assert 1 < np.ptp(commands[0]) < 800
    assert commands == [pytest.approx(commands[0], abs=1e-6)] * len(commands)


def test_facing_north_in_px4_is_a_quarter_turn_in_ros():
    state = convert.from_odometry(px4_odometry(q=[1, 0, 0, 0]))
    assert np.abs(state.attitude) == pytest.approx([0.5**0.5, 0, 0, 0.5**0.5])
    assert state.attitude[0] * state.attitude[3] > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"q": [math.nan, 0, 0, 0]},
        {"position": [math.nan] * 3},
        {"pose_frame": 0},
        {"velocity_frame": 2},
    ],
)
def test_what_px4_marks_invalid_serves_rate_mode_but_not_position_mode(changes):
    state = convert.from_odometry(px4_odometry(**changes))
    assert usable(state, 0, "rate", 3, True).x == pytest.approx(RATES_FLU)
    with pytest.raises(ValueError, match=r"attitude|position|velocity"):
        usable(state, 0, "position", 3, True)


def test_an_imu_without_orientation_does_not_pass_for_level():
    assert standard.from_imu(imu(orientation_covariance=-1)).attitude is None


def test_a_position_is_carried_forward_briefly_and_then_dropped():
    mavros, ardupilot = MavrosSource(), ArduPilotSource()
    mavros.on_odometry(ODOMETRY)
    ardupilot.on_pose(Message(header=header(), pose=POSE))
    for read in (
        lambda t: mavros.on_imu(imu(t)),
        lambda t: ardupilot.on_twist(Message(header=header(t), twist=WORLD_TWIST)),
    ):
        assert read(10.04).position == pytest.approx([1.99, 1.02, 2.995])
        assert [read(t) for t in np.arange(10.05, 11, 0.05)][-1].position is None


def test_after_a_gap_in_both_of_mavross_topics_the_position_gets_a_moment_to_catch_up():
    mavros = MavrosSource()
    mavros.on_odometry(ODOMETRY)
    assert mavros.on_imu(imu(10.01)).position and mavros.on_imu(imu(10.71)) is None
    assert mavros.on_imu(imu(10.75)).position is None


def outputs(config, changes=None):
    settings = load_settings(config, changes)
    vehicle = build_vehicle(settings)
    return convert.OutputMap(settings.px4, vehicle, motors=12, servos=8), vehicle


@pytest.mark.parametrize(("config", "hover"), [("x500", 0.729), ("sih_quad", 9.81 / 20)])
def test_hover_maps_to_the_known_output_and_unused_slots_are_nan(config, hover):
    mapping, vehicle = outputs(config)
    control = mapping.controls(vehicle.trim)["motor"]
    assert control[:4] == pytest.approx([hover] * 4, abs=5e-4)
    assert len(control) == 12 and np.isnan(control[4:]).all()


def test_a_motor_output_is_never_negative_or_above_one():
    control = outputs("x500")[0].controls(np.array([149.999, 150, 1000, 1000.01]))["motor"]
    assert control[:4] == [0, 0, 1, 1]


@pytest.mark.parametrize("config", ["x500", "sih_quad"])
def test_the_px4_configs_have_px4s_motor_order(config):
    frd_signs = [[-1, 1, 1], [1, -1, 1], [1, 1, -1], [-1, -1, -1]]
    torques = load_settings(config).airframe.mixer()[:3].T
    assert (np.sign(torques) * [1, -1, -1] == frd_signs).all()


def test_servos_can_be_reordered_and_reversed():
    slots = {"px4.outputs": ["servo4", "servo1", "servo2", "motor1"]}
    travel = {"px4.at_min": [-1, 1, -1, -1], "px4.at_max": [1, -1, 1, 1]}
    controls = outputs("admire", slots | travel)[0].controls(np.array([0.1, 0.2, 0.3, 0.5]))
    assert controls["servo"][:4] == pytest.approx([-0.2, 0.3, math.nan, 0.1], nan_ok=True)
    assert controls["motor"][0] == 0.75


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"px4.outputs": ["motor1"] * 4}, "4 different slots"),
        ({"px4.outputs": ["motor1", "motor2", "motor3", "motor13"]}, "motor13"),
        ({"px4.at_max": 900}, "span the limits of rotor_1"),
    ],
)
def test_a_bad_output_map_is_named(changes, message):
    with pytest.raises(SettingsError, match=message):
        outputs("x500", changes)


@pytest.mark.parametrize(
    ("changes", "kind", "name"),
    [
        ({}, Message(), "fmu/out/vehicle_status"),
        ({}, Message(MESSAGE_VERSION=0), "fmu/out/vehicle_status"),
        (
            {"px4.prefix": "/px4_1/fmu/"},
            Message(MESSAGE_VERSION=4),
            "/px4_1/fmu/out/vehicle_status_v4",
        ),
        (
            {"px4.topic_versions": "vehicle_status=1"},
            Message(MESSAGE_VERSION=4),
            "fmu/out/vehicle_status_v1",
        ),
    ],
)
def test_topic_names_follow_the_message_version(changes, kind, name):
    assert convert.topic_name(load_settings("x500", changes).px4, "vehicle_status", kind) == name


@pytest.mark.parametrize("package", ["px4_msgs", "actuator_msgs"])
def test_a_missing_message_package_gives_one_line_on_what_to_install(package, monkeypatch):
    monkeypatch.setitem(sys.modules, f"{package}.msg", None)
    with pytest.raises(SettingsError, match=rf"\Athis adapter needs {package}/Any: .*msgs.*\Z"):
        message_type(package, "Any")


@pytest.mark.parametrize(("mode", "flies_there"), [("attitude", False), ("position", True)])
def test_an_attitude_trajectory_is_no_order_to_fly_to_the_origin(mode, flies_there):
    transform = Message(translation=vector([0, 0, 0]), rotation=POSE.orientation)
    point = Message(
        transforms=[transform], velocities=[], accelerations=[], time_from_start=header().stamp
    )
    tracks = from_trajectory(Message(points=[point]), 0.0, mode).tracks()
    assert "attitude" in tracks and ("position" in tracks) == flies_there


@pytest.mark.parametrize(
    ("config", "field", "safe"), [("x500", "velocity", 150), ("admire", "position", 0)]
)
def test_gazebo_gets_speeds_or_angles_and_has_a_safe_command(config, field, safe, monkeypatch):
    monkeypatch.setattr(holding, "message_type", lambda *_: lambda: Message(header=header()))
    settings, sent = load_settings(config), []
    node = Message(sender=lambda *_: Message(publish=sent.append))
    sink = holding.GazeboSink(node, settings, build_vehicle(settings))
    sink.send(np.array([1.0, 2, 3, 4]), 7.25)
    assert vars(sent[0]) == {"header": header(7.25), field: [1, 2, 3, 4]}
    assert sink.safe.tolist() == [safe] * 4


def test_a_command_is_read_by_name():
    vehicle = build_vehicle(load_settings("quad"))
    message = Message(name=["rotor_2", "rotor_1", "rotor_4", "rotor_3"], velocity=[2, 1, 4, 3])
    assert standard.from_joint_state(message, vehicle).tolist() == [1, 2, 3, 4]
