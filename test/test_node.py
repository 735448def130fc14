"""`utc_controller` as a process, over real DDS."""

import signal
import time
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import PoseStamped, QuaternionStamped, Transform, TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import DescribeParameters
from rig import BEST_EFFORT, DT, odometry, stamp
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64, Float64MultiArray
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from utc_ros.settings import files

KT, KB, ARM, WEIGHT = 2.98e-6, 1.14e-7, 0.225, 0.468 * 9.81
INERTIA = np.array([4.856e-3, 4.856e-3, 8.801e-3])


def wrench(speeds):
    front, right, rear, left = np.square(speeds)
    yaw = KB * (right + left - front - rear)
    return np.array([ARM * KT * (left - right), ARM * KT * (rear - front), yaw]), KT * (
        front + right + rear + left
    )


@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_it_settles_a_plant_that_shares_no_code_with_it(rig, backend):
    rates, speeds, history = np.array([2.0, -1.5, 0.8]), np.full(4, 620.0), []

    def publish():
        rig.publish("odom", odometry(rig.now, rates), BEST_EFFORT)

    process = rig.controller("mode:=rate", f"backend:={backend}", send=publish)
    for _ in range(500):
        speeds += (np.array(rig.commands[-1].velocity) - speeds) * DT / 0.03
        torque, thrust = wrench(speeds)
        rates = rates + DT * (torque - np.cross(rates, INERTIA * rates)) / INERTIA
        history.append([abs(rates).max(), thrust / WEIGHT])
        had = len(rig.commands)
        rig.tick(publish)
        rig.wait(lambda had=had: len(rig.commands) > had)
    assert np.array(history[-100:]) == pytest.approx(np.tile([0, 1], (100, 1)), abs=0.03)
    assert rig.commands[-1].name == ["rotor_1", "rotor_2", "rotor_3", "rotor_4"]
    assert ("path: NumPy" in process.output) or backend == "auto"


def test_commands_reach_best_effort_subscribers_and_come_on_the_wall_clock_too(rig):
    commands = rig.collect(JointState, "command", BEST_EFFORT)
    rig.start("utc_controller", "calibrate:=false")
    rig.wait(
        lambda: len(commands) > 20,
        lambda: (rig.publish("odom", odometry(time.time())), rig.spin()),
        180,
    )
    assert commands[-1].velocity == pytest.approx([620.6] * 4, abs=1)


def target(rig):
    return np.array(rig.details().get("target", "").split() or [0] * 4, dtype=float)


def test_each_reference_topic_steers_its_mode(rig):
    rig.controller("mode:=rate")
    rates, attitude, pose = TwistStamped(), QuaternionStamped(), PoseStamped()
    rates.twist.angular.x = 0.25
    attitude.quaternion.z, attitude.quaternion.w = 0.6, 0.8
    pose.pose.position.x = 1.0
    path = MultiDOFJointTrajectory(
        points=[MultiDOFJointTrajectoryPoint(transforms=[Transform()]) for _ in range(2)]
    )
    for second, point in enumerate(path.points):
        stamp(point.time_from_start, second)
        point.transforms[0].translation.y = 1.0 + second
    for mode, topic, message, steered in (
        ("rate", "rates", rates, lambda t: t[0] == 0.25),
        ("rate", "thrust", Float64(data=6.0), lambda t: t[3] == 6),
        ("attitude", "attitude", attitude, lambda t: t[2] > 1),  # turn left
        ("position", "pose", pose, lambda t: t[1] > 0.1),  # nose down, to go east
        ("position", "trajectory", path, lambda t: t[0] < -0.1),  # left wing down, to go north
    ):
        assert rig.set("mode", mode).successful

        def send(topic=topic, message=message):
            rig.publish(f"reference/{topic}", message)
            rig.tick()

        assert rig.wait(lambda steered=steered: steered(target(rig)), send)


