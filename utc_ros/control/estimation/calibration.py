"""Measures the link and the vehicle in flight, and notices when they stop being as measured.

    not probed: tones are added, and all axes are fitted --the delay is known--> probed
    probed: roll, pitch and yaw are watched --another delay, or ringing--> not probed, and wider

The tuning follows the delay's interval, so to widen that is to back off.
"""

from __future__ import annotations

import math
from concurrent.futures import Future
from functools import partial

from ...core.model import Array
from ...settings.schema import Settings
from ...settings.values import is_stated
from ..faults import Fault
from ..geometry import Vec, up
from ..measured import AXES, Measured, Quality, Value
from ..signals import Worker
from ..state import State
from ..vehicle import Vehicle
from .findings import changes_since, contradictions, too_slow
from .history import Excerpt, History
from .response import STEP_S, Response, fit_response

#: A probe lasts from the first to the second of these seconds, until the delay is this well known.
SHORTEST_PROBE_S, LONGEST_PROBE_S, KNOWN_S = 1.0, 2.0, 0.008
#: The fewest seconds that are fitted, those that are watched between probes, and how often.
LEAST_S, WATCH_S, PERIOD_S = 0.3, 0.5, 0.1
#: The share of roll's or pitch's motion that a fit must explain: to count at the end of the
#: longest probe, to count early on, and to end a probe or overrule one.
SOME, MOST, CLEAR = 0.5, 0.7, 0.8
#: The priors of a fit are wider than what is stated. These are their shares for a motor's lag and
#: gain, and for a rate loop's, whose gain is one by design; and the least for the delay, in s.
MOTORS, RATE_LOOP, LEAST_PRIOR_S = (0.4, 0.3), (3.0, 0.1), 0.016
#: An early fit's interval is widened by this factor. It is taken if its delay has moved by this
#: share of its width, or if its width is this share of the last.
EARLY_WIDENING, NEWS = 1.5, 0.6
#: While watching: the least motion, in rad/s, from which a delay is believed; by what share of a
#: sure delay's width it must leave its interval; and the share by which the gain may differ.
LEAST_MOTION, CHANGE, GAIN_SHARE = 0.2, 0.5, 0.2
#: An axis rings if it moves by this many rad/s in the band for this many seconds. Tumbles and
#: tight turns are slower or briefer.
RINGING, RINGING_S = (1.5, 1.5, 0.4), 2.0
#: No probe runs beyond this tilt's cosine, or above this body rate in rad/s; nor for these seconds
#: after that, in which the motors still swing between their limits.
UPRIGHT, SPINNING, PULLING_OUT_S = 0.6, 4.0, 0.3
#: Beyond this share of full yaw rate or thrust, an autopilot has little room to tilt, and its rate
#: loop seems slower than it is. Nothing is watched then, and a probe starts again.
FLAT_OUT = 0.9
#: A probe is put off in those ways for at most this long, and only below this delay; in seconds.
PUT_OFF_S, PATIENT_DELAY_S = 3.0, 0.2
#: The estimate's quality is a mean over this many seconds. It is taken once its rate or a noise is
#: off by these factors; and a noise never below what is stated, as slow errors do not show.
QUALITY_S, RATE_OFF, NOISE_OFF = 8.0, 1.25, 1.8
#: A velocity's noise that has been found to differ is then followed to within this factor.
NOISE_FOLLOWED = 1.2
#: On a state that is slower than this, in Hz, the probe's tones would pass for the gyro's noise.
QUICK_STATE_HZ = 70
#: A fit takes this many states at least.
FEWEST_STATES = 8


