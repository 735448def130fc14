"""What the PX4 sink sends and when, with plain objects in place of px4_msgs."""

from types import SimpleNamespace as Message

import numpy as np
import pytest
from sink_bench import Bench

from utc_ros import Settings, SettingsError
from utc_ros.adapters.px4 import bridge, link, outputs, source
from utc_ros.control.faults import Fault
from utc_ros.control.signals import Order, Stage

DISARMED, ARMED, POSITION, RETURN, OFFBOARD, LAND, OURS = 1, 2, 2, 5, 14, 18, 23
BEAT = {"offboard_control_mode"}
FLYING = BEAT | {"actuator_motors", "vehicle_thrust_setpoint"}
RATES = {"command_level": "rates"}


def blank():
    arrays = {"control": 12, "xyz": 3, "thrust_body": 3, "name": 25}
    return Message(
        **{name: np.zeros(size) for name, size in arrays.items()},
        **{"timestamp": 0, "request_id": 0, "LATEST_PX4_ROS2_API_VERSION": 1, "TYPE_RATES": 5},
    )


@pytest.fixture(autouse=True)
def messages(monkeypatch):
    """Return the names of the messages that this version of px4_msgs lacks."""
    absent = {"SetpointConfig"}

    def message_type(_package, name):
        if name in absent:
            raise SettingsError(name)
        return blank

    for module in (bridge, outputs, source):
        monkeypatch.setattr(module, "message_type", message_type)
    return absent


class Px4(Bench):
    def __init__(self, config="x500", **changes):
        super().__init__(link.Px4Sink, config, **{"px4.system_id": 3} | changes)
        self.modes = 0

    def resolve_topic_name(self, topic):
        return topic

    def get_fully_qualified_name(self):
        return "/utc_controller"

    def get_publishers_info_by_topic(self, _topic):
        return [Message(node_namespace="/", node_name=n) for n in ("utc_controller", "survey")]

    def status(self, arming, nav, failsafe=False, chosen=None):
        self.hear(
            "vehicle_status",
            arming_state=arming,
            nav_state=nav,
            failsafe=failsafe,
            nav_state_user_intention=chosen or nav,
            can_set_nav_states_mask=self.modes,
        )

    def control_mode(self, *flags, source=0):
        names = (*link.OWN_CONTROL, "rates", "allocation", "offboard")
        fields = {f"flag_control_{name}_enabled": name in flags for name in names}
        self.hear("vehicle_control_mode", flag_armed=True, source_id=source, **fields)

    def run(self, seconds, status=None, state=True, also=lambda: None, **more):
        return self.tick(seconds, lambda: (status and self.status(*status, **more), also()), state)

    def request(self, service, before, after, lost=0, **more):
        """Return the orders that a service sends. PX4 goes to `after` on the first that arrives."""
        orders = []

        def wait():
            orders.extend(self.sent["vehicle_command"])
            self.run(0.1, after) if len(orders) > lost else self.run(0.1, before, **more)

        self.ask(service, wait)
        return orders

    def fly(self):
        self.run(1.2, (DISARMED, OFFBOARD))
        self.run(0.5, (ARMED, OFFBOARD))
        return self

    def beats(self):
        """Return the set of what the heartbeats said: True to fly, False to hand over."""
        flag = "body_rate" if self.sink.vehicle.sends_rates else "direct_actuator"
        return {getattr(message, flag) for message in self.sent["offboard_control_mode"]}

    def other_sender(self):
        self.hear("offboard_control_mode", timestamp=0)

    def answer_requests(self, mode=OURS, grant=True):
        for request in self.sent.pop("register_ext_component_request", []):
            success = grant and request.register_arming_check
            self.modes |= success << mode
            reply = {"success": success, "mode_id": mode, "arming_check_id": 4}
            self.hear("register_ext_component_reply", request_id=request.request_id, **reply)

    def check(self):
        self.hear("arming_check_request", request_id=7)
        return self.sent["arming_check_reply"][-1]


@pytest.fixture
def px4():
    return Px4()


def in_mode(**changes):
    px4 = Px4(**RATES, **{"px4.control": "flight_mode"}, **changes)
    px4.run(1, (DISARMED, POSITION), also=px4.answer_requests)
    return px4


