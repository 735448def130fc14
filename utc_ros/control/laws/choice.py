"""Chooses the law for an order, and has the rate UTC reach the outputs that this law asks for."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.equations import StepError
from ...core.model import Array
from ...core.plan import PlanningUTC
from ...core.predictor import Predictor
from ...models.multirotor import GRAVITY
from ...models.rate_loop import THRUST, YAW, Reshaper
from ...settings.schema import Settings
from ..faults import Fault
from ..geometry import Vec, turned, up, within
from ..signals import ON_GROUND, Box, Command, Estimate, Law, Miswiring, Order, Outputs, Stage
from ..tracks import AttitudePoint, Track, comfortable_acceleration
from ..vehicle import Vehicle
from .attitude import attitude_rates
from .cascade import cascade
from .governor import LEAST_SPARE
from .planner import Planner, PlanningError
from .probe import Probe
from .tuning import Tuning
from .walls import NO_WALLS, Walls

#: An upset begins this far beyond `max_tilt`, or at a right angle, and ends this much lower.
UPSET = 0.3
#: Turns are taken back with this time constant, in seconds.
UNDOING_S = 0.1
#: At a wall each axis brakes with this share of what one could, so that a corner takes no more.
WALL_BRAKING = 0.7


def choose(order: Order, attitude: Vec, rates: Vec, settings: Settings, last: Law) -> Law:
    """Return the law for an order, given the attitude and rates at which the command will act."""
    if order.track is None:
        return Law.NONE
    if order.mode != "position":
        return Law.RATE if order.mode == "rate" else Law.ATTITUDE
    if not settings.plans or order.stage is Stage.LANDING:  # the cascade rocks the body less
        return Law.CASCADE
    # Upside down no way round is downhill, and no first plan is found for a body that spins fast.
    steepest = max(math.pi / 2, settings.position.max_tilt + UPSET)
    if last is not Law.PLANNER:
        steepest -= UPSET
        if math.hypot(rates[0], rates[1]) > min(settings.attitude.max_rate[:2]):
            return Law.CASCADE
    return Law.CASCADE if up(attitude)[2] < math.cos(steepest) else Law.PLANNER


class Laws:
    """Holds the tuning in force, which is the cascade's once planning has failed."""

    planner: Planner | None
    _law: Law

    def __init__(self, vehicle: Vehicle, predictor: Predictor, tuning: Tuning) -> None:
        self._vehicle, self._predictor, self._level = vehicle, predictor, vehicle.level
        self.faults: dict[Fault, str] = {}
        self._stopped: tuple[int, ...] = ()
        self._use(tuning, vehicle.trim)
        self._probe = Probe(vehicle) if vehicle.weight else None
        self._is_running = self._blends = False
        self._reshaper = Reshaper()
        self._blend: tuple[float, Array] | None = None

    def retune(self, tuning: Tuning, last: Array) -> None:
        """Go on from the command `last` on another tuning."""
        old, self.faults = self.tuning.settings, {}
        if tuning is not self.tuning:
            self._use(tuning, last)
        # A stuck actuator cannot wait for a fade.
        self._blends |= (
            self._is_running and replace(tuning.settings, actuators=old.actuators) != old
        )

    def recalibrate(self, tuning: Tuning, last: Array) -> None:
        """Go on with the same plan, and with no fade, which would hold on to an old command."""
        planner, law, self.faults = self.planner, self._law, {}
        self._use(tuning, last)
        if self.planner and planner and law is Law.PLANNER:
            self.planner.go_on_from(planner)
            self._law = law

    def resume(self, command: Array) -> Array:
        """Fade in from `command`, and return it within the limits."""
        self._use(self.tuning, command)
        self._blends, self._reshaper = True, Reshaper()
        return self.tuning.utc.u

    def command(self, order: Order, estimate: Estimate, last: Array) -> Command:
        """Return this tick's command. `last` is the one before it."""
        if estimate.stopped != self._stopped:
            self._stopped = estimate.stopped
            self._use(self.tuning, last)
            last = self.tuning.utc.u
        if estimate.jumped:
            self._law, self._blends = Law.NONE, True
        self._is_running = True
        try:
            outputs = self._outputs(order, estimate, last)
        except PlanningError as error:
            assert self.tuning.fallback
            self._use(self.tuning.fallback, last)
            self.faults = {Fault.PLANNING: f"the cascade has taken over: {error}"}
            outputs = self._outputs(order, estimate, last)
        if self._law is Law.NONE:
            self.tuning.utc.reset(self._vehicle.evenly(order.thrust or 0.0))
            u, self._blends, self._blend = self.tuning.utc.u, False, None
            self._reshaper = Reshaper()
        else:
            aim = self._blended(estimate, outputs, last) if self._blends or self._blend else outputs
            try:
                u = self.tuning.utc.step(estimate.predicted, np.array(aim, dtype=float))
            except ValueError:
                if np.isfinite(estimate.predicted).all():
                    raise
                raise StepError("the model's prediction is not finite") from None
            if self._passes_yaw and self._law is not Law.RATE:
                u[YAW] = within(np.ravel(aim)[YAW], self._limits[1][YAW])
            if self._probe and estimate.probe_s is not None:
                tones = self._probe.at(estimate.probe_s, self.tuning.settings.estimate.gyro_noise)
                u = np.clip(u + tones, *self._limits)
        if estimate.miswiring and order.stage is not Stage.IDLE:
            u = self._spared(u, estimate.miswiring)
        return Command(u, self._sent(u, order, estimate.thrust_scale), outputs, self._law)

    def _use(self, tuning: Tuning, last: Array) -> None:
        vehicle, self.tuning, self._law = self._vehicle, tuning, Law.NONE
        low, high = vehicle.limits("actuators.stuck", tuning.settings.actuators.stuck)
        for rotor in self._stopped:
            low[rotor] = high[rotor] = vehicle.u_min[rotor]
        self._predictor.take_constants(tuning.constants)
        tuning.utc.set_limits(low, high)
        self._limits = low, high
        # The horizon suits roll and pitch. To reach a yaw rate within it takes so much lead that,
        # behind a limit on acceleration, it would swing for ever. The planner has its own way.
        is_limited = tuning.settings.autopilot.max_acceleration[YAW] < math.inf
        self._passes_yaw = vehicle.sends_rates and is_limited and not tuning.settings.plans
        tuning.utc.reset(last)
        self.planner = Planner(self._predictor, vehicle, tuning) if tuning.settings.plans else None

    def _outputs(self, order: Order, estimate: Estimate, last: Array) -> Outputs:
        tuning, state, (_, thrust, mode, track, box) = self.tuning, estimate.state, order
        settings, time, rates = tuning.settings, estimate.time, estimate.predicted[:3].tolist()
        lookahead = settings.lookahead_s
        when = time + lookahead if settings.preview else time
        attitude: Vec = ()
        if estimate.ahead:
            attitude = turned(estimate.ahead[0], rates, settings.horizon * settings.dt)
        elif mode != "rate" and state.attitude:
            attitude = turned(state.attitude, rates, time - state.time + lookahead)
        before, self._law = self._law, choose(order, attitude, rates, settings, self._law)
        lift = () if thrust is None else (thrust,)
        if track is None:
            return 0.0, 0.0, 0.0, *lift
        if self._law is Law.RATE:
            return self._rates(track, when, lift)
        walls = self._walls(box, estimate) if box else NO_WALLS
        if self._law is Law.PLANNER:
            assert self.planner
            return self.planner.outputs(
                estimate, last, track, walls, attitude, when, before is not Law.PLANNER
            )
        if self._law is Law.CASCADE:
            assert estimate.ahead
            wanted, rates, thrust = cascade(
                estimate.ahead[1], time + lookahead, attitude, track, walls, when, settings
            )
            lift = (thrust,)
        else:
            wanted, rates = AttitudePoint.of(track.at(when))
        rates = attitude_rates(attitude, wanted, rates, settings.attitude, tuning.authority)
        if self.planner:
            rates = self.planner.soften(rates, estimate.predicted, last)
        return *rates, *lift

    def _spared(self, u: Array, wrong: Miswiring) -> Array:
        """Leave a wrong yaw alone. Have an autopilot undo the roll and pitch it was sent."""
        efforts = self._vehicle.efforts(u)
        if not wrong.tilts:
            efforts[wrong.axis] = 0.0
        elif self._level.righting_thrust:
            efforts[:2] = np.divide(wrong.asked[:2], -UNDOING_S)
        return np.clip(self._vehicle.command_for(efforts), *self._limits)

    def _walls(self, box: Box, estimate: Estimate) -> Walls:
        full = self._vehicle.thrust(self._limits[1].tolist()) / self.tuning.settings.airframe.mass
        spare = full / max(estimate.thrust_scale, 1) - GRAVITY
        most = min(comfortable_acceleration(self.tuning.settings), max(spare, LEAST_SPARE))
        return Walls(tuple(map(float, box.low)), tuple(map(float, box.high)), WALL_BRAKING * most)

    def _rates(self, track: Track, when: float, lift: Vec) -> Outputs:
        utc, settings, held = self.tuning.utc, self.tuning.settings, self.tuning.held
        if settings.preview and isinstance(utc, PlanningUTC):
            earlier = ((settings.horizon - at) * settings.dt for at in utc.plan.times)
            return [(*track.at(when - before), *lift) for before in earlier]
        rates = track.at(when)
        # Aim where the right input would lead if it were held, as the UTC assumes.
        previews = settings.preview and self._vehicle.body_rates
        if previews and (bends := track.curvature(when - held.earlier_s)):
            rates = [rate - held.missed * bend for rate, bend in zip(rates, bends, strict=True)]
        return *rates, *lift

    def _blended(self, estimate: Estimate, outputs: Outputs, last: Array) -> Outputs:
        """Shift the outputs to where the last command already leads, then fade the shift out."""
        settings, time = self.tuning.settings, estimate.time
        if self._blends or not self._blend:
            ahead = estimate.predicted.copy()
            for _ in range(settings.horizon):
                self._predictor.advance(ahead, last)
            self._blend, self._blends = (time, self._predictor.output(ahead, last) - outputs), False
        start, shift = self._blend
        if time - start >= settings.blend_s:
            self._blend = None
            return outputs
        fade = (1 + math.cos(math.pi * (time - start) / settings.blend_s)) / 2
        return (outputs + fade * shift).tolist()

    def _sent(self, u: Array, order: Order, scale: float) -> Array:
        """Return what to ask of the autopilot for `u`, and keep `u` to what that can do."""
        sent, vehicle = u.copy(), self._vehicle
        if loop := self.tuning.vehicle.loop:
            u[:], sent = self._reshaper.convert(u, loop, to_pid=True)
            sent = np.minimum(np.maximum(sent, vehicle.u_min), vehicle.u_max)
            steers = self.tuning.settings.mode == "position" and order.stage not in ON_GROUND
            least = steers * self._level.least_thrust * vehicle.trim[THRUST]
            sent[THRUST] = min(max(u[THRUST], least) * scale, vehicle.u_max[THRUST])
            u[THRUST] = sent[THRUST] / scale
        return sent
