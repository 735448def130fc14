"""The MAVROS sink, and what ArduCopter 4.6 was seen to do with it, on the MuJoCo plant."""

import math
from collections import deque

import numpy as np
from proving_ground.airframes import X500
from proving_ground.autopilot import Autopilot
from proving_ground.forces import TICK_S
from proving_ground.plant import LEG_LENGTH, Conditions, Ground, Plant
from proving_ground.sensors import ATTITUDE, MOCAP, RATES
from scipy.spatial.transform import Rotation
from sink_bench import ARDUCOPTER, Mavros

from utc_ros import Controller, load_settings
from utc_ros.adapters.base import wxyz, xyz
from utc_ros.control.geometry import flat, inverse, multiply, turned

TC_S, ANGLE_GAIN, LIMITS = 0.15, 4.5, np.radians([1100, 1100, 270])
BRAKING = np.minimum(LIMITS / 2, np.radians([720, 720, 120]))
PARAMETERS = ARDUCOPTER | {"MOT_THST_HOVER": 1 / X500.thrust_to_weight}


def angles(start, end):
    return Rotation.from_quat(np.roll(multiply(inverse(start), end), -1)).as_rotvec()


def approach(error, gain, braking):
    linear = braking / gain**2
    braked = np.sqrt(2 * braking * np.maximum(abs(error) - linear / 2, 0))
    return np.where(abs(error) < linear, gain * error, np.sign(error) * braked)


class ArduCopter(Mavros):
    """Its motors wait 2 s after arming, and only LAND finds a landing. `added_s` is on the link."""

    def __init__(self, added_s=0.0, seed=0, **changes):
        height = LEG_LENGTH * X500.arm
        start = Conditions(seed, (0, 0, height), rotors_running=False, wind=1.0, ground=Ground())
        self.plant = Plant(X500, MOCAP, start, 60)
        self.mode, self.armed_at, self.landed = "STABILIZE", None, True
        self._pid, self._added_s = Autopilot(self.plant, None), added_s
        self._pid._pid.gains[2] = 3.3  # its yaw trails by 0.3 s
        self._link, self._setpoint, self._heard, self._resting_s = deque(), None, 0.0, 0.0
        self._target, self._rates, self._sensed = (1.0, 0, 0, 0), np.zeros(3), None
        self.is_running = True
        super().__init__(PARAMETERS, **changes)

    def make_controller(self, _config, changes):
        changes |= {"command_sink": "mavros", "airframe.mass": X500.mass}
        return Controller(load_settings("first_flight", changes))

    def set_mode(self, mode):
        self.mode = mode

    def command(self, number, *_):
        if number == 400 and self.mode == "GUIDED":
            self.armed_at = self.now
        return True

    def fly(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.now += TICK_S
            if self.is_running:
                self._run_controller()
            self._run_firmware()

    def flown(self, seconds):
        """Return the last body rates, and the worst tilt among them in degrees."""
        rows = self.plant.states[self.plant.tick - round(seconds / TICK_S) : self.plant.tick]
        q = rows[:, ATTITUDE]
        return rows[:, RATES], math.degrees(2 * math.asin(np.hypot(q[:, 1], q[:, 2]).max()))

    def _run_controller(self):
        if (state := self.plant.sense()) is not self._sensed:
            self._sensed = state
            self.supervisor.accept_state(state)
        if self.plant.tick % 25 == 0:
            armed = self.armed_at is not None
            self.hear("state", connected=True, armed=armed, mode=self.mode, system_status=4)
            self.hear("extended_state", landed_state=1 if self.landed else 2)
            self.sink.housekeeping()
        self.step()
        self._link += [(self.now + self._added_s, sent) for sent in self.sent.pop("attitude", [])]

    def _run_firmware(self):
        while self._link and self._link[0][0] <= self.now:
            self._heard, self._setpoint = self._link.popleft()
        attitude = tuple(self.plant.states[self.plant.tick, ATTITUDE])
        runs = self.armed_at is not None and self.now > self.armed_at + 2
        throttle = self._setpoint.thrust if runs and self.mode == "GUIDED" and self._setpoint else 0
        self.landed &= not throttle
        if self.mode == "LAND" and self.plant.data.ncon:
            self._resting_s += TICK_S
            if self._resting_s > 1:
                self.landed, self.armed_at = True, None
        if self.landed or self.mode != "GUIDED":
            self._target, self._rates = attitude, np.zeros(3)
        else:
            wanted = self._shaped(attitude) - self._rates
            self._rates += np.clip(wanted, -LIMITS * TICK_S, LIMITS * TICK_S)
            self._target = turned(self._target, self._rates, TICK_S)
        rates = self._rates + approach(angles(attitude, self._target), ANGLE_GAIN, BRAKING)
        speed = math.sqrt(X500.min_speed**2 + throttle * (X500.max_speed**2 - X500.min_speed**2))
        signal = (speed - X500.min_speed) / (X500.max_speed - X500.min_speed)
        self._pid._pid.integral[2] = 0.0  # ArduCopter has next to none in yaw
        self.plant.step(self._pid.speeds([*rates, signal]))

    def _shaped(self, attitude):
        """The last message stays in force until GUID_TIMEOUT."""
        wanted = wxyz(self._setpoint.orientation)
        if self.now > self._heard + PARAMETERS["GUID_TIMEOUT"]:
            wanted = flat(attitude)
        elif self._setpoint.type_mask == 128:
            return np.array(xyz(self._setpoint.body_rate))
        return approach(angles(self._target, wanted), 1 / TC_S, LIMITS)
