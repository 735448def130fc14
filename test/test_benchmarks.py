"""The peers work and are held to the same rules. Speed is measured by benchmarks/run.py alone."""

import shutil
from pathlib import Path

import numpy as np
import pytest


def test_every_contestant_keeps_the_caps_and_the_utc_reaches_its_accuracy_targets(
    monkeypatch, compiled
):
    pytest.importorskip("casadi", reason="CasADi is not installed")
    if not shutil.which("gcc"):
        pytest.skip("gcc is needed to build the NMPC")
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    import accuracy

    results = accuracy.compare(seeds=1)
    for scenarios in results.values():
        assert (
            np.mean([row["activity"] for row in scenarios.values()]) < 1.1 * accuracy.ACTIVITY_CAP
        )
    errors = {name: accuracy.mean_error(scenarios) for name, scenarios in results.items()}
    assert errors["NMPC RTI"] == pytest.approx(errors["NMPC IPOPT"], rel=0.05)
    assert errors["PID"] > 4 * errors["UTC"] and errors["PID + FF"] > 1.5 * errors["UTC"]
