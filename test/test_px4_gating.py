"""What the PX4 sink sends and when, with plain objects in place of px4_msgs."""

from collections import defaultdict
from types import SimpleNamespace as Message

import numpy as np
import pytest

from utc_ros import Controller, State, load_settings
from utc_ros.adapters.px4 import link
from utc_ros.control.safety.faults import Fault, Faults
from utc_ros.control.safety.supervisor import Supervisor

DISARMED, ARMED, POSITION, OFFBOARD, LAND = 1, 2, 2, 14, 18


class Vehicle:
    """Holds the sink's links, and ticks it as the node does."""

    def __init__(self, **changes):
        self.now, self.services, self.sent = 10.0, {}, defaultdict(list)
        settings = load_settings("x500", {"mode": "rate", "px4.system_id": 3} | changes)
        controller = Controller(settings)
        self.supervisor = Supervisor(controller, lambda: (self.now, self.now + 1), Faults(print))
        self.sink = link.Px4Sink(self, settings, controller.vehicle)

    def sender(self, _kind, topic):
        return Message(publish=lambda m: self.sent[topic.split("/")[-1]].append(vars(m).copy()))

    def listen(self, _kind, topic, callback):
        setattr(self, "on_" + topic.rpartition("/vehicle_")[2], callback)

    def offer(self, name, action):
        self.services[name] = action

    def run(self, seconds, status=None, state=True, failsafe=False):
        """Return the names of the topics that were sent on."""
        self.sent.clear()
        for tick in range(round(seconds / 0.004)):
            self.now += 0.004
            if status and tick % 125 == 0:
                self.on_status(
                    Message(arming_state=status[0], nav_state=status[1], failsafe=failsafe)
                )
            if state:
                self.supervisor.accept_state(State(0.0, (0.0, 0.0, 0.0)))
            if (command := self.supervisor.tick(self.sink.allowed(self.supervisor))) is not None:
                self.sink.send(command, 0.0)
            self.sink.after_tick(self.supervisor)
        return set(self.sent)


BEAT = {"offboard_control_mode"}
FLYING = BEAT | {"actuator_motors", "vehicle_thrust_setpoint"}


@pytest.fixture
def px4(monkeypatch):
    def blank():
        return Message(control=np.zeros(12), xyz=np.zeros(3), thrust_body=np.zeros(3))

    monkeypatch.setattr(link, "message_type", lambda *_: blank)
    return Vehicle()


@pytest.mark.parametrize(
    ("status", "sent"),
    [
        (None, set()),
        ((DISARMED, POSITION), BEAT),
        ((DISARMED, OFFBOARD), BEAT),
        ((ARMED, POSITION), BEAT),
        ((ARMED, OFFBOARD), FLYING),
    ],
)
def test_motors_are_commanded_only_armed_and_offboard_and_nothing_is_ever_asked_for(
    px4, status, sent
):
    assert px4.run(3, status) == sent


def test_the_heartbeat_asks_for_direct_actuators_at_a_safe_rate(px4):
    px4.run(1, (ARMED, OFFBOARD))
    assert len(px4.sent["actuator_motors"]) == 250
    assert len(px4.sent["offboard_control_mode"]) >= 10
    assert px4.sent["offboard_control_mode"][0]["direct_actuator"] is True
    assert px4.sent["vehicle_thrust_setpoint"][-1]["xyz"][2] == pytest.approx(-0.729, abs=0.002)


def test_a_stale_status_stops_commands_and_heartbeat(px4):
    px4.run(0.1, (ARMED, OFFBOARD))
    px4.run(1.5)
    assert px4.run(1) == set()
    assert Fault.AUTOPILOT in px4.supervisor.faults.present(px4.now)


def test_the_heartbeat_stops_with_the_commands_and_a_short_break_resumes(px4):
    px4.run(1, (ARMED, OFFBOARD))
    px4.run(0.11, (ARMED, OFFBOARD), state=False)
    assert px4.run(0.2, (ARMED, OFFBOARD), state=False) == set()
    assert px4.run(0.2, (ARMED, OFFBOARD)) == FLYING


def test_after_a_long_break_control_is_taken_back_only_when_the_user_asks(px4):
    px4.run(1, (ARMED, OFFBOARD))
    px4.run(0.8, (ARMED, OFFBOARD), state=False)
    assert px4.run(0.3, (ARMED, OFFBOARD)) == set()
    assert px4.run(2, (ARMED, LAND), failsafe=True) == set()
    assert px4.run(2, (ARMED, POSITION)) == set()
    px4.services["~/offboard"]()
    assert px4.run(1, (ARMED, LAND), failsafe=True) == BEAT | {"vehicle_command"}
    assert px4.run(1, (ARMED, OFFBOARD)) == FLYING


def test_a_controller_that_starts_during_a_failsafe_stays_out_until_disarmed(px4):
    assert px4.run(2, (ARMED, LAND), failsafe=True) == set()
    assert px4.run(1, (DISARMED, OFFBOARD)) == BEAT


def test_a_pilot_can_take_over_and_hand_back(px4):
    px4.run(1, (ARMED, OFFBOARD))
    assert px4.run(2, (ARMED, POSITION)) == BEAT
    assert px4.run(1, (ARMED, OFFBOARD)) == FLYING


@pytest.mark.parametrize(
    ("service", "order"), [("~/arm", (400, 1, 0)), ("~/offboard", (176, 1, 6))]
)
def test_a_service_sends_its_order_once_and_only_when_ready(px4, service, order):
    with pytest.raises(ValueError, match="not ready"):
        px4.services[service]()
    px4.run(1, (DISARMED, POSITION))
    px4.services[service]()
    orders = px4.sent["vehicle_command"][:]
    px4.run(3, (DISARMED, POSITION))
    (sent,) = orders + px4.sent["vehicle_command"]
    assert (sent["command"], sent["param1"], sent["param2"]) == order
    assert (sent["target_system"], sent["target_component"], sent["from_external"]) == (3, 1, True)


def test_the_vehicle_counts_as_landed_by_px4s_flag_or_else_just_after_arming(px4):
    px4.run(1, (DISARMED, OFFBOARD))
    px4.run(0.1, (ARMED, OFFBOARD))
    assert px4.sink.landed(px4.now) is True
    px4.run(3, (ARMED, OFFBOARD))
    assert px4.sink.landed(px4.now) is None
    px4.on_land_detected(Message(landed=False))
    assert px4.sink.landed(px4.now) is False


def test_the_rates_level_sends_frd_rates_and_a_throttle(px4):
    px4 = Vehicle(command_level="rates", **{"autopilot.hover_throttle": 0.6})
    assert px4.run(1, (ARMED, OFFBOARD)) == BEAT | {"vehicle_rates_setpoint"}
    assert px4.sent["offboard_control_mode"][0]["body_rate"] is True
    px4.sink.send(np.array([0.1, 0.2, 0.3, px4.sink.vehicle.weight]), 0.0)
    sent = px4.sent["vehicle_rates_setpoint"][-1]
    assert (sent["roll"], sent["pitch"], sent["yaw"]) == (0.1, -0.2, -0.3)
    assert sent["thrust_body"] == pytest.approx([0, 0, -0.6])
