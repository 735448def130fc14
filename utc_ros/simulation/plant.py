"""A simulated vehicle: actuators, dynamics, disturbances and sensors."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np
from transforms3d.euler import euler2quat

from ..control.geometry import Vec, flat, inverse, rotate, turned, unit, within
from ..control.state import State
from ..control.vehicle import build_model, build_vehicle
from ..core.model import Array, as_vector
from ..models.multirotor import FreeFlight
from ..models.rate_loop import YAW, RateLoopFlight, Reshaper
from ..settings.schema import Settings, Sim
from ..settings.values import SettingsError

#: A vehicle that touches down tilted settles with this time constant, and then stands level.
SETTLING_S, NEARLY_LEVEL = 0.05, 0.01


class Plant:
    """Steps at `rate_hz`. A multirotor has six degrees of freedom, and ground if `sim` says so."""

    def __init__(self, settings: Settings) -> None:
        self.settings, sim = settings, settings.sim
        self.vehicle = vehicle = build_vehicle(settings)
        if sim.state_rate_hz > settings.rate_hz:
            raise SettingsError("sim.state_rate_hz must not be above rate_hz")
        self._airframe = replace(
            settings.airframe,
            mass=settings.airframe.mass * sim.mass_scale,
            inertia=tuple(moment * sim.inertia_scale for moment in settings.airframe.inertia),
        )
        self._loop = None
        if vehicle.rotors:
            vehicle = replace(vehicle, model=FreeFlight(settings.dt, self._airframe))
        elif vehicle.sends_rates:
            autopilot = settings.autopilot
            trail_s = np.multiply(autopilot.rate_lag_s, sim.inertia_scale)
            model = RateLoopFlight(settings.dt, self._airframe, trail_s)
            lag_s, most = np.full(4, model.motor_lag_s), sim.max_spin * settings.dt
            u_step = np.array([most, most, most, math.inf])
            self._yaw_lead = sim.max_yaw_spin * trail_s[YAW]
            self._loop = model.as_pid(
                autopilot.rate_damping, autopilot.rate_integral, autopilot.max_acceleration
            )
            vehicle = replace(vehicle, model=model, lag_s=lag_s, u_step=u_step)
        else:
            vehicle = replace(vehicle, model=build_model(settings, sim.inertia_scale))
        self._predictor = vehicle.predictor(settings.backend)
        # A command this far from an actuator moves it at exactly its rate limit.
        self._reach = vehicle.u_step / (1 - self._predictor.decay[2])
        self._rate_limited = bool(np.isfinite(self._reach).any())
        self._skew = sim.lag_skew if vehicle.rotors and self._predictor.lagged else 0.0
        self.disturb(sim)
        self.reset()

    def reset(self) -> None:
        """Return to the initial state, and to the start of the noise."""
        sim, vehicle = self.settings.sim, self.vehicle
        x = as_vector("sim.initial_state", sim.initial_state, vehicle.measured)
        self._attitude: Vec = euler2quat(*sim.initial_attitude).tolist()
        if vehicle.multirotor:
            x = np.concatenate([x, self._attitude, np.zeros(3), sim.initial_position])
        self._state, self.steps = self._predictor.at_rest(x, vehicle.trim), 0
        #: The command that is in force until the first one comes.
        self.first_command = vehicle.u_min.clip(min=0) if self._stand() else vehicle.trim
        self._state[self._predictor.n :] = self.first_command[
            : self._predictor.size - self._predictor.n
        ]
        self.actuators = self.first_command.copy()
        self._in_transit = deque([self.first_command] * self.settings.delay_steps)
        self._reshaper = Reshaper()
        self._random = np.random.default_rng(sim.seed)
        self._samples = -1
        self._measured = self.truth()

    def disturb(self, sim: Sim) -> None:
        """Take over the torque, force and stuck actuators of `sim`."""
        push = np.zeros(self._predictor.n)
        size = self.vehicle.measured
        push[:size] = as_vector("sim.torque", sim.torque, size)
        if self.vehicle.rotors:
            push[:3] /= self._airframe.inertia
        if self.vehicle.multirotor:
            push[7:10] = np.divide(sim.force, self._airframe.mass)
        self._jammed = self.vehicle.limits("sim.stuck", sim.stuck)
        self._push, self._disturb_at = push, sim.disturb_at_s

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self.steps / self.settings.rate_hz

    def step(self, command: Array) -> None:
        """Move one sample ahead. The command reaches the actuators after the delay."""
        disturbed, predictor = self.time >= self._disturb_at, self._predictor
        predictor.disturbance[:] = self._push if disturbed else 0
        low, high = self._jammed if disturbed else (self.vehicle.u_min, self.vehicle.u_max)
        self._in_transit.append(command)
        before = self._state[:3].copy()
        u = np.minimum(np.maximum(self._in_transit.popleft(), low), high)
        if self._loop:
            u = self._reshaper.convert(u, self._loop, to_pid=False)[0]
            u[YAW] = before[YAW] + within(u[YAW] - before[YAW], self._yaw_lead)  # or it saturates
        if self._rate_limited:
            u = np.minimum(
                np.maximum(u, self.actuators - self._reach), self.actuators + self._reach
            )
        if self._skew:  # a command that is this much further off closes the gap at the other pace
            gap = u - self.actuators
            u = self.actuators + gap / (1 - self._skew * np.sign(gap))
        predictor.advance(self._state, u)
        self.actuators = self._state[predictor.n :].copy() if predictor.lagged else u
        self.steps += 1
        if not math.hypot(*self._state.tolist()) < 1e12:
            raise OverflowError(f"the simulation diverged after {self.time:.2f} s")
        if self.vehicle.multirotor:
            self._state[3:7] /= math.hypot(*self._state[3:7].tolist())
            self._stand()
        elif self.vehicle.body_rates:
            mean = ((before + self._state[:3]) / 2).tolist()
            self._attitude = unit(turned(self._attitude, mean, self.settings.dt))

    def _stand(self) -> bool:
        """Stop a multirotor that has met the ground, and level it; return whether it has."""
        x = self._state
        if not (self.vehicle.multirotor and self.settings.sim.ground and x[12] <= 0):
            return False
        self._reshaper = Reshaper()  # an autopilot holds its integrals at zero on the ground
        x[7:10], x[12], attitude = 0.0, 0.0, x[3:7].tolist()
        upward = rotate(inverse(attitude), (0.0, 0.0, 1.0))
        if upward[2] < math.cos(NEARLY_LEVEL) and self.steps:  # as a gyro would show it
            x[:3] = np.array([-upward[1], upward[0], 0.0]) / SETTLING_S
        else:
            x[:3], x[3:7] = 0.0, flat(attitude)
        return True

    def truth(self) -> State:
        """Return the exact state."""
        x = self._state.tolist()
        if self.vehicle.multirotor:
            return State(self.time, x[:3], x[3:7], x[10:13], x[7:10])
        attitude = self._attitude if self.vehicle.body_rates else None
        return State(self.time, x[: self.vehicle.measured], attitude)

    def measure(self) -> State:
        """Return the latest noisy sample: the same object until the sensors take another."""
        sim = self.settings.sim
        sample = math.floor(self.time * (sim.state_rate_hz or self.settings.rate_hz) + 1e-6)
        if sample != self._samples:
            self._samples, true = sample, self.truth()
            noise = self._random.standard_normal(9 + len(true.x)).tolist()
            self._measured = State(
                true.time,
                _noisy(true.x, noise[9:], sim.noise),
                true.attitude and turned(true.attitude, noise[:3], sim.attitude_noise),
                true.position and _noisy(true.position, noise[3:6], sim.position_noise),
                true.velocity and _noisy(true.velocity, noise[6:9], sim.velocity_noise),
            )
        return self._measured


def _noisy(values: Vec, noise: Vec, deviation: float) -> Vec:
    return [value + deviation * draw for value, draw in zip(values, noise, strict=True)]
