"""The examples, which fly simulators that this project did not write."""

import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("vehicle", ["Hummingbird", "Crazyflie"])
def test_on_rotorpys_figure_of_eight_the_error_is_no_worse_than_se3s(vehicle):
    pytest.importorskip("rotorpy", reason="RotorPy is not installed")
    ours, theirs = runpy.run_path(EXAMPLES / "rotorpy_eight.py")["compare"](vehicle)
    assert ours <= theirs < 0.5


def test_jsbsims_cessna_tracks_rate_doublets():
    pytest.importorskip("jsbsim", reason="JSBSim is not installed")
    wanted, flown = runpy.run_path(EXAMPLES / "jsbsim_doublets.py")["fly"]()
    between_jumps = abs(np.arange(len(wanted)) / 120 % 1 - 0.6) < 0.2
    worst = abs(flown - wanted)[between_jumps].max(axis=0)
    print(f"worst error between jumps {worst.round(4)}")
    assert (worst < 0.25 * wanted.max(axis=0)).all()
