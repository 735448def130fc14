"""Take off with a set-up mistake on the MuJoCo plant, and count what is named and stays upright."""

from __future__ import annotations

import argparse
import json
import math
from collections import Counter, defaultdict
from itertools import product
from multiprocessing import Pool

from utc_ros.cli.executables import one_blas_thread

#: By command level. Behind an autopilot, the motors' order is its own matter.
MISTAKES = {
    "actuators": ("rotors reversed", "one reversed", "motors swapped", "sensor turned"),
    "rates": ("rotors reversed", "sensor turned"),
}


def fly(level: str, mistake: str, seed: int) -> tuple[str, bool, bool]:
    """Return the airframe, whether the take-off was given up, and whether it ended upright."""
    import numpy as np
    from proving_ground import mishaps, sorties
    from proving_ground.supervised import take_turns

    from utc_ros.control.faults import Fault
    from utc_ros.control.geometry import UPRIGHT, up
    from utc_ros.settings.schema import Mount

    (airframe, grade), random = take_turns(seed), np.random.default_rng([seed, 19])
    slope = math.radians(random.uniform(0, sorties.STEEPEST_DEG))
    flight = sorties.OnSlope(airframe, grade, seed, slope, 1.0, {"command_level": level})
    pair = random.choice(airframe.rotors, 2, replace=False)
    if mistake == "motors swapped":
        mishaps.swap_motors(flight, pair)
    elif mistake == "sensor turned":
        mishaps.mount_sensor(flight, Mount(attitude=(0, 0, random.integers(1, 4) * math.pi / 2)))
    else:
        mishaps.reverse_rotors(flight, pair[:1] if mistake == "one reversed" else slice(None))
    flight.run(2)
    flight.run(9, flight.home + np.array([0, 0, 1.5]))
    attitude = flight.plant.states[flight.plant.tick, sorties.ATTITUDE]
    return airframe.name, Fault.TAKE_OFF in flight.controller.faults, up(attitude)[2] > UPRIGHT


def main() -> None:
    """Print one JSON object: the counts by level, mistake and airframe."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=10, help="for each mistake and airframe")
    parser.add_argument("--seed", type=int, default=1000, help="development used those below 100")
    arguments = parser.parse_args()
    one_blas_thread()
    from flight import require_tools

    require_tools()
    from proving_ground.airframes import AIRFRAMES

    seeds = range(arguments.seed, arguments.seed + arguments.flights * len(AIRFRAMES))
    results: dict[str, dict[str, Counter]] = {}
    with Pool() as pool:
        for level, mistakes in MISTAKES.items():
            for mistake in mistakes:
                counts = results[f"{level}, {mistake}"] = defaultdict(Counter)
                for name, named, upright in pool.starmap(fly, product([level], [mistake], seeds)):
                    counts[name].update(flights=1, given_up=int(named), upright=int(upright))
    print(json.dumps(results))


if __name__ == "__main__":
    main()
