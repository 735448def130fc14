"""The least that a controller node can be: a timer, a state subscription and a publisher."""

import contextlib
import sys

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

if __name__ == "__main__":
    rclpy.init()
    node, latest = rclpy.create_node("bare"), {}
    message = JointState(name=[f"rotor_{i}" for i in (1, 2, 3, 4)], velocity=[620.0] * 4)
    publisher = node.create_publisher(JointState, "command", 10)
    newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(Odometry, "odom", lambda state: latest.update(state=state), newest)
    node.create_timer(1 / float(sys.argv[1]), lambda: publisher.publish(message))
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