@pytest.mark.parametrize(
    ("status", "sent"),
    [
        ((DISARMED, POSITION), BEAT),
        ((DISARMED, OFFBOARD), BEAT),
        ((ARMED, POSITION), BEAT),
        ((ARMED, OFFBOARD), FLYING),
    ],
)
def test_motors_are_commanded_only_armed_and_offboard_and_nothing_is_ever_asked_for(
    px4, status, sent
):
    assert px4.run(3) == set()
    assert px4.run(2, (DISARMED, POSITION)) == BEAT
    assert px4.run(3, status) == sent


def test_the_link_names_the_topics_of_the_state():
    assert source.Px4Source().feeds(Settings().px4)[0].topic == "fmu/out/vehicle_odometry"


def test_the_heartbeat_asks_for_direct_actuators_at_a_safe_rate(px4):
    px4.fly().run(1, (ARMED, OFFBOARD))
    assert len(px4.sent["actuator_motors"]) == 100
    assert len(px4.sent["offboard_control_mode"]) >= 10 and px4.beats() == {True}
    assert px4.sent["vehicle_thrust_setpoint"][-1].xyz[2] == pytest.approx(-0.729, abs=0.002)
    assert not px4.fault(Fault.TWO_SENDERS)


def test_the_land_detector_sees_no_throttle_at_idle(px4):
    px4.fly().supervisor.controller.order = Order(Stage.IDLE)
    px4.run(0.2, (ARMED, OFFBOARD))
    assert px4.sent["vehicle_thrust_setpoint"][-1].xyz[2] == 0


def test_the_rates_level_sends_frd_rates_and_a_throttle():
    px4 = Px4(**RATES, **{"autopilot.hover_throttle": 0.6}).fly()
    px4.output[:3] = 0.1, 0.2, 0.3
    assert px4.run(1, (ARMED, OFFBOARD)) == BEAT | {"vehicle_rates_setpoint"}
    sent = px4.sent["vehicle_rates_setpoint"][-1]
    assert (sent.roll, sent.pitch, sent.yaw) == (0.1, -0.2, -0.3) and px4.beats() == {True}
    assert sent.thrust_body == pytest.approx([0, 0, -0.6])


def test_a_stale_status_stops_commands_and_heartbeat(px4):
    px4.fly().run(4)
    assert px4.run(1) == set()
    assert "no fresh" in px4.fault()


def test_the_heartbeat_stops_with_the_commands_and_a_short_fault_resumes(px4):
    px4.fly().run(0.11, (ARMED, OFFBOARD), state=False)
    assert px4.run(0.2, (ARMED, OFFBOARD), state=False) == set()
    assert px4.run(0.2, (ARMED, OFFBOARD)) == FLYING


def test_during_a_fault_the_rates_level_stops_turning_and_keeps_its_throttle():
    px4 = Px4(**RATES).fly()
    px4.output[:3] = 1.0
    px4.run(0.2, (ARMED, OFFBOARD), state=False)
    first, *_, last = px4.sent["vehicle_rates_setpoint"]
    assert (first.roll, last.roll, last.pitch, last.yaw) == (1, 0, 0, 0)
    assert last.thrust_body[2] == first.thrust_body[2] < 0


def test_a_lasting_fault_hands_over_and_control_is_taken_back_only_when_the_user_asks(px4):
    px4.fly().run(0.4, (ARMED, OFFBOARD), state=False)
    assert px4.run(0.3, (ARMED, OFFBOARD)) == BEAT and px4.beats() == {False}
    assert px4.run(2, (ARMED, LAND), failsafe=True) == set()
    assert px4.run(2, (ARMED, POSITION)) == set()
    assert px4.request("~/offboard", (ARMED, LAND), (ARMED, OFFBOARD), failsafe=True)
    assert px4.run(1, (ARMED, OFFBOARD)) == FLYING


@pytest.mark.parametrize(("stall_s", "sent", "beat"), [(0.7, FLYING, True), (0.95, BEAT, False)])
def test_a_stall_within_px4s_timeout_resumes_and_a_longer_one_hands_over(px4, stall_s, sent, beat):
    px4.fly().now += stall_s
    assert px4.run(0.5, (ARMED, OFFBOARD)) == sent and px4.beats() == {beat}


