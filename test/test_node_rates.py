"""The rates level on the standard topics, over DDS."""

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

RATES = "command_level:=rates"


def test_rates_and_thrust_go_out_in_place_of_rotor_speeds(rig):
    rates, thrust = (
        rig.collect(TwistStamped, "command/rates"),
        rig.collect(Float64, "command/thrust"),
    )
    rig.controller(RATES, "mode:=rate", "ground.start:=air", until=lambda: rates and thrust)
    wanted = TwistStamped()
    wanted.twist.angular.z = 0.5

    def steer():
        rig.publish("reference/rates", wanted)
        rig.tick()

    rig.wait(lambda: rates[-1].twist.angular.z > 0.4, steer)
    assert thrust[-1].data == pytest.approx(0.468 * 9.81, abs=0.01)
    assert rates[-1].header.frame_id == "base_link" and not rig.commands
    assert rig.wait(lambda: rig.details().get("hover throttle"), rig.tick) == "0.500"


def test_the_simulator_flies_on_them(rig):
    states = rig.collect(Odometry, "odom")
    rig.start("quad_sim", RATES, "sim.initial_state:=0.0", "sim.initial_attitude:=[0.0,0.0,0.0]")
    turn = TwistStamped()
    turn.twist.angular.z = 1.0

    def command():
        rig.publish("command/thrust", Float64(data=20.0))
        rig.publish("command/rates", turn)
        rig.spin(0.02)

    rig.wait(lambda: states and states[-1].twist.twist.angular.z > 0.9, command, limit_s=180)
    assert rig.wait(lambda: states[-1].twist.twist.linear.z > 20, command)


def test_a_sink_that_takes_no_rates_is_refused(rig):
    process = rig.start("utc_controller", RATES, "command_sink:=ros2_control")
    assert process.popen.wait(180) == 2
    assert "needs command_level actuators" in process.output