class Calibration:
    """Call `observe` with each new state, and `record` each tick.

    `known` is what is stated, or what an earlier flight has measured.
    """

    def __init__(self, vehicle: Vehicle, given: Settings, known: Measured, worker: Worker) -> None:
        self._vehicle, self._worker, self.measured = vehicle, worker, known
        self._stated = Measured.stated(vehicle.settings, vehicle)
        self._quality = self._least = Measured.stated(given, vehicle).quality
        self._qualities, self._is_guess = 0, not is_stated(given, "delay_s")
        self._variances: tuple[Vec, Vec] = (), ()
        self._history = History(vehicle, LONGEST_PROBE_S)
        self._epoch: float | None = None
        self._is_probing, self._least_width = False, 0.0
        # The last state's time, the start of free flight, that of the probe, and the next fit's.
        self._time = self._free_since = self._since = self._due = math.inf
        self._upset_until, self._span_s = -math.inf, 0.0  # the second is the last fit's
        self._job: Future[tuple[Response, Quality]] | None = None
        self.begin()

    def begin(self) -> None:
        """Probe again, for a new flight."""
        self.measured = self.measured._replace(is_probed=False)
        self.faults: dict[Fault, str] = {}
        self._prior, self._since, self._job = self._widened(self.measured.delay), self._time, None
        self._has_left, self._is_guess = False, self._is_guess and not self.measured.is_flown
        self._before: Measured | None = None  # what is being checked again
        self._retreat = 0.0  # after ringing: the least width from then on, if no cause is found
        self._probed_s = self._rung_s = self._waited_s = 0.0

    def record(self, time: float, command: Vec, sent: Array) -> None:
        """Note what the actuators get from `time` on, and what was sent for that."""
        self._history.record(self._clock(time), command)
        if self._vehicle.sends_rates and max(abs(sent / self._vehicle.u_max)[2:]) > FLAT_OUT:
            if self.measured.is_probed:
                self._since, self._job = self._time + PERIOD_S, None
            elif self._can_wait:
                self._probed_s = 0.0

    @property
    def _can_wait(self) -> bool:
        """For calmer flight. A poor tuning may be why there is none, or the loop too slow."""
        is_quick = self.measured.delay.value < PATIENT_DELAY_S
        return is_quick and self._waited_s < PUT_OFF_S

    def note_variances(self, position: Vec, velocity: Vec) -> None:
        """Note what the source says of its own errors."""
        self._variances = position, velocity

    def probe_s(self, time: float) -> float | None:
        """Return the age of the probe, if one should run."""
        return self._probed_s + self._clock(time) - self._time if self._is_probing else None

    def observe(self, state: State, jumped: bool, is_free: bool, may_probe: bool) -> None:
        """Take a state, and whether nothing but the rotors and the air acts on the vehicle."""
        time, last = self._clock(state.time), self._time
        self._time = time
        self._history.observe(time, state, jumped)
        # In a spool-up the feet may be in the fit, which then only beats a delay that is unknown.
        self._has_left = self._has_left or may_probe
        if jumped or not (
            is_free and (self._has_left or self._is_guess) and time >= last and state.attitude
        ):
            return self.pause()
        if self._free_since == math.inf:
            self._free_since = self._since = self._due = time
        self._probed_s += (time - last) * self._is_probing
        if self._job and self._job.done():
            job, self._job = self._job, None
            if error := job.exception():
                self.fail(f"the fit raised {type(error).__name__}: {error}")
            else:
                found, quality = job.result()
                (self._watch if self.measured.is_probed else self._learn)(found)
                self._note(quality)
        if not self.measured.is_probed and self._probed_s > LONGEST_PROBE_S + WATCH_S:
            self.fail("the state jumps or pauses too often for a fit")
        is_steep = up(state.attitude)[2] < UPRIGHT
        self._waited_s = 0.0 if self.measured.is_probed else self._waited_s + time - last
        if is_steep or math.hypot(*state.x) > SPINNING:
            self._upset_until = time + PULLING_OUT_S * self._can_wait
        is_upset = time <= self._upset_until
        self._is_probing = may_probe and not (self.measured.is_probed or is_upset)
        if is_upset and self._can_wait:  # its motion tells the delay, but not the lag and gain
            self._probed_s = 0.0
            # Through an autopilot at its limits it tells nothing, unless a doubt must be settled.
            if is_steep and self._vehicle.sends_rates and not self._before:
                self._since, self._job = time + PULLING_OUT_S, None
        if not self._job and time >= max(self._due, self._since + LEAST_S):
            self._start_fit()

    def pause(self) -> None:
        """Fit nothing of what has come so far."""
        self._free_since, self._job, self._is_probing = math.inf, None, False

    def restate(self, known: Measured) -> None:
        """Take what the user has just stated. A new delay is checked by a new probe."""
        before, self.measured = self.measured, known
        if known.quality != before.quality:
            self._quality = self._least = known.quality
        if known.delay != before.delay:
            self.begin()

    def fail(self, cause: str) -> None:
        """Stop probing, and fly on what is known."""
        self.measured, self._retreat = self.measured._replace(is_probed=True), 0.0
        self.faults = {Fault.CALIBRATION: f"{cause}; flying on what was known"}

    def back_off(self, ringing: str, is_fixed: bool = False) -> None:
        """Fly cautiously and probe again. A tuning that `is_fixed` would not follow a margin."""
        if self._retreat:
            return
        sure_s = self._vehicle.level.sure_delay_s
        if self._least_width > sure_s:
            self.faults[Fault.RINGING] = f"{ringing}, even on the cautious tuning; land"
        else:
            width = sure_s if is_fixed else max(self.measured.delay.half_width, KNOWN_S)
            self._retreat = 2 * width
            self._doubt(Value(self.measured.delay.value, 2 * sure_s))
            self.faults[Fault.RINGING] = f"{ringing}; backing off, and measuring again"

    def _doubt(self, delay: Value) -> None:
        self._before, self._prior = self.measured, self._widened(delay)
        self.measured = self.measured._replace(delay=delay, is_probed=False)
        self._since, self._job = max(self._time - LEAST_S, self._free_since), None
        self._probed_s = self._rung_s = self._waited_s = 0.0

    def _clock(self, time: float) -> float:
        """Count whole microseconds from the first, so that a flight is the same at any epoch."""
        self._epoch = time if self._epoch is None else self._epoch
        return round(time - self._epoch, 6)

    def _start_fit(self) -> None:
        known, self._due = self.measured, self._time + PERIOD_S
        span_s, prior = min(self._time - self._since, LONGEST_PROBE_S), self._prior
        if WATCH_S < self._probed_s < span_s - WATCH_S and not known.is_probed:  # after an upset
            span_s = self._probed_s
        if known.is_probed:
            lags = tuple(lag.within(0.0) for lag in known.lags[:3])
            gains = tuple(gain.within(GAIN_SHARE) for gain in known.gains[:3])
            delay = Value(known.delay.value, LEAST_PRIOR_S)
            span_s, prior = WATCH_S, known._replace(delay=delay, lags=lags, gains=gains)
        excerpt, self._span_s = self._history.excerpt(span_s, self._free_since), span_s
        if len(excerpt.states) >= FEWEST_STATES:
            self._job = self._worker(partial(self._fit, excerpt, span_s, prior))

    def _fit(self, excerpt: Excerpt, span_s: float, prior: Measured) -> tuple[Response, Quality]:
        axes, level = self._history.axes(excerpt, span_s, prior), self._vehicle.level
        window = round(span_s / STEP_S)
        found = fit_response(axes, window, level.band, prior.delay, level.longest_delay_s)
        return found, excerpt.quality(*self._variances)

    def _widened(self, delay: Value) -> Measured:
        stated, sends_rates = self._stated, self._vehicle.sends_rates
        lag, gain = RATE_LOOP if sends_rates else MOTORS
        return stated._replace(
            delay=Value(delay.value, max(delay.half_width, LEAST_PRIOR_S)),
            lags=tuple(each.within(lag) for each in stated.lags),
            gains=(*[Value(1.0, gain)] * 3, Value(1.0, MOTORS[1])),
        )

    def _learn(self, found: Response) -> None:
        known, explained = self.measured, max(found.explained[:2])
        is_known = explained > CLEAR and found.delay.half_width < KNOWN_S
        if self._probed_s >= (SHORTEST_PROBE_S if is_known else LONGEST_PROBE_S):
            if explained > SOME:
                return self._finish(found)
            return self.fail("the vehicle's motion does not follow the probe")
        # A data sheet is better on the motors than so short a fit, unless it is plainly wrong.
        has_sheet = not self._vehicle.sends_rates
        is_calm = self._upset_until < self._time - self._span_s + 2 * PERIOD_S
        least = known.delay.half_width if self._retreat else self._least_width
        delay = Value(found.delay.value, max(EARLY_WIDENING * found.delay.half_width, least))
        moved_s = abs(delay.value - known.delay.value)
        has_moved = moved_s > max(NEWS * found.delay.half_width, KNOWN_S)
        is_narrower = max(delay.half_width, KNOWN_S) < NEWS * known.delay.half_width
        fitted = known._replace(lags=found.lags, gains=found.gains)
        is_clear = is_calm and min(found.explained[:2]) > CLEAR  # a gain that is too low is fatal
        is_wrong = has_sheet and is_clear and changes_since(self._vehicle, known, fitted)
        if explained > MOST and (has_moved or is_narrower or is_wrong):
            if not has_sheet:
                known = known._replace(lags=found.lags, shapes=found.shapes)
            elif is_wrong:
                known = fitted
            self.measured = known._replace(delay=delay, is_flown=True)

    def _finish(self, found: Response) -> None:
        before, retreat, self._before, self._retreat = self._before, self._retreat, None, 0.0
        known = self.measured._replace(
            delay=found.delay, lags=found.lags, gains=found.gains, shapes=found.shapes
        )
        self.faults = contradictions(self._vehicle, known) | too_slow(self._vehicle, known)
        cause = before and changes_since(self._vehicle, before, known)
        if before and not cause and max(found.explained[:2]) < CLEAR:  # no match for the last
            known = before._replace(quality=known.quality)
        if cause:
            self.faults[Fault.RINGING] = f"{cause}; tuned for that"
        elif retreat:  # the tuning is too tight for something that the fit cannot see
            self._least_width = retreat
            self.faults[Fault.RINGING] = "delay, lag and gain are as before; keeping more margin"
        delay = Value(known.delay.value, max(known.delay.half_width, self._least_width))
        self.measured = known._replace(delay=delay, is_probed=True, is_flown=True)

    def _watch(self, found: Response) -> None:
        self.faults.pop(Fault.RINGING, None)
        shares = [motion / most for motion, most in zip(found.motion, RINGING, strict=True)]
        self._rung_s = self._rung_s + PERIOD_S if max(shares) > 1 else 0.0
        off = abs(found.delay.value - self.measured.delay.value)
        is_clear = max(found.explained[:2]) > CLEAR and max(found.motion[:2]) > LEAST_MOTION
        change_s = CHANGE * self._vehicle.level.sure_delay_s + self.measured.delay.half_width
        allowed = math.hypot(found.delay.half_width, change_s)
        if is_clear and off > allowed:
            # Half a second of gusts can mislead, so nothing is reported until a probe agrees.
            self._doubt(Value(found.delay.value, max(found.delay.half_width, off)))
        elif self._rung_s > RINGING_S:
            self.back_off(f"{AXES[shares.index(max(shares))]} keeps swinging")

    def _note(self, found: Quality) -> None:
        """Bring the mean quality up to date, and take it where it differs from what is known."""
        self._qualities += 1
        share = max(1 / self._qualities, PERIOD_S / QUALITY_S)
        if self._is_probing and found.rate_hz < QUICK_STATE_HZ:
            found = found._replace(gyro_noise=self._quality.gyro_noise)
        pairs = zip(self._quality, found, strict=True)
        self._quality = mean = Quality(*(old + share * (new - old) for old, new in pairs))
        wanted = Quality(mean.rate_hz, *map(max, mean[1:], self._least[1:]))
        known = self.measured.quality
        off = Quality(
            *(max(a, b) / (min(a, b) or 1e-3) for a, b in zip(wanted, known, strict=True))
        )
        is_measured = known.velocity_noise > NOISE_OFF * self._least.velocity_noise
        most = NOISE_FOLLOWED if is_measured else NOISE_OFF
        if off.rate_hz > RATE_OFF or off.gyro_noise > NOISE_OFF or off.velocity_noise > most:
            tidy = Quality(*(float(f"{value:.2g}") for value in wanted))
            self.measured = self.measured._replace(quality=tidy)
