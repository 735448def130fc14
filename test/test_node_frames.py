"""`frame_id`, `cmd_vel` and `mount`, through `utc_controller` over real DDS on simulated time."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from test_node_references import ON_ODOM, pose

from utc_ros import State, Trajectory
from utc_ros.adapters.base import xyz
from utc_ros.adapters.frames import Sensor
from utc_ros.adapters.references import to_trajectory
from utc_ros.adapters.standard import fill_odometry
from utc_ros.control.geometry import ZERO, level
from utc_ros.settings.schema import Mount

CAMERA = Mount((0.25, 0.0, 0.0), (0.0, 0.87, 0.0))
#: The vehicle is held here, and faces north.
PLACE = np.array([1, 2, 3])


def test_each_reference_is_read_in_its_frame_from_a_camera_that_looks_down(rig):
    seen = Sensor(CAMERA).from_body(State(0, ZERO, level(math.pi / 2), PLACE.tolist(), ZERO))

    def state():
        fill_odometry(message := Odometry(), seen, rig.now)
        message.child_frame_id = "camera"
        rig.publish("odom", message)

    mount = f"mount.position:={list(CAMERA.position)}", f"mount.attitude:={list(CAMERA.attitude)}"
    process = rig.controller(
        *ON_ODOM, *mount, "position.law:=cascade", "check_state:=false", config="x500", send=state
    )
    followed, own = (rig.collect(PoseStamped, f"view/{name}") for name in ("reference", "pose"))

    def leads_to(offset, topic, message, frame_id=None):
        if frame_id is not None:
            message.header.frame_id = frame_id

        def send():
            rig.publish(topic, message)
            rig.tick(state)

        rig.wait(
            lambda: followed and math.dist(xyz(followed[-1].pose.position), PLACE + offset) < 0.08,
            send,
        )

    leads_to((0, 3, 0), "reference/pose", pose(3.0, z=0.0), "base_link")
    leads_to((-2, 0, 0), "goal_pose", pose(y=2.0, z=9.0), "camera")
    leads_to((6, -2, 1), "reference/pose", pose(7.0, z=4.0), "map")
    path = Trajectory(np.zeros(1), None, np.eye(4)[:1], np.array([[-1.0, 0, 1]]))
    leads_to(
        (0, -1, 1), "reference/trajectory", to_trajectory(path, 0), f"{rig.namespace}/base_link"
    )
    stamped, plain = TwistStamped(), Twist()
    stamped.twist.linear.y = plain.linear.x = 0.5  # each pulls on its leash of half a metre
    leads_to((-0.5, 0, 0), "reference/velocity", stamped, "base_link")
    leads_to((0, 0, 0), "reference/pose", pose(1.0, 2.0), "odom")
    leads_to((0, 0.5, 0), "cmd_vel", plain)
    assert xyz(own[-1].pose.position) == pytest.approx(PLACE)
    assert process.output.count("a reference is in frame 'map', and the odometry in 'odom'") == 1
    assert process.output.count("a reference is in frame") == 1