def test_an_imu_can_be_the_source(rig):
    def send():
        message = Imu()
        stamp(message.header.stamp, rig.now)
        message.angular_velocity.x = 1.0
        rig.publish("imu", message)

    rig.controller("state_source:=imu", "mode:=attitude", send=send)
    assert wrench(rig.commands[0].velocity)[0][0] < -0.1
    assert "state_source imu" in rig.set("mode", "position").reason


def test_a_users_model_takes_arrays(rig):
    def send():
        rig.publish("state", Float64MultiArray(data=[0.0, 0.0]))
        rig.publish("reference", Float64MultiArray(data=[0.5]))

    rig.controller(config=Path(__file__).parents[1] / "examples" / "pendulum.yaml", send=send)
    rig.wait(lambda: rig.commands[-1].position[0] > 1, lambda: rig.tick(send))
    assert rig.commands[-1].name == ["torque"]


def test_tuning_changes_live_and_a_refusal_gives_its_reason_and_changes_nothing(rig):
    process = rig.controller()
    rig.more_commands(20)
    for name, value in (("horizon", 14), ("q_u", 20), ("p_err", [1, 2, 3, 4]), ("w0", 0.5)):
        assert rig.set(name, value).successful
    for name, value, reason in (
        ("horizon", 0, "horizon"),
        ("horizon", "long", "must be a number"),
        ("q_u", [1.0, 2.0], "q_u needs 1 or 4"),
        ("p_err", float("nan"), "p_err must be"),
        ("mode", "acro", "mode must be one of"),
        ("model", "os:system", "read-only"),
        ("rate_hz", 100.0, "read-only"),
        ("p_err", 1e5, "unstable"),
        ("delay_s", 0.12, "unless the true delay has changed"),
        ("state_timeout_s", 0.001, "must span three messages"),
    ):
        result = rig.set(name, value)
        assert not result.successful and reason in result.reason
    assert (rig.get("horizon"), list(rig.get("p_err"))) == (14, [1, 2, 3, 4])
    assert rig.wait(lambda: rig.details().get("horizon") == "14", rig.tick)
    assert np.array([c.velocity for c in rig.commands]) == pytest.approx(620.6, abs=1)
    assert rig.set("guard", False).successful and rig.set("p_err", 1e5).successful
    assert "Traceback" not in process.output


def test_commands_go_on_while_the_guard_checks_a_large_loop(rig):
    rig.controller("delay_s:=0.4", "mode:=rate")
    assert rig.get("guard")
    had, began = len(rig.commands), rig.now
    assert rig.set("horizon", 12, action=rig.tick).successful
    ticks = round((rig.now - began) / DT)
    assert len(rig.commands) - had > ticks / 2


def test_parameters_carry_their_description_unit_and_range(rig):
    rig.controller()
    request = DescribeParameters.Request(names=["delay_s"])
    (found,) = rig.call(
        DescribeParameters, "utc_controller/describe_parameters", request
    ).descriptors
    assert found.description.endswith("[s]") and found.floating_point_range[0].to_value == 0.5


def transition(rig, number, action=None):
    request = ChangeState.Request(transition=Transition(id=number))
    assert rig.call(ChangeState, "utc_controller/change_state", request, action).success


def test_without_autostart_it_commands_only_while_active(rig):
    rig.controller("autostart:=false", until=lambda: rig.details().get("state"))
    assert rig.details()["phase"] == "inactive" and not rig.commands
    transition(rig, Transition.TRANSITION_CONFIGURE)
    transition(rig, Transition.TRANSITION_ACTIVATE)
    rig.more_commands()
    transition(rig, Transition.TRANSITION_DEACTIVATE)
    rig.wait(lambda: rig.details()["phase"] == "inactive")
    had = len(rig.commands)
    for _ in range(50):
        rig.tick()
    assert len(rig.commands) == had


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_holding_sink_gets_the_safe_command_on_a_fault_and_on_a_signal(rig, number):
    sent = rig.collect(Float64MultiArray, "commands")
    process = rig.controller(
        "command_sink:=ros2_control", "actuators.safe:=123", "mode:=rate", until=lambda: sent
    )
    assert sent[0].data == pytest.approx([620.6] * 4, abs=1)
    rig.wait(lambda: list(sent[-1].data) == [123] * 4, lambda: rig.tick(lambda: None))
    rig.wait(lambda: sent[-1].data[0] > 600, rig.tick)
    assert process.stop(number) == 0
    assert rig.wait(lambda: list(sent[-1].data) == [123] * 4)
    assert "Traceback" not in process.output


