"""The paper's experiments, with the paper's algorithm, and a check of what it claims."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from tqdm import tqdm

from ..settings.files import load_settings
from ..settings.values import updated
from ..simulation.loop import simulate
from ..simulation.metrics import measure, rms
from ..simulation.recording import Recording

HORIZONS = (3, 5, 10)
FREQUENCIES_HZ = (0.5, 1.0)
#: A claim holds if it is true of this part of the starts.
MOST = 0.95
CONVERGED = 1e-3
TRACKING_S, TRANSIENT_S = 4.0, 2.0
_load = cache(load_settings)


@dataclass(frozen=True)
class Claim:
    """One of the paper's statements, and what the runs showed."""

    text: str
    holds: bool
    evidence: str


def _fly(config: str, seed: int, changes: dict[str, Any]) -> Recording:
    start = np.random.default_rng(seed).uniform(-1, 1, 3)
    return simulate(updated(_load(config), {"sim.initial_state": start} | changes))


def admire(seed: int) -> Recording:
    """Regulate ADMIRE at N = 1, from a random start with a random perturbation."""
    random = np.random.default_rng([1, seed])
    perturbation = {
        "linear.beta": random.uniform(0, 0.5, 3),
        "linear.alpha": random.uniform(1, 5, 3),
    }
    return _fly("admire_paper", seed, perturbation)


def regulation(seed: int, horizon: int) -> Recording:
    """Bring the quadcopter's rates to zero from a random start."""
    return _fly("quad_paper", seed, {"horizon": horizon})


def tracking(seed: int, horizon: int, frequency_hz: float, preview: bool = False) -> Recording:
    """Follow a sine on each of the quadcopter's rates."""
    changes = {"horizon": horizon, "preview": preview, "sim.duration_s": TRACKING_S}
    sine = {"reference.scenario": "sine", "reference.frequency_hz": frequency_hz}
    return _fly("quad_paper", seed, changes | sine)


def steady_error(run: Recording) -> float:
    """Return the RMS error after the transient."""
    return rms(run.error[run.time >= TRANSIENT_S])


def check_claims(starts: int) -> list[Claim]:
    """Test each claim on seeded starts, with rates uniform within 1 rad/s."""
    final, settling, overshoot, steady = [], [], [], []
    for seed in tqdm(range(starts), desc="Starts"):
        final.append(measure(admire(seed)).final_error)
        scores = [measure(regulation(seed, horizon)) for horizon in (3, 5)]
        settling.append([math.inf if s.settling_s is None else s.settling_s for s in scores])
        overshoot.append([s.overshoot[2] for s in scores])
        steady.append(
            [[steady_error(tracking(seed, n, f)) for n in HORIZONS] for f in FREQUENCIES_HZ]
        )
    errors = np.array(steady)
    growth = errors[:, :, -1] - errors[:, :, 0]

    def claim(text: str, true: Any, label: str, values: Any) -> Claim:
        medians = ", ".join(f"{x:.3g}" for x in np.median(values, axis=0).ravel())
        count = int(np.sum(true))
        return Claim(
            text, count >= MOST * starts, f"{count} of {starts} starts; median {label}: {medians}"
        )

    def falls(pairs: list[list[float]]) -> Any:
        return np.less(*np.transpose(pairs)[::-1])

    return [
        claim(
            "ADMIRE converges at N = 1", np.less(final, CONVERGED), "final error in rad/s", final
        ),
        claim("N = 5 settles faster than N = 3", falls(settling), "seconds at N = 3, 5", settling),
        claim(
            "N = 5 overshoots less in yaw than N = 3",
            falls(overshoot),
            "rad/s at N = 3, 5",
            overshoot,
        ),
        claim(
            "A larger N gives a larger steady tracking error",
            (np.diff(errors) > 0).all(axis=(1, 2)),
            f"rad/s at {FREQUENCIES_HZ[-1]:g} Hz and N = {', '.join(map(str, HORIZONS))}",
            errors[:, -1],
        ),
        claim(
            "That error grows more at a higher frequency",
            growth[:, 1] > growth[:, 0],
            f"growth in rad/s at {FREQUENCIES_HZ[0]:g} and {FREQUENCIES_HZ[1]:g} Hz",
            growth,
        ),
    ]
