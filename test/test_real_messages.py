"""The adapters that need a message package, against the real one, over DDS."""

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import PoseStamped, TwistStamped
from rcl_interfaces.msg import ParameterValue
from rcl_interfaces.srv import GetParameters
from rig import BEST_EFFORT, odometry, stamp
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from utc_ros.nodes.links import LATCHED


def topic(name, kind):
    version = getattr(kind, "MESSAGE_VERSION", 0)
    return f"fmu/{name}" + (f"_v{version}" if version else "")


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

    kind = getattr(px4, f"Actuator{group}")
    sent = rig.collect(kind, topic(f"in/actuator_{group.lower()}", kind), BEST_EFFORT)
    orders = rig.collect(
        px4.VehicleCommand, topic("in/vehicle_command", px4.VehicleCommand), BEST_EFFORT
    )
    state = px4.VehicleOdometry(pose_frame=1, velocity_frame=1, q=[1.0, 0.0, 0.0, 0.0])
    beats = rig.collect(px4.OffboardControlMode, "fmu/in/offboard_control_mode", BEST_EFFORT)

    arming = [2]

    def send():
        status = px4.VehicleStatus(
            arming_state=2 if orders else arming[0], nav_state=14 if beats else 2
        )
        rig.publish("reference/throttle", Float64(data=0.4))
        rig.publish(topic("out/vehicle_odometry", type(state)), state, BEST_EFFORT)
        rig.publish(topic("out/vehicle_status", type(status)), status, BEST_EFFORT)

    rig.controller(
        "state_source:=px4", "command_sink:=px4", config=config, until=lambda: sent, send=send
    )
    assert sent[0].control[1:4] == pytest.approx([rest] * 3, abs=0.002)
    assert np.isnan(sent[0].control[4:]).all()
    arming[0] = 1
    rig.wait(
        lambda: "disarmed" in rig.details().get("autopilot status", ""), lambda: rig.tick(send)
    )
    assert rig.call(Trigger, "utc_controller/arm", action=lambda: rig.tick(send)).success
    assert orders[0].command == px4.VehicleCommand.VEHICLE_CMD_COMPONENT_ARM_DISARM
    assert "two senders" not in rig.details()
    state.reset_counter, state.position = 1, [1.0, 0.0, 0.0]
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
    # Against the nose going down. Discovery decides which command is the first to be heard, and
    # the lead is not steady, because these states never answer it. So the full lead is asked of
    # one of the first commands, and the right sign of the very first.
    commands = [*rig.commands, *rig.more_commands(send=send)]
    leads = [front - rear for front, _, rear, _ in (command.velocity for command in commands)]
    assert leads[0] > 0 and max(leads) > 50


def test_a_px4_flight_mode_registers_answers_checks_flies_and_fails_a_check_on_exit(rig):
    px4 = pytest.importorskip("px4_msgs.msg", reason="px4_msgs is not installed")

    def collect(name, kind):
        return rig.collect(kind, topic(f"in/{name}", kind), BEST_EFFORT)

    def publish(name, message):
        rig.publish(topic(f"out/{name}", type(message)), message, BEST_EFFORT)

    requests = collect("register_ext_component_request", px4.RegisterExtComponentRequest)
    answers = collect("arming_check_reply", px4.ArmingCheckReply)
    sent = collect("vehicle_rates_setpoint", px4.VehicleRatesSetpoint)

    def send():
        state = px4.VehicleOdometry(pose_frame=1, velocity_frame=1, q=[1.0, 0.0, 0.0, 0.0])
        ready = answers and answers[-1].can_arm_and_run
        status = px4.VehicleStatus(arming_state=2, nav_state=23 if ready else 4)
        status.can_set_nav_states_mask = 1 << 23
        publish("vehicle_odometry", state)
        publish("vehicle_status", status)
        publish("arming_check_request", px4.ArmingCheckRequest(request_id=9))
        for request in requests[-1:]:
            reply = px4.RegisterExtComponentReply(request_id=request.request_id, mode_id=23)
            reply.success, reply.arming_check_id = request.register_arming_check, 2
            publish("register_ext_component_reply", reply)

    parameters = "command_level:=rates", "px4.control:=flight_mode"
    process = rig.controller(*parameters, config="x500", until=lambda: sent, send=send)
    assert bytes(requests[-1].name).rstrip(b"\0") == b"UTC"
    assert (answers[-1].registration_id, answers[-1].mode_req_local_position) == (2, True)
    assert -1 < sent[0].thrust_body[2] < 0
    assert process.stop() == 0
    assert rig.wait(lambda: not answers[-1].can_arm_and_run)