def test_waking_from_a_stall_does_not_end_a_failsafe_that_began_meanwhile(px4):
    px4.fly().now += 0.7
    assert "offboard_control_mode" not in px4.run(0.02)  # the status is still on its way
    assert px4.run(2, (ARMED, LAND), failsafe=True) == set()


def test_an_exit_hands_over_at_once_but_only_from_our_own_flight(px4):
    px4.fly().exit()
    assert px4.beats() == {False}
    bystander = Px4()
    bystander.run(2, (ARMED, OFFBOARD))
    bystander.exit()
    assert not bystander.sent


def test_a_deactivated_controller_hands_over_without_a_tick(px4):
    px4.fly().sent.clear()
    px4.supervisor.pause()
    px4.sink.housekeeping()
    assert px4.beats() == {False}


def test_lost_position_hands_over_and_its_return_changes_nothing():
    px4 = Px4(mode="position").fly()
    whole, px4.state = px4.state, px4.state._replace(position=None)
    px4.run(0.3, (ARMED, OFFBOARD))
    assert px4.run(0.2, (ARMED, OFFBOARD)) == BEAT and px4.beats() == {False}
    px4.state = whole
    assert px4.run(2, (ARMED, LAND), failsafe=True) == set()
    assert "position was lost" in px4.fault()


def test_a_controller_that_starts_during_a_failsafe_stays_out_until_disarmed(px4):
    assert px4.run(2, (ARMED, LAND), failsafe=True) == set()
    assert px4.run(2, (DISARMED, OFFBOARD)) == BEAT


def test_a_pilot_can_take_over_and_hand_back(px4):
    assert px4.fly().run(2, (ARMED, POSITION)) == BEAT
    assert px4.run(1, (ARMED, OFFBOARD)) == FLYING


def test_the_control_mode_stands_in_for_a_lost_status_both_ways(px4):
    px4.fly().control_mode("manual", "attitude", "rates", "allocation")
    assert px4.run(0.5) == BEAT
    px4.run(1, (ARMED, POSITION))
    px4.control_mode("offboard")
    assert px4.run(0.5) == FLYING


def test_a_status_stands_in_for_a_lost_control_mode(px4):
    px4.fly().control_mode("manual", "attitude", "rates", "allocation")
    px4.run(0.5, (ARMED, POSITION))
    assert px4.run(2, (ARMED, OFFBOARD)) == FLYING and not px4.fault()


def test_no_commands_go_out_while_px4s_own_controllers_run(px4):
    def own():
        px4.control_mode("offboard", "attitude", "rates", "allocation")

    assert px4.fly().run(1, (ARMED, OFFBOARD), also=own) == BEAT
    assert px4.run(1, (ARMED, OFFBOARD), also=own) == set()
    assert "own controllers" in px4.fault()


def test_a_controller_that_starts_in_offboard_flight_stays_out_until_asked(px4):
    assert px4.run(3, (ARMED, OFFBOARD)) == set()
    assert "another program" in px4.fault()
    px4.services["~/offboard"]()
    assert px4.run(0.4, (ARMED, OFFBOARD)) == FLYING


def test_a_second_sender_is_named_keeps_its_flight_and_is_not_succeeded_unasked(px4):
    px4.run(2, (ARMED, POSITION))
    assert px4.run(0.3, (ARMED, POSITION), also=px4.other_sender) == set()
    assert px4.run(2, (ARMED, OFFBOARD), also=px4.other_sender) == set()
    assert px4.fault(Fault.TWO_SENDERS).startswith("/survey also sends")
    for service in ("~/offboard", "~/arm"):
        with pytest.raises(ValueError, match="/survey"):
            px4.services[service]()
    assert px4.run(3, (ARMED, OFFBOARD)) == set()


def test_a_second_sender_does_not_end_our_flight(px4):
    assert px4.fly().run(1, (ARMED, OFFBOARD), also=px4.other_sender) == FLYING
    assert "stop it" in px4.fault(Fault.TWO_SENDERS)


def test_a_sender_on_mavlink_shows_in_px4s_flags(px4):
    def signal(lost):
        return lambda: px4.hear("failsafe_flags", offboard_control_signal_lost=lost)

    assert px4.run(3, (DISARMED, OFFBOARD), also=signal(False)) == set()
    assert px4.run(2, (DISARMED, OFFBOARD), also=signal(True)) == BEAT
    assert px4.run(2, (ARMED, OFFBOARD), also=signal(False)) == FLYING  # now it is ours


