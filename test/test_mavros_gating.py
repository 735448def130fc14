"""What the MAVROS sink sends and when, with plain objects in place of mavros_msgs."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from sink_bench import ARDUCOPTER, Mavros

from utc_ros import SettingsError, load_settings
from utc_ros.adapters import choose
from utc_ros.adapters.base import wxyz
from utc_ros.adapters.mavros.streams import Streams
from utc_ros.control.vehicle import build_vehicle

PX4 = {"thrust_scaling": 1.0, "COM_OF_LOSS_T": 1.0, "COM_OBL_RC_ACT": 5, "COM_RC_OVERRIDE": 3}
PX4 |= {"MPC_THR_HOVER": 0.5, "THR_MDL_FAC": 0.0}
COPTER = ARDUCOPTER | {"GUID_OPTIONS": 8, "MOT_THST_HOVER": 0.5}
STACKS = [(PX4, "POSCTL", "OFFBOARD", "AUTO.LAND"), (COPTER, "LOITER", "GUIDED", "LAND")]
ROLLED = (math.cos(0.2), math.sin(0.2), 0.0, 0.0)


pytestmark = pytest.mark.usefixtures("plain_mavros")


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
    mavros.output[:3] = 0.1, 0.2, 0.3
    sent = mavros.run(0.1, ours)[-1]
    assert vars(sent.body_rate) == {"x": 0.1, "y": 0.2, "z": 0.3}
    assert (sent.type_mask, sent.thrust) == (128 if parameters is PX4 else 7, pytest.approx(0.5))
    for mode, more in ((manual, {}), (ours, {"armed": False}), (ours, {"connected": False})):
        assert not any(sent.body_rate.z for sent in mavros.run(1, mode, **more))
    assert mavros.modes == []


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        (COPTER | {"GUID_OPTIONS": 4}, "climb rate; set GUID_OPTIONS to 13"),
        (PX4 | {"thrust_scaling": 0.0}, "drop thrust"),
        ({"thrust_scaling": 1.0}, "neither PX4's"),
    ],
)
def test_control_does_not_start_where_thrust_would_be_misread(parameters, cause):
    mavros = Mavros(parameters)
    waited_s = 5 if "GUID_OPTIONS" in parameters or "COM_OF_LOSS_T" in parameters else 33
    assert mavros.run(waited_s, "LOITER") == [] and cause in mavros.fault()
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
    assert mavros.run(2, "POSCTL", landed=0) == [] and "extended_state" in mavros.fault()


@pytest.mark.parametrize(("parameters", "manual", "ours", "_"), STACKS)
def test_control_needs_the_landed_state_to_start_but_not_to_go_on(parameters, manual, ours, _):
    mavros = Mavros(parameters)
    assert mavros.run(5, ours, armed=False, landed=0) == [] and "extended_state" in mavros.fault()
    assert mavros.run(1, ours, landed=0) == [] and mavros.modes == []
    assert len(flying(parameters, manual, ours).run(1, ours, landed=0)) == 100


@pytest.mark.parametrize("cause", ["estimator", "silence"])
def test_no_turn_is_left_in_force_when_a_healthy_controller_is_shut_out(cause):
    mavros = flying(PX4, "POSCTL", "OFFBOARD", mode="position")
    mavros.output[0] = 1.0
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
    mavros = flying(parameters, manual, ours, mode="position")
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
    mavros.output[0] = 1.0
    mavros.run(0.1, "GUIDED")
    mavros.exit()
    assert (mavros.sent["attitude"][-1].body_rate.x, mavros.modes) == (0, asked)


@pytest.mark.parametrize(("mode", "status"), [("OFFBOARD", 4), ("AUTO.LAND", 5)])
def test_a_controller_that_starts_in_anothers_flight_or_a_failsafe_stays_out(mode, status):
    mavros = Mavros(PX4)
    assert mavros.run(3, mode, status=status) == [] and "~/offboard" in mavros.fault()
    mavros.services["~/take_control"]()
    assert mavros.run(1, mode, status=status) and mavros.modes == []


@pytest.mark.parametrize("unset", [math.nan, None])
def test_a_mavros_that_has_not_loaded_its_thrust_scaling_is_given_one(unset):
    mavros = Mavros(COPTER | {"thrust_scaling": unset})
    mavros.run(5, "LOITER")
    assert mavros.run(0.1, "GUIDED") and not mavros.supervisor.faults.counts


def test_the_wait_for_the_autopilots_parameters_is_no_fault_and_a_new_pull_ends_no_flight():
    mavros = Mavros({"thrust_scaling": 1.0})
    mavros.run(12, "LOITER")
    assert "param plugin" in mavros.sink.awaited and not mavros.fault()
    mavros.parameters |= COPTER
    mavros.run(3, "LOITER")
    mavros.run(1, "GUIDED")
    mavros.parameters = {"thrust_scaling": 1.0}
    assert len(mavros.run(5, "GUIDED")) == 500 and mavros.modes == []


@pytest.mark.parametrize(
    ("parameters", "stated", "throttle", "exponent", "yaw_limit"),
    [
        (COPTER | {"MOT_THST_HOVER": 0.3, "ATC_ACCEL_Y_MAX": 9000}, {}, 0.3, 1, 1.57),
        (COPTER | {"MOT_THST_HOVER": 0.3, "ATC_ACC_Y_MAX": 90}, {}, 0.3, 1, 1.57),
        (COPTER | {"MOT_THST_HOVER": 0.3}, {"autopilot.hover_throttle": 0.5}, 0.5, 1, 4.71),
        (PX4 | {"MPC_THR_HOVER": 0.6, "THR_MDL_FAC": 0.0}, {}, 0.6, 1.5, math.inf),
    ],
)
def test_what_the_autopilot_knows_is_used_unless_it_is_stated(
    parameters, stated, throttle, exponent, yaw_limit
):
    mavros = flying(parameters, "LOITER", "GUIDED", **stated)
    mavros.parameters |= {"MOT_THST_HOVER": 0.8, "MPC_THR_HOVER": 0.8}  # never in flight
    assert mavros.run(3, "GUIDED")[-1].thrust == pytest.approx(throttle)
    autopilot = mavros.supervisor.controller.settings.autopilot
    assert (autopilot.thrust_exponent, autopilot.max_acceleration[2]) == (exponent, yaw_limit)


def test_arducopters_target_has_its_own_heading_under_another_state_source():
    mavros = Mavros(COPTER, state_source="odom")
    assert mavros.run(5, "LOITER") == [] and "mavros/imu/data" in mavros.fault()
    mavros.hear("data", orientation=Message(w=0.0, x=0.0, y=0.0, z=1.0))
    mavros.run(0.2, "LOITER")
    sent = mavros.run(3, "GUIDED")  # in which that topic stays silent
    assert np.array([wxyz(each.orientation)[3] for each in sent]) == pytest.approx(1)
    assert mavros.modes == ["LAND"]


def test_arducopters_target_stays_near_a_vehicle_that_cannot_turn():
    mavros = flying(COPTER, "LOITER", "GUIDED")
    mavros.output[2] = 1.0
    turns = [2 * math.asin(sent.orientation.z) for sent in mavros.run(4, "GUIDED")]
    assert turns == sorted(turns, key=lambda x: round(x, 6)) and 0.9 < turns[-1] < 1


@pytest.mark.parametrize(("parameters", "manual", "ours", "_"), STACKS)
def test_the_services_ask_once_for_the_mode_and_for_arming(parameters, manual, ours, _):
    mavros = Mavros(parameters)

    def autopilot():
        mavros.run(0.1, [manual, *mavros.modes][-1], armed=bool(mavros.commands), landed=1)

    assert mavros.ask("~/offboard", autopilot) == f"in {ours}"
    assert mavros.ask("~/arm", autopilot) == "armed"
    assert (mavros.modes, mavros.commands) == ([ours], [(400, 1)])


@pytest.mark.parametrize(
    ("parameters", "subject", "advice"),
    [
        (COPTER | {"GUID_TIMEOUT": 0.5}, "GUID_TIMEOUT", "mavros.resume_within_s"),
        (COPTER | {"GUID_OPTIONS": 0}, "autopilot", "set GUID_OPTIONS to 9"),
        (PX4 | {"COM_RC_OVERRIDE": 1}, "COM_RC_OVERRIDE", "set it to 3"),
        (PX4 | {"MAN_OVERRIDE_SPD": -1.0}, "MAN_OVERRIDE_SPD", "set it to 1"),
    ],
)
def test_a_check_names_the_parameter_to_change(parameters, subject, advice):
    mavros = Mavros(parameters)
    mavros.run(1, "LOITER")
    (failed,) = (finding for finding in mavros.sink.findings() if finding.is_ok is False)
    assert failed.subject == subject and advice in failed.text


def test_a_check_before_anyone_has_asked_for_the_landed_state_says_who_would():
    mavros = Mavros(COPTER)
    mavros.run(1, "LOITER", landed=0)
    assert "utc_controller must run" in next(mavros.sink.findings()).text


def test_streams_are_asked_for_at_first_again_after_a_reset_and_seldom_if_that_is_no_use():
    mavros, rates = Mavros(PX4), {0: 1.0}
    topics = {31: "mavros/imu/data", 32: "mavros/local_position/odom", 0: "mavros/state"}
    heard = dict.fromkeys(topics.values(), 0)
    streams = Streams(mavros, heard)

    def run(seconds):
        """Return the messages that were asked for. PX4 keeps the rate of its heartbeat."""
        mavros.commands.clear()
        for _ in range(round(seconds / 0.1)):
            mavros.now += 0.1
            rates.update({m: 1e6 / period for _, m, period in mavros.commands if m})
            for message, hz in rates.items():
                heard[topics[message]] += hz / 10
            streams.housekeeping(mavros.now)
        return [message for _, message, _ in mavros.commands]

    assert run(1) == [31, 32, 0] and (rates[31], rates[32]) == (100, 50)
    assert run(60) in ([0] * 9, [0] * 10)
    rates[32] = 2
    assert 32 in run(0.5)


def test_a_landed_flag_that_comes_late_takes_no_control_away():
    mavros = flying(COPTER, "LOITER", "GUIDED")
    mavros.output[0] = 1.0
    assert mavros.run(0.5, "GUIDED", landed=1)[-1].orientation.x > 0.25


def test_a_pilot_who_takes_over_just_after_we_gave_up_is_not_sent_to_land():
    mavros = flying(COPTER, "LOITER", "GUIDED")
    mavros.supervisor.pause()
    mavros.sink.after_tick(mavros.supervisor)
    mavros.run(1, "LOITER")
    assert mavros.modes == []


def test_a_service_does_not_ask_again_once_the_pilot_has_undone_its_request():
    mavros = Mavros(COPTER)

    def autopilot():
        if mavros.modes:
            mavros.run(0.01, "GUIDED")
        mavros.run(0.1, "LOITER")

    mavros.ask("~/offboard", autopilot)
    assert mavros.modes == ["GUIDED"]


def test_control_waits_for_a_slow_fetch_but_not_for_a_parameter_that_a_release_lacks():
    mavros = Mavros({"thrust_scaling": 1.0, "COM_OF_LOSS_T": 1.0, "COM_OBL_RC_ACT": 5})
    assert mavros.run(3, "POSCTL") == []
    assert mavros.run(6, "POSCTL")
