"""What the MAVROS sink sends and when, with plain objects in place of mavros_msgs."""

import math
from types import SimpleNamespace as Message

import pytest
from sink_bench import Bench

from utc_ros import SettingsError, load_settings
from utc_ros.adapters import choose, mavros_sink
from utc_ros.control.vehicle import build_vehicle

PX4 = {"thrust_scaling": 1.0, "COM_OF_LOSS_T": 1.0}
COPTER = {"thrust_scaling": 1.0, "GUID_OPTIONS": 8, "ATC_ANGLE_BOOST": 0}
STACKS = [(PX4, "POSCTL", "OFFBOARD", "AUTO.LAND"), (COPTER, "LOITER", "GUIDED", "LAND")]
ROLLED = (math.cos(0.2), math.sin(0.2), 0.0, 0.0)


class Mavros(Bench):
    """Also stands where the sink's service clients do."""

    def __init__(self, parameters, **changes):
        self.parameters, self.asked, self.modes = dict(parameters), [], []
        super().__init__(mavros_sink.MavrosSink, command_level="rates", **changes)

    def read(self, _service, names):
        self.asked += names

    def answers(self):
        names, self.asked = self.asked, []
        return {name: self.parameters.get(name) for name in names}

    def set_mode(self, mode):
        self.modes.append(mode)

    def run(self, seconds, mode, armed=True, landed=2, status=4, connected=True, state=True):
        """Return the setpoints."""

        def autopilot():
            self.hear("state", connected=connected, armed=armed, mode=mode, system_status=status)
            self.hear("extended_state", landed_state=landed)

        self.tick(seconds, autopilot, state)
        return self.sent["attitude"]


@pytest.fixture(autouse=True)
def plain_objects(monkeypatch):
    def target(**fields):
        return Message(header=Message(stamp=Message()), body_rate=Message(), **fields)

    monkeypatch.setattr(mavros_sink, "message_type", lambda *_: target)
    monkeypatch.setattr(mavros_sink, "Services", lambda node: node)


def flying(parameters, manual, ours, **changes):
    mavros = Mavros(parameters, **changes)
    mavros.run(1, manual)
    assert len(mavros.run(0.5, ours)) == 50
    return mavros


def test_the_sink_needs_the_rates_level():
    settings = load_settings("quad", {"command_sink": "mavros"})
    with pytest.raises(SettingsError, match="needs command_level rates"):
        choose.command_sink(None, settings, build_vehicle(settings))


@pytest.mark.parametrize(("parameters", "manual", "ours", "_"), STACKS)
def test_flu_rates_go_out_only_armed_connected_and_in_our_mode(parameters, manual, ours, _):
    mavros = flying(parameters, manual, ours)
    mavros.command[:3] = 0.1, 0.2, 0.3
    sent = mavros.run(0.1, ours)[-1]
    assert vars(sent.body_rate) == {"x": 0.1, "y": 0.2, "z": 0.3}
    assert (sent.type_mask, sent.thrust) == (128, pytest.approx(0.5))
    for mode, more in ((manual, {}), (ours, {"armed": False}), (ours, {"connected": False})):
        assert not any(sent.body_rate.z for sent in mavros.run(1, mode, **more))
    assert mavros.modes == []


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        (COPTER | {"GUID_OPTIONS": 4}, "climb rate; set GUID_OPTIONS to 12"),
        (PX4 | {"thrust_scaling": math.nan}, "drop thrust"),
        (PX4 | {"thrust_scaling": 0.0}, "drop thrust"),
        (COPTER | {"thrust_scaling": None}, "drop thrust"),
        ({"thrust_scaling": 1.0}, "neither PX4's"),
    ],
)
def test_control_does_not_start_where_thrust_would_be_misread(parameters, cause):
    mavros = Mavros(parameters)
    assert mavros.run(3, "LOITER") == [] and cause in mavros.fault()
    assert mavros.run(1, "GUIDED") == [] and mavros.modes == []
    with pytest.raises(ValueError, match=cause):
        mavros.services["~/take_control"]()


def test_thrust_scaling_and_arducopters_angle_boost_are_undone():
    mavros = flying(COPTER | {"thrust_scaling": 2.0, "ATC_ANGLE_BOOST": 1}, "LOITER", "GUIDED")
    mavros.state = mavros.state._replace(attitude=ROLLED)
    assert mavros.run(0.1, "GUIDED")[-1].thrust * 2 / math.cos(0.4) == pytest.approx(0.5)