def test_shadow_mode_reports_what_it_would_do_and_has_no_way_to_command(rig):
    def rolling():
        rig.publish("odom", odometry(rig.now, (0.2, 0, 0)))

    shadow = rig.collect(JointState, "shadow/command")
    rig.controller(
        "shadow:=true",
        "mode:=rate",
        "command_sink:=ros2_control",
        until=lambda: len(shadow) > 300,
        send=rolling,
    )
    # Steady, against the roll, and not wound up, though nothing that it asks for happens.
    assert -0.2 < wrench(shadow[-1].velocity)[0][0] < -0.01
    assert shadow[-1].velocity == pytest.approx(shadow[-100].velocity, abs=1)
    assert rig.node.count_publishers("command") == rig.node.count_publishers("commands") == 0

    # A rolling torque that has no effect shows as a disturbance against it.
    def with_actuators():
        rig.publish("shadow/applied", JointState(velocity=[620.0, 600.0, 620.0, 640.0]))
        rig.tick(rolling)

    expected = -wrench([620, 600, 620, 640])[0][0] / INERTIA[0]
    rig.wait(
        lambda: float(rig.details()["disturbance"].split()[0]) == pytest.approx(expected, rel=0.02),
        with_actuators,
    )


@pytest.mark.parametrize(
    ("content", "parameter", "message"),
    [
        (None, "horizn:=5", "nearest valid key is 'horizon'"),
        (None, "q_u:=[1,2]", "q_u needs 1 or 4 values"),
        (None, "rate_hz:=0", "rate_hz must be 1 to 2000"),
        ("other:\n  ros__parameters:\n    horizon: 5", "w0:=0.3", "sets nothing for node"),
        ("/**:\n  ros__parameters:\n    horizon: [5", "w0:=0.3", "line 3"),
    ],
)
def test_bad_configuration_stops_start_up_with_a_message(rig, content, parameter, message):
    (rig.folder / "mine.yaml").write_text(content or files.find_config("quad").read_text())
    process = rig.start("utc_controller", parameter, config=rig.folder / "mine.yaml")
    assert process.popen.wait(120) == 2
    assert message in process.output and "Traceback" not in process.output


def test_a_file_that_ross_parser_refuses_is_read_and_a_later_p_wins(rig):
    lines = ["/**/utc_controller:", " ros__parameters:", "  horizon: 7", "  q_u: [1.0, 2, 3, 4e0]"]
    text = "\r\n".join(lines)
    (rig.folder / "mine.yaml").write_bytes(text.encode("utf-16"))
    rig.controller("horizon:=9", config=rig.folder / "mine.yaml")
    assert (rig.get("horizon"), list(rig.get("q_u"))) == (9, [1, 2, 3, 4])


@pytest.mark.usefixtures("compiled")
def test_parameters_show_what_was_worked_out_and_a_cascade_gain_selects_the_cascade(rig):
    rig.controller()
    assert rig.get("position.law") == "planner"
    tight = rig.get("position.bandwidth")
    assert rig.set("estimate.position_noise", 0.3).successful
    rig.wait(lambda: rig.get("position.bandwidth") < 0.8 * tight)
    assert "unstable" in rig.set("position.bandwidth", 45.0).reason
    assert rig.set("position.gain", list(rig.get("position.gain"))).successful
    rig.wait(lambda: rig.get("position.law") == "cascade")
    rig.wait(lambda: rig.details().get("position law") == "cascade", rig.tick)
    assert rig.more_commands()[-1].velocity == pytest.approx([620.6] * 4, abs=1)


def test_on_numpy_the_node_flies_the_cascade_and_says_so(rig):
    process = rig.controller("backend:=numpy")
    assert rig.get("position.law") == "cascade" and "install Numba" in process.output
