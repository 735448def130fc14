"""One test for each fault that concerns the node, over real DDS on simulated time."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Transform, TwistStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint


def silence():
    pass


def assert_reported_once_and_survived(rig, process, name, send=None):
    rig.more_commands(send=send)
    assert process.stop() == 0
    assert process.output.count(f"]: {name}: ") == 1
    assert "Traceback" not in process.output and "internal error" not in process.output
    values = np.array([[*c.velocity, *c.position] for c in rig.commands])
    assert np.isfinite(values).all()


def assert_hovered_throughout(rig):
    assert np.array([c.velocity for c in rig.commands]) == pytest.approx(620.6, abs=2)


def test_missing_state(rig):
    process = rig.controller(until=lambda: rig.details().get("missing state"), send=silence)
    assert not rig.commands and rig.statuses()[-1].level == DiagnosticStatus.ERROR
    assert_reported_once_and_survived(rig, process, "missing state")


def test_stale_state_stops_commands_and_they_resume_without_a_jump(rig):
    process = rig.controller("mode:=rate")
    assert "no usable state for" in rig.fault("stale state", silence)
    stopped = len(rig.commands)
    for _ in range(30):
        rig.tick(silence)
    assert len(rig.commands) == stopped and rig.details()["phase"] == "stopped"
    resumed = rig.more_commands(40, lambda: rig.publish("odom", odometry(rig.now, (1, 0, 0))))
    assert resumed[0].velocity == pytest.approx(rig.commands[stopped - 1].velocity, abs=2)
    assert resumed[-1].velocity[1] > resumed[-1].velocity[3] + 50
    assert_reported_once_and_survived(rig, process, "stale state")


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"rates": (0, math.nan, 0)}, "angular velocity is not finite"),
        ({"wxyz": (0, 0, 0, 0)}, "quaternion has length 0"),
    ],
    ids=["nan", "zero quaternion"],
)
def test_invalid_state(rig, parts, cause):
    process = rig.controller()
    assert cause in rig.fault(
        "invalid state", lambda: rig.publish("odom", odometry(rig.now, **parts))
    )
    assert_reported_once_and_survived(rig, process, "invalid state")
    assert_hovered_throughout(rig)


def test_state_out_of_order(rig):
    def send():
        rig.publish("odom", odometry(rig.now))
        rig.spin(0.01)
        rig.publish("odom", odometry(100.0, (5, 5, 5)))

    process = rig.controller()
    assert "behind the newest" in rig.fault("state out of order", send)
    assert_reported_once_and_survived(rig, process, "state out of order")
    assert_hovered_throughout(rig)


def test_a_burst_of_old_state_after_a_gap(rig):
    process = rig.controller()
    rig.fault("stale state", silence)
    for _ in range(100):
        rig.tick(silence)

    def burst():
        for i in range(20):
            rig.publish("odom", odometry(rig.now - 0.3 + i * 1e-4, (5, 5, 5)))

    assert "burst after a gap" in rig.fault("late state", burst)
    assert_reported_once_and_survived(rig, process, "late state")
    assert_hovered_throughout(rig)


def test_stale_reference(rig):
    process, rates = rig.controller("mode:=rate"), TwistStamped()
    rates.twist.angular.z = 0.5
    rig.wait(
        lambda: " 0.5 " in rig.details().get("target", ""),
        lambda: (rig.publish("reference/rates", rates), rig.tick()),
    )
    assert "no rate reference" in rig.fault("stale reference")
    assert rig.details()["target"].startswith("0 0 0 ")
    assert_reported_once_and_survived(rig, process, "stale reference")


def bad_references():
    rates, point = TwistStamped(), MultiDOFJointTrajectoryPoint(transforms=[Transform()])
    rates.twist.angular.x = math.inf
    return [
        ("rates", rates, "not finite"),
        ("trajectory", MultiDOFJointTrajectory(), "1 to 5000 points"),
        ("trajectory", MultiDOFJointTrajectory(points=[point, point]), "times must rise"),
    ]


@pytest.mark.parametrize(
    ("topic", "message", "cause"), bad_references(), ids=["inf", "empty", "times"]
)
def test_invalid_reference(rig, topic, message, cause):
    def send():
        rig.publish("odom", odometry(rig.now))
        rig.publish(f"reference/{topic}", message)

    process = rig.controller("mode:=rate")
    assert cause in rig.fault("invalid reference", send)
    assert_reported_once_and_survived(rig, process, "invalid reference")
    assert_hovered_throughout(rig)


@pytest.mark.parametrize(("jump", "cause"), [(-50, "went back"), (5000, "stepped")])
def test_a_clock_that_rewinds_or_steps(rig, jump, cause):
    process = rig.controller()
    rig.more_commands()
    rig.now += jump
    assert cause in rig.fault("clock jump")
    assert_reported_once_and_survived(rig, process, "clock jump")
    assert_hovered_throughout(rig)


def test_incompatible_qos(rig):
    process = rig.controller()
    rig.collect(
        JointState, "command", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    assert "subscriber on 'command' has an incompatible durability" in rig.fault("incompatible QoS")
    assert_reported_once_and_survived(rig, process, "incompatible QoS")


def test_overrun(rig):
    process = rig.controller()
    rig.now += 0.05
    assert "ms between ticks of 4 ms" in rig.fault("overrun")
    assert int(rig.details()["missed ticks"]) > 0
    assert_reported_once_and_survived(rig, process, "overrun")


def test_an_exception_in_a_users_model(rig):
    (rig.folder / "fragile.py").write_text("""
import numpy as np
from utc_ros import Model
class Fragile(Model):
    states = inputs = outputs = ("a",)
    @staticmethod
    def dynamics(x, u, p, out):
        if np.max(x) > 5:
            raise RuntimeError("outside my table")
        out[0] = u[0]
""")

    def state(value):
        return lambda: rig.publish("state", Float64MultiArray(data=[value]))

    process = rig.controller(
        "model:=fragile.py:Fragile",
        "backend:=numpy",
        "mode:=rate",
        "actuators.min:=-1",
        "actuators.max:=1",
        "observer_bandwidth:=0",
        send=state(0.0),
    )
    assert rig.fault("model error", state(9.0)) == "RuntimeError: outside my table"
    assert_reported_once_and_survived(rig, process, "model error", state(0.0))