def test_mavros_gets_rates_once_thrust_is_thrust_and_is_asked_to_land_on_exit(rig):
    mavros = pytest.importorskip("mavros_msgs.msg", reason="mavros_msgs is not installed")
    from mavros_msgs.srv import CommandLong, SetMode

    values = {
        "thrust_scaling": ParameterValue(type=3, double_value=1.0),
        "GUID_OPTIONS": ParameterValue(type=2, integer_value=0),
    }
    modes, state = [], mavros.State(connected=True, armed=True, mode="LOITER", system_status=4)

    def get(request, response):
        response.values = [values.get(name, ParameterValue()) for name in request.names]
        return response

    def set_mode(request, response):
        modes.append(request.custom_mode)
        return response

    for plugin in ("param", "setpoint_raw"):
        rig.node.create_service(GetParameters, f"mavros/{plugin}/get_parameters", get)
    streams = []
    rig.node.create_service(
        CommandLong,
        "mavros/cmd/command",
        lambda asked, reply: streams.append(asked.param1) or reply,
    )
    rig.node.create_service(SetMode, "mavros/set_mode", set_mode)
    sent = rig.collect(mavros.AttitudeTarget, "mavros/setpoint_raw/attitude", BEST_EFFORT)

    def send():
        imu = Imu()
        imu.orientation.x, imu.orientation.w = np.sin(0.1), np.cos(0.1)
        stamp(imu.header.stamp, rig.now)
        rig.publish("mavros/imu/data", imu, BEST_EFFORT)
        rig.publish("mavros/state", state, LATCHED)
        rig.publish("mavros/extended_state", mavros.ExtendedState(landed_state=2), LATCHED)

    def refused():
        return "climb rate" in rig.details().get("autopilot", "")

    parameters = "state_source:=mavros", "command_sink:=mavros", "command_level:=rates"
    process = rig.controller(*parameters, "mode:=attitude", until=refused, send=send)
    state.mode = "GUIDED"
    assert not rig.call(
        Trigger, "utc_controller/take_control", action=lambda: rig.tick(send)
    ).success
    assert not sent
    values["GUID_OPTIONS"].integer_value = 8
    rig.wait(lambda: "another program" in rig.details()["autopilot"], lambda: rig.tick(send))
    assert rig.call(Trigger, "utc_controller/take_control", action=lambda: rig.tick(send)).success
    rig.wait(lambda: len(sent) > 30, lambda: rig.tick(send))
    assert sent[-1].type_mask == 7 and 32 in streams and rig.get("autopilot.thrust_exponent") == 1
    assert not rig.set("autopilot.thrust_exponent", 2.0).successful
    assert sent[-1].orientation.x < np.sin(0.1) and 0.3 < sent[0].thrust < 0.7  # against the roll
    assert process.stop() == 0 and "Traceback" not in process.output
    assert rig.wait(lambda: modes) == ["LAND"]


def test_utc_check_names_a_px4_whose_messages_have_other_versions(rig):
    px4 = pytest.importorskip("px4_msgs.msg", reason="px4_msgs is not installed")
    rig.publisher("fmu/out/vehicle_status_v9", px4.VehicleStatus)
    lines = rig.check("first_flight")[1]
    assert "vehicle_status_v9, not" in lines["FAIL", "message versions"]
