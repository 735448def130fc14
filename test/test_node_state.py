"""State sources and their loss, over real DDS on simulated time."""

import math
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import PoseStamped
from rig import BEST_EFFORT, odometry, stamp
from sensor_msgs.msg import Imu, JointState
from std_srvs.srv import Trigger

NORTH = math.sqrt(0.5), 0.0, 0.0, math.sqrt(0.5)


@pytest.mark.parametrize("source", ["imu_pose", "imu_odom"])
def test_rates_from_an_imu_join_a_pose_from_elsewhere_until_that_ends(rig, source):
    def rates():
        message = Imu()
        stamp(message.header.stamp, rig.now)
        message.angular_velocity.z = 0.02
        rig.publish("imu", message, BEST_EFFORT)

    def both():
        rates()
        message = odometry(rig.now, wxyz=NORTH)
        message.pose.pose.position.z = 5.0
        if source == "imu_odom":
            rig.publish("odom", message, BEST_EFFORT)
        else:
            rig.publish("pose", PoseStamped(header=message.header, pose=message.pose.pose))

    rig.controller(f"state_source:={source}", send=both)
    assert sum(rig.commands[0].velocity) / 4 == pytest.approx(620.6, abs=5)
    rig.wait(lambda: rig.details().get("state") == "0 0 0.02", lambda: rig.tick(both))
    assert "the source gives none" in rig.fault("position lost", rates)


def test_odometry_in_the_world_frame_is_believed_until_its_variance_is_huge(rig):
    def send(variance=0.0):
        message = odometry(rig.now, wxyz=NORTH)
        message.pose.pose.position.x, message.pose.pose.position.z = 2 * rig.now, 5.0
        message.twist.twist.linear.x = 2.0
        message.pose.covariance[0] = variance
        rig.publish("odom", message)

    def active():
        return rig.details().get("phase") == "active"

    process = rig.controller("twist_frame:=world", "shadow:=true", until=active, send=send)
    for _ in range(250):
        rig.tick(send)
    assert "state disagrees" not in process.output
    assert "marks it as invalid" in rig.fault("position lost", lambda: send(1e6))


def test_odometry_without_rates_stops_commands_and_names_the_cure(rig):
    def rolling():
        half = (rig.now - began) / 2
        rig.publish("odom", odometry(rig.now, wxyz=(math.cos(half), math.sin(half), 0, 0)))

    rig.controller("mode:=attitude")
    rig.more_commands(50)
    began = rig.now
    assert "state_source imu_odom" in rig.fault("state disagrees", rolling)
    rig.wait(lambda: rig.details()["phase"] == "stopped", lambda: rig.tick(rolling))
    stopped = len(rig.commands)
    for _ in range(400):
        rig.tick()
    assert len(rig.commands) == stopped


def test_a_robots_joint_states_are_found_by_name(rig):
    def send(names=("wheel", "hinge"), velocity=(9.0, 0.25)):
        message = JointState(name=names, position=[9.0, 0.5][: len(names)], velocity=velocity)
        stamp(message.header.stamp, rig.now)
        rig.publish("joint_states", message)

    config = Path(__file__).parents[1] / "examples" / "pendulum.yaml"
    unnamed = rig.start("utc_controller", "state_source:=joint_state", config=config)
    assert unnamed.popen.wait(120) == 2 and "each of angle, rate" in unnamed.output
    named = "state_source:=joint_state", "state_interfaces:=[hinge/position, hinge/velocity]"
    process = rig.controller(*named, config=config, send=send)
    rig.more_commands(send=lambda: (send(["gripper"], []), rig.spin(), send()))
    rig.wait(lambda: rig.details().get("state") == "0.5 0.25", lambda: rig.tick(send))
    assert "invalid state" not in process.output
    assert "no velocity of hinge" in rig.fault("invalid state", lambda: send(velocity=[]))


def test_a_take_off_that_is_asked_for_during_the_test_for_the_ground_waits_for_that(rig):
    def stage():
        return rig.details().get("stage")

    rig.controller("ground.start:=ground", "rate_hz:=50")
    rig.wait(lambda: stage() == "touching down")  # in which simulated time now stands still
    client, hold = (
        rig.node.create_client(Trigger, f"utc_controller/{name}") for name in ("takeoff", "hold")
    )

    def ask_to_hold():
        rig.wait((answer := hold.call_async(Trigger.Request())).done)
        assert "touching down" in answer.result().message

    rig.wait(lambda: client.service_is_ready() and hold.service_is_ready())
    ask_to_hold()  # so that discovery, which can outlast a service's patience, is over
    first = client.call_async(Trigger.Request())
    rig.wait(first.done, ask_to_hold)  # again and again, as two services keep no order
    assert "later request" in first.result().message
    answer = client.call_async(Trigger.Request())
    rig.wait(answer.done, lambda: (setattr(rig, "now", rig.now + 0.016), rig.tick()))
    assert answer.result().success
