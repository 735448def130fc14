"""Flies a PX4 SIH quadcopter that is already running. Opt-in: it arms whatever it finds.

UTC_PX4_DOMAIN=<PX4's ROS_DOMAIN_ID> python -m pytest -s test/test_px4_flight.py

PX4's `px4-param` must be on the PATH. docs/results.md has the results.
"""

import os
import signal
import subprocess
import time

import numpy as np
import pytest

if "UTC_PX4_DOMAIN" not in os.environ:
    pytest.skip("set UTC_PX4_DOMAIN to fly a running PX4 simulation", allow_module_level=True)

from px4_pilot import ARMED, Pilot

pytestmark = pytest.mark.timeout(600)
LEVELS = pytest.mark.parametrize("level", ["rates", "actuators"])
WAYS = pytest.mark.parametrize("way", ["offboard", "flight_mode"])
HOLD = 5


def set_px4(name, value):
    subprocess.run(["px4-param", "set", name, str(value)], check=True, capture_output=True)


def airborne(rig, level, way, height=4.0, config="sih_quad"):
    """Arm, idle, take off and climb; return the pilot and the place where it hovers."""
    set_px4("COM_OBL_RC_ACT", HOLD)
    pilot = Pilot(rig, level, way, config)
    pilot.take_control()
    pilot.wait(lambda: pilot.says("stage", "idle"))
    rig.spin(2.0)
    assert pilot.says("stage", "idle") and pilot.call("takeoff")
    pilot.wait(lambda: pilot.says("stage", "flying"))
    home = pilot.position + np.array([0, 0, height])
    pilot.hover(home, 4 + height / 2)
    return pilot, home


def land(pilot):
    assert pilot.call("land")
    pilot.wait(lambda: pilot.says("stage", "idle"), 60)
    idle = time.monotonic()
    pilot.wait(lambda: pilot.status.arming_state != ARMED, 15)
    return time.monotonic() - idle


@LEVELS
@WAYS
def test_it_takes_off_flies_an_eight_and_lands_and_px4_disarms(rig, level, way):
    pilot, home = airborne(rig, level, way)
    since = len(pilot.statuses)
    hover, eight = pilot.hover(home, 20)[0], pilot.fly_eight(home)
    print(f"\nRMS error: hover {hover:.3f} m, eight {eight:.3f} m")
    print(f"PX4 disarmed {land(pilot):.1f} s after the rotors went to idle")
    assert not any(status.failsafe for status in pilot.statuses[since:])
    assert eight <= 0.124


def test_the_first_flight_config_flies_with_no_constant_of_the_vehicle(rig):
    pilot, home = airborne(rig, "rates", "flight_mode", config="first_flight")
    hover, eight = pilot.hover(home, 20)[0], pilot.fly_eight(home)
    print(f"\nRMS error: hover {hover:.3f} m, eight {eight:.3f} m")
    throttle = float(rig.details()["hover throttle"])
    land(pilot)
    assert eight < 0.3 and throttle == pytest.approx(0.49, abs=0.03)


# PX4 gives a flight mode up after 0.7 to 1.1 s, so only a shorter stall is sure to resume there.
@pytest.mark.parametrize(("way", "stall_s"), [("offboard", 0.7), ("flight_mode", 0.5)])
def test_stalls_during_the_eight_resume_and_stay_upright(rig, way, stall_s):
    pilot, home = airborne(rig, "rates", way)
    start, since, tilts = pilot.start_eight(home, 7), len(pilot.statuses), []
    for stall in range(10):  # 5.3 s apart, they fall on all parts of a lap
        rig.spin(start + 4 + 5.3 * stall - time.time())
        began = time.time()
        pilot.controller.popen.send_signal(signal.SIGSTOP)
        rig.spin(stall_s)
        pilot.controller.popen.send_signal(signal.SIGCONT)
        rig.spin(3.5)
        tilts.append(pilot.worst_tilt_deg(began))
        assert pilot.says("phase", "active")
    print(f"\nworst tilts after stalls: {np.round(tilts)}")
    assert not any(status.failsafe for status in pilot.statuses[since:])
    land(pilot)
    assert max(tilts) < 45


@WAYS
def test_kills_during_the_eight_hand_over_upright(rig, way):
    (pilot, home), tilts = airborne(rig, "rates", way, height=8.0), []
    for kill in range(10):
        rig.spin(pilot.start_eight(home, 2) + 3 + 0.89 * kill - time.time())
        began = time.time()
        pilot.controller.stop(signal.SIGKILL)
        pilot.wait(lambda: pilot.status.failsafe, 5)
        rig.spin(2.5)
        tilts.append(pilot.worst_tilt_deg(began))
        pilot.start_controller()
        assert not pilot.says("phase", "active")
        pilot.take_control()
        pilot.hover(home, 4)
    print(f"\nworst tilts after kills: {np.round(tilts)}")
    land(pilot)
    assert max(tilts) < 45


@LEVELS
@WAYS
def test_losing_gps_ends_in_px4s_failsafe(rig, level, way):
    pilot, _ = airborne(rig, level, way)
    ours, began = pilot.status.nav_state, time.time()
    set_px4("SIM_GPS_USED", 0)
    try:
        pilot.wait(lambda: pilot.status.failsafe and pilot.status.nav_state != ours)
        print(f"\nfailsafe {time.time() - began:.1f} s after GPS was switched off")
        rig.spin(2.0)
        assert not pilot.says("phase", "active") and pilot.worst_tilt_deg(began) < 45
        pilot.wait(lambda: pilot.status.arming_state != ARMED, 90)
    finally:
        set_px4("SIM_GPS_USED", 10)
