"""The adapters that need a message package, against the real one, over DDS."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import PoseStamped, TwistStamped
from rig import BEST_EFFORT, odometry, stamp
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger


def test_gazebo_gets_rotor_speeds_and_then_the_safe_command(rig):
    messages = pytest.importorskip("actuator_msgs.msg", reason="actuator_msgs is not installed")
    sent = rig.collect(messages.Actuators, "command/actuators")
    process = rig.controller("command_sink:=gazebo", until=lambda: sent)
    assert sent[0].velocity == pytest.approx([620.6] * 4, abs=1)
    assert process.stop() == 0
    assert rig.wait(lambda: list(sent[-1].velocity) == [100] * 4)


@pytest.mark.parametrize(
    ("config", "group", "rest"), [("x500", "Motors", 0.729), ("admire", "Servos", 0.0)]
)
def test_px4_topics_carry_state_commands_orders_and_an_estimator_reset(rig, config, group, rest):
    px4 = pytest.importorskip("px4_msgs.msg", reason="px4_msgs is not installed")

    def topic(name, kind):
        version = getattr(kind, "MESSAGE_VERSION", 0)
        return f"fmu/{name}" + (f"_v{version}" if version else "")

    kind = getattr(px4, f"Actuator{group}")
    sent = rig.collect(kind, topic(f"in/actuator_{group.lower()}", kind), BEST_EFFORT)
    orders = rig.collect(
        px4.VehicleCommand, topic("in/vehicle_command", px4.VehicleCommand), BEST_EFFORT
    )
    state = px4.VehicleOdometry(pose_frame=1, velocity_frame=1, q=[1.0, 0.0, 0.0, 0.0])
    status = px4.VehicleStatus(arming_state=2, nav_state=14)

    def send():
        rig.publish(topic("out/vehicle_odometry", type(state)), state, BEST_EFFORT)
        rig.publish(topic("out/vehicle_status", type(status)), status, BEST_EFFORT)

    rig.controller(
        "state_source:=px4", "command_sink:=px4", config=config, until=lambda: sent, send=send
    )
    assert sent[0].control[1:4] == pytest.approx([rest] * 3, abs=0.002)
    assert np.isnan(sent[0].control[4:]).all()
    assert rig.call(Trigger, "utc_controller/arm").success
    assert (
        rig.wait(lambda: orders)[0].command == px4.VehicleCommand.VEHICLE_CMD_COMPONENT_ARM_DISARM
    )
    state.reset_counter = 1
    assert "jumped" in rig.fault("estimator reset", send)


@pytest.mark.parametrize("source", ["mavros", "ardupilot"])
def test_mavros_and_ardupilot_topics_serve_position_mode(rig, source):
    def send():
        imu, pose, twist = Imu(), PoseStamped(), TwistStamped()
        imu.angular_velocity.y = twist.twist.angular.y = 0.5
        topics = {"mavros/local_position/odom": odometry(0), "mavros/imu/data": imu}
        if source == "ardupilot":
            topics = {"ap/pose/filtered": pose, "ap/twist/filtered": twist}
        for name, message in topics.items():
            stamp(message.header.stamp, rig.now)
            rig.publish(name, message, BEST_EFFORT)

    rig.controller(f"state_source:={source}", send=send)
    front, _, rear, _ = rig.commands[0].velocity
    assert front > rear + 50  # against the nose going down