@pytest.mark.parametrize(
    ("service", "order"), [("~/arm", (400, 1, 0)), ("~/offboard", (176, 1, 6))]
)
@pytest.mark.parametrize("lost", [0, 1])
def test_a_service_waits_until_ready_and_repeats_its_order_until_px4_obeys(
    px4, service, order, lost
):
    with pytest.raises(ValueError, match="not ready"):
        px4.services[service]()
    *repeats, sent = px4.request(service, (DISARMED, POSITION), (ARMED, OFFBOARD), lost)
    assert len(repeats) == lost and "vehicle_command" not in px4.run(3, (DISARMED, POSITION))
    assert (sent.command, sent.param1, sent.param2) == order
    assert (sent.target_system, sent.target_component, sent.from_external) == (3, 1, True)


def test_the_vehicle_counts_as_landed_by_px4s_flag_or_else_just_after_arming(px4):
    assert px4.fly().sink.landed(px4.now) is True
    px4.run(3, (ARMED, OFFBOARD))
    assert px4.sink.landed(px4.now) is None
    px4.hear("vehicle_land_detected", landed=False)
    assert px4.sink.landed(px4.now) is False


def test_an_aeroplane_flies_only_with_a_throttle_from_its_topic():
    px4 = Px4("admire", **{"px4.throttle_outputs": ["motor1", "motor3"]})

    def throttle(value=0.4):
        px4.hear("throttle", data=value)

    assert px4.run(5, (ARMED, POSITION), also=lambda: throttle(np.nan)) == set()
    assert "reference/throttle" in px4.fault() and px4.fault(Fault.BAD_REFERENCE)
    px4.run(2, (ARMED, POSITION), also=throttle)
    px4.run(1, (ARMED, OFFBOARD), also=throttle)
    assert px4.sent["actuator_motors"][-1].control[:3] == pytest.approx(
        [0.4, np.nan, 0.4], nan_ok=True
    )
    px4.run(0.8, (ARMED, OFFBOARD))
    assert px4.run(0.2, (ARMED, OFFBOARD)) == BEAT and px4.beats() == {False}


def test_a_glider_needs_no_throttle():
    px4 = Px4("admire", **{"px4.throttle_outputs": ["none"]})
    assert px4.fly().run(1, (ARMED, OFFBOARD)) == BEAT | {"actuator_servos"}


@pytest.mark.parametrize(
    "changes",
    [
        {"px4.throttle_outputs": ["servo5"]},
        {"px4.mode_name": "a name of over 24 characters", "px4.control": "flight_mode"},
    ],
)
def test_a_bad_parameter_is_named(changes):
    with pytest.raises(SettingsError, match=next(iter(changes))):
        Px4("admire", **changes)


def test_a_check_which_registers_no_mode_does_not_say_that_it_is_registering():
    px4 = Px4(**{"px4.control": "flight_mode"})
    px4.status(DISARMED, POSITION)
    assert next(px4.sink.findings()) == ("autopilot", True, "disarmed")


def test_a_mode_is_not_asked_for_until_px4s_replies_arrive():
    px4 = Px4(**{"px4.control": "flight_mode"})
    px4.run(3, (DISARMED, POSITION))
    requests = px4.sent["register_ext_component_request"]
    assert requests and not any(request.register_arming_check for request in requests)
    assert "not yet registered" in px4.sink.awaited and px4.sink.status == "disarmed, registering"
    with pytest.raises(ValueError, match="not yet registered"):
        px4.services["~/select"]()


@pytest.mark.parametrize("mode", ["rate", "position"])
def test_a_mode_states_its_needs_and_health_and_commands_only_while_selected(mode):
    px4 = in_mode(mode=mode)
    answer = px4.check()
    assert (answer.request_id, answer.registration_id, answer.can_arm_and_run) == (7, 4, True)
    assert answer.mode_req_local_position is (mode == "position")
    config = px4.sent["config_control_setpoints"][-1]
    assert (config.source_id, config.flag_control_rates_enabled) == (OURS, True)
    assert px4.run(1, (ARMED, OFFBOARD)) == set()
    (order,) = px4.request("~/select", (ARMED, OFFBOARD), (ARMED, OURS))
    assert (order.command, order.param1) == (100001, OURS)
    assert px4.sent["config_control_setpoints"]
    assert px4.run(1, (ARMED, OURS)) == {"vehicle_rates_setpoint"}
    assert px4.run(1, (ARMED, POSITION)) == set()
    px4.run(0.3, (ARMED, POSITION), state=False)
    assert not px4.check().can_arm_and_run


