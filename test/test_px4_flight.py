"""Flies a PX4 SIH quadcopter that is already running. Opt-in: it arms whatever it finds.

UTC_PX4_DOMAIN=<PX4's ROS_DOMAIN_ID> python -m pytest -s test/test_px4_flight.py
"""

import os
import signal
import time

import numpy as np
import pytest

if "UTC_PX4_DOMAIN" not in os.environ:
    pytest.skip("set UTC_PX4_DOMAIN to fly a running PX4 simulation", allow_module_level=True)

from geometry_msgs.msg import PoseStamped
from px4_msgs.msg import VehicleOdometry, VehicleStatus
from rig import BEST_EFFORT
from std_srvs.srv import Trigger

from utc_ros import Settings
from utc_ros.adapters.px4.convert import topic_name


class Flight:
    def __init__(self, rig):
        self.rig = rig
        self.states, self.statuses = (
            rig.collect(kind, "/" + topic_name(Settings().px4, name, kind), BEST_EFFORT)
            for kind, name in (
                (VehicleOdometry, "vehicle_odometry"),
                (VehicleStatus, "vehicle_status"),
            )
        )

    def positions(self, start=-1):
        return np.array([state.position for state in self.states[start:]])[:, [1, 0, 2]] * [
            1,
            1,
            -1,
        ]

    def in_control(self):
        status = self.statuses[-1]
        return status.arming_state == 2 and status.nav_state == 14 and not status.failsafe

    def hold(self, setpoint, seconds):
        """Stream a setpoint; return the errors by PX4's estimate."""
        pose, start, end = PoseStamped(), len(self.states), time.monotonic() + seconds
        pose.pose.position.x, pose.pose.position.y, pose.pose.position.z = map(float, setpoint)
        while time.monotonic() < end:
            self.rig.publish("reference/pose", pose)
            self.rig.spin(0.1)
        return self.positions(start) - setpoint


@pytest.mark.timeout(400)
def test_take_off_hover_square_and_hand_over_to_the_failsafe(rig):
    flight = Flight(rig)
    controller = rig.start("utc_controller", "px4.prefix:=/fmu", config="sih_quad")
    rig.wait(lambda: flight.statuses and rig.details().get("phase") == "standing by", limit_s=120)
    rig.wait(lambda: rig.call(Trigger, "utc_controller/offboard").success)
    while not flight.in_control():  # PX4 refuses to arm until its estimator has aligned
        home = flight.positions()[0] + [0, 0, 3]
        flight.hold(home, 0.3)
        if flight.statuses[-1].pre_flight_checks_pass:
            rig.call(Trigger, "utc_controller/offboard")
            rig.call(Trigger, "utc_controller/arm")
        flight.hold(home, 0.7)
    flight.hold(home, 8)

    hover = np.linalg.norm(flight.hold(home, 60), axis=1)
    print(f"hover: RMS {np.sqrt(np.mean(hover**2)):.3f} m, worst {hover.max():.3f} m")
    corners = [
        flight.hold(home + c, 5)[-100:] for c in ([2, 0, 0], [2, 2, 0], [0, 2, 0], [0, 0, 0])
    ]
    misses = np.linalg.norm(np.mean(corners, axis=1), axis=1)
    print(f"square: corners missed by {misses.round(3)} m")
    assert np.sqrt(np.mean(hover**2)) < 0.15 and misses.max() < 0.3
    assert all(s.nav_state == 14 and not s.failsafe for s in flight.statuses[-150:])

    killed = time.monotonic()
    controller.stop(signal.SIGKILL)
    rig.wait(
        lambda: flight.statuses[-1].failsafe and flight.statuses[-1].nav_state != 14, limit_s=10
    )
    print(f"failsafe {time.monotonic() - killed:.2f} s after the kill")

    rig.start("utc_controller", "px4.prefix:=/fmu", config="sih_quad")
    since = len(flight.statuses)
    rig.wait(lambda: flight.statuses[-1].arming_state != 2, limit_s=90)
    assert not any(s.arming_state == 2 and s.nav_state == 14 for s in flight.statuses[since:])
