"""What the controller node shows, and the topics of a user's model."""

from pathlib import Path

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from rig import odometry
from visualization_msgs.msg import Marker, MarkerArray

from utc_ros import Trajectory
from utc_ros.adapters import markers, references
from utc_ros.adapters.base import set_xyz, xyz

RVIZ = yaml.safe_load((Path(__file__).parents[1] / "rviz" / "utc.rviz").read_text())
KINDS = {"Marker": Marker, "MarkerArray": MarkerArray, "Pose": PoseStamped, "Path": PathMessage}


def hover(rig):
    message = odometry(rig.now)
    message.header.frame_id = "map"
    set_xyz(message.pose.pose.position, (1, 2, 3))
    rig.publish("odom", message)


def test_every_display_of_the_rviz_file_gets_its_topic_in_the_frame_of_the_odometry(rig, compiled):
    rig.controller("check_state:=false", "fence.max:=[20, 20, 9]", send=lambda: hover(rig))
    seen = {
        display["Topic"]["Value"]: rig.collect(KINDS[kind], display["Topic"]["Value"])
        for display in RVIZ["Visualization Manager"]["Displays"]
        if (kind := display["Class"].split("/")[1]) != "Grid"
    }

    def places(topic):
        return [xyz(pose.pose.position) for m in seen[topic][-1:] for pose in m.poses]

    def until(condition):
        rig.wait(condition, lambda: rig.tick(lambda: hover(rig)))

    until(lambda: all(seen.values()))
    assert xyz(seen[markers.REFERENCE_TOPIC][0].pose.position) == (1, 2, 3)  # the point it holds
    body, effort = seen[markers.VEHICLE_TOPIC][-1].markers
    assert xyz(body.pose.position) == (1, 2, 3) and len(effort.points) == 8
    assert body.header.frame_id == seen[markers.PLAN_TOPIC][-1].header.frame_id == "map"
    assert (20, 20, 9) in {xyz(point) for point in seen[markers.FENCE_TOPIC][-1].points}
    assert set(places(markers.FLOWN_TOPIC)) == {(1, 2, 3)}

    path = Trajectory(
        np.array([0.0, 60.0]), None, np.eye(4)[[0, 0]], np.array([[1, 4, 3], [9, 4, 3]])
    )
    rig.wait(lambda: rig.node.count_subscribers(f"{rig.namespace}/{references.TRAJECTORY_TOPIC}"))
    message = references.to_trajectory(path, rig.now)
    until(lambda: rig.publish(references.TRAJECTORY_TOPIC, message) or places(markers.AHEAD_TOPIC))
    assert places(markers.AHEAD_TOPIC)[-1] == pytest.approx((9, 4, 3))
    until(lambda: any(north > 2.05 for _, north, _ in places(markers.PLAN_TOPIC)))
    assert "internal error" not in rig.details()


def test_transforms_have_frames_of_their_own(rig):
    messages = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed")
    seen = rig.collect(messages.TFMessage, "/tf")
    rig.controller(send=lambda: hover(rig), until=lambda: seen and len(seen[-1].transforms) == 2)
    prefix = f"{rig.namespace[1:]}/utc_controller"
    assert [(t.header.frame_id, t.child_frame_id) for t in seen[-1].transforms] == [
        ("map", f"{prefix}/vehicle"),
        ("map", f"{prefix}/reference"),
    ]
    assert xyz(seen[-1].transforms[0].transform.translation) == (1, 2, 3)


def test_timed_outputs_are_read_by_name_and_refused_with_the_reason():
    message = references.to_outputs(Trajectory(np.arange(2.0), np.array([[1.0, 2], [3, 4]])), 5.0)
    message.joint_names = ["b", "a"]
    read = references.from_outputs(message, 5.0, ("a", "b"))
    assert read.times.tolist() == [5, 6] and read.rates.tolist() == [[2, 1], [4, 3]]
    with pytest.raises(ValueError, match="`joint_names` must be a, c"):
        references.from_outputs(message, 5.0, ("a", "c"))
    message.joint_names = []
    with pytest.raises(ValueError, match="each point needs 3 values"):
        references.from_outputs(message, 5.0, ("a", "b", "c"))