def test_a_mode_leaves_offboard_to_another_program_even_if_the_status_is_lost():
    px4 = in_mode()
    px4.run(0.5, (ARMED, OURS))
    px4.control_mode("offboard", "rates", "allocation", source=OURS)
    assert px4.run(0.1) == {"vehicle_rates_setpoint"}
    px4.control_mode("offboard", "rates", "allocation")
    assert px4.run(0.4) == set()


def test_newer_firmware_is_told_the_type_of_setpoint(messages):
    messages.clear()
    px4 = in_mode()
    px4.run(0.1, (ARMED, OURS))
    config = px4.sent["setpoint_config"][-1]
    assert (config.source_id, config.type, config.should_apply) == (OURS, 5, True)


def test_on_newer_firmware_the_mode_itself_gives_way_to_the_sticks(messages):
    messages.clear()
    px4 = in_mode()
    for nav, moving, orders in (POSITION, True, []), (OURS, False, []), (OURS, True, [POSITION]):
        px4.run(0.2, (ARMED, nav))
        px4.hear("manual_control_setpoint", valid=True, sticks_moving=moving)
        assert [order.param1 for order in px4.sent["vehicle_command"]] == orders
    px4.run(0.4, (ARMED, OURS))  # as PX4 has no position
    px4.hear("manual_control_setpoint", valid=True, sticks_moving=False)
    assert px4.sent["vehicle_command"][-1].param1 == 1


def test_a_mode_that_failed_stays_failed_until_the_pilot_has_chosen_another():
    px4 = in_mode()
    px4.run(1, (ARMED, OURS))
    px4.run(0.4, (ARMED, OURS), state=False)
    assert not px4.sent["arming_check_reply"][-1].can_arm_and_run  # before PX4 has asked
    px4.run(3, (ARMED, RETURN), failsafe=True, chosen=OURS)
    assert not px4.check().can_arm_and_run
    px4.run(0.2, (ARMED, POSITION))
    assert px4.check().can_arm_and_run
    assert "vehicle_rates_setpoint" in px4.run(0.2, (ARMED, OURS))


def test_the_mode_is_registered_again_after_px4_reboots():
    px4 = in_mode()
    px4.run(5)
    px4.modes = 0
    px4.run(1, (DISARMED, POSITION), also=lambda: px4.answer_requests(OURS + 1))
    assert px4.sink.mode.nav_state == OURS + 1


def test_a_refusal_in_flight_is_reported_and_the_request_repeated_only_on_the_ground():
    px4 = Px4(**{"px4.control": "flight_mode"})
    px4.run(1, (ARMED, POSITION), also=lambda: px4.answer_requests(grant=False))
    assert px4.run(5, (ARMED, POSITION)) == set() and "refused" in px4.fault()
    px4.run(1, (DISARMED, POSITION), also=px4.answer_requests)
    assert px4.sink.mode.nav_state == OURS


def test_a_restarted_controller_moves_to_its_predecessors_slot_once_that_is_free():
    px4 = Px4(**{"px4.control": "flight_mode"})
    px4.modes = 1 << OURS
    px4.run(3, (DISARMED, OURS), also=lambda: px4.answer_requests(OURS + 1))
    px4.modes = 1 << OURS + 1
    px4.run(3, (DISARMED, POSITION), also=px4.answer_requests)
    assert [m.mode_id for m in px4.sent["unregister_ext_component"]] == [OURS + 1]
    assert px4.sink.mode.nav_state == OURS


@pytest.mark.parametrize("arming", [DISARMED, ARMED])
def test_an_exit_unregisters_on_the_ground_and_fails_the_check_in_flight(arming):
    px4 = in_mode()
    px4.run(1, (arming, OURS))
    px4.exit()
    assert ("unregister_ext_component" in px4.sent) is (arming == DISARMED)
    assert {answer.can_arm_and_run for answer in px4.sent["arming_check_reply"]} == {False}
