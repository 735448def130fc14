"""References through `utc_controller`, over real DDS on simulated time."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

import rclpy
from geometry_msgs.msg import PoseStamped, TwistStamped
from rig import odometry, stamp
from trajectory_msgs.msg import MultiDOFJointTrajectory

from utc_ros import Trajectory
from utc_ros.adapters.references import TrajectoryClock, to_trajectory
from utc_ros.control.geometry import IDENTITY

HEIGHT, WEIGHT = 3.0, 2.0643 * 9.81
ON_ODOM = "state_source:=odom", "command_sink:=joint_state"


class Hover:
    """An x500 that is held at HEIGHT. The cascade's target shows where it is asked to go."""

    def __init__(self, rig, *parameters):
        self.rig = rig
        cascade = "position.law:=cascade", "position.observer_bandwidth:=0"
        self.process = rig.controller(
            *ON_ODOM, *cascade, *parameters, config="x500", send=self.state
        )

    def state(self):
        message = odometry(self.rig.now)
        message.pose.pose.position.z = HEIGHT
        self.rig.publish("odom", message)

    def tick(self, topic=None, make=None):
        if topic:
            self.rig.publish(topic, make())
        for _ in range(3):
            self.rig.tick(self.state)

    def until(self, condition, topic=None, make=None):
        """Send until the target, which is three body rates and a thrust, meets `condition`."""

        def met():
            target = self.rig.details().get("target", "").split()
            return target and condition(*map(float, target))

        self.rig.wait(met, lambda: self.tick(topic, make))

    def fault(self, name, text, action):
        self.rig.wait(lambda: text in self.rig.details().get(name, ""), action)
        return self.rig.details()[name]

    def run(self, duration_s, action):
        end = self.rig.now + duration_s
        self.rig.wait(lambda: self.rig.now > end, action)


def pose(x=0.0, y=0.0, z=HEIGHT):
    message = PoseStamped()
    message.pose.position.x, message.pose.position.y, message.pose.position.z = x, y, z
    return message


def twist(north=0.0, yaw_rate=0.0):
    message = TwistStamped()
    message.twist.linear.y, message.twist.angular.z = north, yaw_rate
    return message


def westward(start, points=9):
    times = np.arange(points, dtype=float)
    position = np.outer(times, [-1, 0, 0]) + np.array([0, 0, HEIGHT])
    velocity = np.tile([-1.0, 0, 0], (points, 1))
    path = Trajectory(times, None, np.tile(IDENTITY, (points, 1)), position, velocity)
    return to_trajectory(path, start)


def test_each_form_of_reference_steers_or_is_reported(rig):
    hover, trajectory = Hover(rig, "trust_stamps:=true"), "reference/trajectory"
    hover.fault(
        "invalid reference", "s ago", lambda: hover.tick(trajectory, lambda: westward(rig.now - 30))
    )
    hover.fault(
        "invalid reference",
        "only rate",
        lambda: hover.tick("reference/rates", lambda: twist(0.0, 1.0)),
    )
    hover.fault(
        "reference not yet due",
        "starts in",
        lambda: hover.tick(trajectory, lambda: westward(rig.now + 30)),
    )
    assert rig.set("trust_stamps", False, action=hover.tick).successful
    hover.until(lambda p, q, r, f: q < -0.5, trajectory, lambda: westward(rig.now + 30))

    hover.until(
        lambda p, q, r, f: p < -0.5 and r > 0.5, "reference/velocity", lambda: twist(1.0, 1.0)
    )
    hover.until(lambda p, q, r, f: q < -0.5 and abs(p) < 0.01, trajectory, lambda: westward(0, 1))
    hover.until(
        lambda p, q, r, f: q > 0.5 and abs(f / WEIGHT - 1) < 0.1,
        "goal_pose",
        lambda: pose(x=1.0, z=0.0),
    )

    def northward():
        return to_trajectory(Trajectory(np.zeros(1), velocity=np.array([[0, 1.0, 0]])), rig.now)

    hover.until(lambda p, q, r, f: p < -0.5 and abs(q) < 0.01, trajectory, northward)
    assert "internal error" not in hover.process.output


def test_two_senders_are_named_and_one_sender_is_not(rig):
    hover = Hover(rig)
    other = rclpy.create_node("other", namespace=rig.namespace)
    try:
        other.create_publisher(PoseStamped, "goal_pose", 5)  # as an open RViz has
        poses = other.create_publisher(PoseStamped, "reference/pose", 5)
        windows = other.create_publisher(MultiDOFJointTrajectory, "reference/trajectory", 5)
        # One sender falls silent but stays in the graph, as after a crash, and another goes on.
        hover.until(lambda p, q, r, f: q > 0.5, "reference/pose", lambda: pose(x=1.0))
        hover.run(1.5, lambda: (poses.publish(pose(y=1.0)), hover.tick()))
        hover.until(lambda p, q, r, f: p < -0.5)
        assert "two senders" not in hover.process.output

        def against(publisher, make):
            def action():
                hover.tick("reference/pose", lambda: pose(x=1.0))
                publisher.publish(make())
                hover.tick()

            return action

        names = f"{rig.namespace}/rig on ", f"{rig.namespace}/other on "
        cause = hover.fault("two senders", "reference/pose", against(poses, lambda: pose(y=1.0)))
        assert all(f"{name}{rig.namespace}/reference/pose" in cause for name in names)
        cause = hover.fault("two senders", "trajectory", against(windows, lambda: westward(0)))
        assert f"{names[1]}{rig.namespace}/reference/trajectory" in cause and names[0] in cause
    finally:
        other.destroy_node()


@pytest.mark.parametrize("skew", [-30, 0, 30])
def test_without_trust_in_stamps_windows_keep_their_spacing(skew):
    clock, window = TrajectoryClock(), westward(0)
    for sent, latency in enumerate([0, 0.05, 0.01, 0.12]):
        assert clock.start(window, sent + skew, sent + latency, False) == pytest.approx(sent)


def test_without_trust_in_stamps_a_plan_on_our_clock_may_still_start_just_ahead():
    assert TrajectoryClock().start(westward(0), 50.1, 50.0, False) == 50.1


@pytest.mark.parametrize("stamped", [50.0, 43.0], ids=["each sample", "the path's start"])
def test_a_sample_is_for_now_whichever_way_it_is_stamped(stamped):
    sample = westward(0, 1)
    stamp(sample.points[0].time_from_start, 7.0)
    assert TrajectoryClock().start(sample, stamped, 50.01, True) + 7 == pytest.approx(50)
