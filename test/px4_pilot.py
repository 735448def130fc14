"""Steers a controller that flies a running PX4, and measures the flight by PX4's estimate."""

import math
import time

import numpy as np
from px4_msgs.msg import VehicleOdometry, VehicleStatus
from rig import BEST_EFFORT
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory

from utc_ros import Settings, Trajectory
from utc_ros.adapters.px4.convert import from_odometry, topic_name
from utc_ros.adapters.references import to_trajectory

ARMED = 2
SERVICES = {"offboard": "offboard", "flight_mode": "select"}
#: The eight's peak speed in m/s, and the time in which it gathers and loses that.
SPEED, EASE_S = 2.0, 3.0


def eight(times, laps, half_length):
    """Return the offsets, and the duration, of an eight half as wide as it is long."""
    rate = SPEED / (math.sqrt(2) * half_length)
    duration = laps * math.tau / rate + EASE_S

    def eased(t):
        s = np.clip(t / EASE_S, 0, 1)
        return EASE_S * s**4 * (2.5 - 3 * s + s * s) + np.maximum(t - EASE_S, 0)

    phase = rate * (eased(times) - eased(times - duration + EASE_S))
    return half_length * np.c_[np.sin(phase), np.sin(2 * phase) / 2, 0 * phase], duration


def rms(rows):
    return float(np.sqrt(np.mean(np.sum(np.square(rows), axis=1))))


class Pilot:
    def __init__(self, rig, level, way, config="sih_quad"):
        self.rig, self.way, self.config, self.states = rig, way, config, []
        self.parameters = "px4.prefix:=/fmu", f"command_level:={level}", f"px4.control:={way}"
        kind = VehicleOdometry
        rig.node.create_subscription(
            kind, self._topic("vehicle_odometry", kind), self._on_odometry, BEST_EFFORT
        )
        kind = VehicleStatus
        self.statuses = rig.collect(kind, self._topic("vehicle_status", kind), BEST_EFFORT)
        # A message that is sent as its publisher is made is lost, so make that early.
        rig.publisher("reference/trajectory", MultiDOFJointTrajectory)
        self.start_controller()

    def start_controller(self):
        rig, heard = self.rig, len(self.rig.statuses())
        self.controller = rig.start("utc_controller", *self.parameters, config=self.config)
        self.wait(
            lambda: len(rig.statuses()) > heard + 1 and self.says("phase", "standing by"), 180
        )

    def says(self, key, value):
        return self.rig.details().get(key) == value

    def wait(self, condition, limit_s=30):
        self.rig.wait(condition, lambda: self.rig.spin(0.1), limit_s)

    def call(self, service):
        return self.rig.call(Trigger, f"utc_controller/{service}").success

    @property
    def status(self):
        return self.statuses[-1]

    def take_control(self):
        """Arm if need be. PX4 refuses until its estimator has aligned."""
        end = time.monotonic() + 90
        while not (self.says("phase", "active") and self.status.arming_state == ARMED):
            assert time.monotonic() < end, self.rig.details()
            if self.statuses and self.call(SERVICES[self.way]):
                self.rig.spin(1.0)
                if self.status.arming_state != ARMED and self.status.pre_flight_checks_pass:
                    self.call("arm")
            self.rig.spin(0.6)

    def follow(self, times, positions):
        """Send a path that starts shortly; return its start."""
        start, count = time.time() + 0.1, len(times)
        velocity = np.gradient(positions, times, axis=0)
        acceleration = np.gradient(velocity, times, axis=0)
        facing = np.tile([math.sqrt(0.5), 0, 0, math.sqrt(0.5)], (count, 1))  # north, as SIH starts
        path = Trajectory(times, None, facing, positions, velocity, acceleration)
        self.rig.publish("reference/trajectory", to_trajectory(path, start))
        return start

    def hover(self, place, seconds):
        """Return the RMS position error and body rate."""
        start = self.follow(np.array([0.0, seconds + 1]), np.array([place, place]))
        _, positions, rates = self._watch(start, start + seconds)
        return rms(positions - place), rms(rates)

    def start_eight(self, centre, laps, half_length=2.0):
        times = np.arange(0, eight(np.zeros(1), laps, half_length)[1] + 1, 0.05)
        return self.follow(times, centre + eight(times, laps, half_length)[0])

    def fly_eight(self, centre, laps=2, half_length=2.0):
        """Return the RMS position error."""
        start = self.start_eight(centre, laps, half_length)
        duration = eight(np.zeros(1), laps, half_length)[1]
        times, positions, _ = self._watch(start, start + duration)
        return rms(positions - centre - eight(times - start, laps, half_length)[0])

    def worst_tilt_deg(self, since):
        q = np.array([state.attitude for arrival, state in self.states if arrival > since])
        return math.degrees(2 * np.arcsin(np.hypot(q[:, 1], q[:, 2]).max()))

    @property
    def position(self):
        return np.array(self.states[-1][1].position)

    def _watch(self, start, end):
        self.rig.spin(end - time.time())
        times, states = zip(*(row for row in self.states if row[0] > start), strict=True)
        positions = np.array([state.position for state in states])
        return np.array(times), positions, np.array([state.x for state in states])

    def _on_odometry(self, message):
        # A simulated PX4 runs slow, so its stamps fall behind until its time sync resets.
        self.states.append((time.time(), from_odometry(message)))

    @staticmethod
    def _topic(name, kind):
        return "/" + topic_name(Settings().px4, name, kind)