def test_the_stream_that_px4_wants_beforehand_is_safe_to_fly():
    mavros = Mavros(PX4)
    mavros.state = mavros.state._replace(attitude=ROLLED)
    assert {sent.thrust for sent in mavros.run(1, "POSCTL", armed=False)} == {0}
    assert {sent.thrust for sent in mavros.run(1, "POSCTL", landed=1)} == {0}
    in_air = mavros.run(1, "POSCTL")
    assert len(in_air) >= 10 and in_air[-1].body_rate.x < 0 and 0.5 < in_air[-1].thrust < 0.55
    assert mavros.run(1, "POSCTL", landed=0) == [] and "extended_state" in mavros.fault()


@pytest.mark.parametrize(("parameters", "manual", "ours", "_"), STACKS)
def test_control_needs_the_landed_state_to_start_but_not_to_go_on(parameters, manual, ours, _):
    mavros = Mavros(parameters)
    assert mavros.run(3, ours, armed=False, landed=0) == [] and "extended_state" in mavros.fault()
    assert mavros.run(1, ours, landed=0) == [] and mavros.modes == []
    assert len(flying(parameters, manual, ours).run(1, ours, landed=0)) == 100


@pytest.mark.parametrize("cause", ["estimator", "silence"])
def test_no_turn_is_left_in_force_when_a_healthy_controller_is_shut_out(cause):
    mavros = flying(PX4, "POSCTL", "OFFBOARD", mode="position", state_source="mavros")
    mavros.command[0] = 1.0
    if cause == "estimator":
        flags = {"pos_horiz_rel_status_flag": False, "pos_horiz_abs_status_flag": False}
        mavros.hear("estimator_status", **flags)
        mavros.run(1, "OFFBOARD")
    else:
        mavros.tick(3)
    *_, turning, last = mavros.sent["attitude"]
    assert (turning.body_rate.x, last.body_rate.x, last.thrust) == (1, 0, turning.thrust)


@pytest.mark.parametrize(("landed", "flag"), [(0, None), (1, True), (2, False), (4, False)])
def test_the_landed_flag_is_the_autopilots_while_it_is_fresh(landed, flag):
    mavros = Mavros(PX4)
    mavros.run(0.1, "POSCTL", landed=landed)
    assert (mavros.sink.landed(mavros.now), mavros.sink.landed(mavros.now + 6)) == (flag, None)


@pytest.mark.parametrize(("parameters", "manual", "ours", "landing"), STACKS)
def test_lost_position_ends_control_and_asks_once_to_land(parameters, manual, ours, landing):
    mavros = flying(parameters, manual, ours, mode="position", state_source="mavros")
    if parameters is PX4:
        flags = {"pos_horiz_rel_status_flag": False, "pos_horiz_abs_status_flag": False}
        mavros.hear("estimator_status", **flags)
    else:
        mavros.state = mavros.state._replace(position=None, velocity=None)
    mavros.run(0.3, ours)
    assert mavros.run(3, ours) == [] and mavros.modes == [landing] and "lost" in mavros.fault()


@pytest.mark.parametrize(("stall_s", "modes"), [(0.7, []), (1.5, ["LAND"])])
def test_a_short_stall_resumes_and_a_long_one_hands_over(stall_s, modes):
    mavros = flying(COPTER, "LOITER", "GUIDED")
    mavros.now += stall_s
    assert bool(mavros.run(1, "GUIDED")) is not bool(modes) and mavros.modes == modes


def test_a_pilot_who_took_over_during_a_stall_is_left_alone_and_can_hand_back():
    mavros = flying(COPTER, "LOITER", "GUIDED")
    mavros.now += 1.5
    mavros.sink.allowed(mavros.supervisor)
    mavros.sink.housekeeping()  # before the state has arrived
    assert mavros.run(1, "LOITER") == [] and mavros.modes == []
    assert mavros.run(1, "GUIDED")


@pytest.mark.parametrize(("mode", "asked"), [("", ["LAND"]), ("BRAKE", ["BRAKE"]), ("none", [])])
def test_an_exit_stops_the_turn_and_asks_for_the_chosen_mode(mode, asked):
    mavros = flying(COPTER, "LOITER", "GUIDED", **{"mavros.hand_over_mode": mode})
    mavros.command[0] = 1.0
    mavros.run(0.1, "GUIDED")
    mavros.exit()
    assert (mavros.sent["attitude"][-1].body_rate.x, mavros.modes) == (0, asked)


@pytest.mark.parametrize(("mode", "status"), [("OFFBOARD", 4), ("AUTO.LAND", 5)])
def test_a_controller_that_starts_in_anothers_flight_or_a_failsafe_stays_out(mode, status):
    mavros = Mavros(PX4)
    assert mavros.run(3, mode, status=status) == [] and "take_control" in mavros.fault()
    mavros.services["~/take_control"]()
    assert mavros.run(1, mode, status=status) and mavros.modes == []
