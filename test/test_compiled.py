import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from utc_ros import (
    UTC,
    Controller,
    CovarianceError,
    LinearModel,
    Multirotor,
    Predictor,
    Repairs,
    load_settings,
    simulate,
    updated,
)

pytestmark = pytest.mark.usefixtures("compiled")
PENDULUM = Path(__file__).parents[1] / "examples" / "pendulum.yaml"


@pytest.mark.parametrize(
    ("config", "changes"),
    [
        ("quad", {}),
        ("quad", {"observer_quiet": 0.2, "observer_inertia": 0.1, "sim.inertia_scale": 1.2}),
        ("quad_paper", {}),
        ("admire", {"actuators.stuck": "canard=0.1"}),
        ("admire_paper", {}),
        (PENDULUM, {}),
    ],
)
def test_both_paths_give_the_same_commands(config, changes):
    settings = load_settings(config, changes | {"sim.duration_s": 1.5})
    plain, fast = (simulate(updated(settings, {"backend": b})) for b in ("numpy", "numba"))
    assert fast.commands == pytest.approx(plain.commands, abs=1e-7 * abs(plain.commands).max())


@pytest.mark.parametrize("seed", range(12))
def test_both_paths_agree_at_limits_with_any_covariance_and_prior(seed):
    random, model = np.random.default_rng(seed), Multirotor(0.004)
    repairs = Repairs(p_max=900, priority=[1, 1, 1e-6, 1e-3]) if seed % 2 else None
    options = {
        "horizon": 1 + seed,
        "q_u": 10 ** random.uniform(0, 3, 4),
        "p_err": 10 ** random.uniform(-6, -2, 4),
        "prior": (lambda x, u: 0.9 * u + 60) if seed % 3 else None,
    }
    plain, fast = (
        UTC(Predictor(model, 0.03, backend), u_min=300, u_max=900, repairs=repairs, **options)
        for backend in ("numpy", "numba")
    )
    for _ in range(40):
        x = np.r_[
            random.normal(size=3) * 10 ** random.uniform(-2, 0.5), random.uniform(500, 700, 4)
        ]
        fast.reset(plain.u)
        fast.covariance = plain.covariance
        assert fast.step(x, [0, 0, 0, 4.6]) == pytest.approx(
            plain.step(x, [0, 0, 0, 4.6]), abs=1e-3
        )
        assert fast.covariance == pytest.approx(plain.covariance, rel=1e-7, abs=1e-7)


def test_nothing_compiles_after_start_up_even_when_the_horizon_changes():
    from numba.core import event

    from utc_ros import State

    controller = Controller(load_settings("quad", {"mode": "rate", "backend": "numba"}))
    with event.install_recorder("numba:compile") as compiled:
        for tick, horizon in enumerate((5, 50, 7)):
            controller.apply(controller.prepare(updated(controller.settings, {"horizon": horizon})))
            controller.update(tick * 0.004, State(tick * 0.004, (1, 0, 0)))
    assert compiled.buffer == []


def test_the_compiled_step_refuses_bad_input_as_numpy_does():
    utc = UTC(Predictor(Multirotor(0.004), 0.03, "numba"))
    x = [0, 0, 0, 600, 600, 600, 600]
    for bad, reason in ((x[:3], "shapes"), ([x], "shapes"), ([np.nan, *x[1:]], "finite")):
        with pytest.raises(ValueError, match=reason):
            utc.step(bad, np.zeros(4))
    for covariance in (np.diag([1, 1, 1, -1.0]), 2 - np.eye(4), np.full((4, 4), np.nan)):
        utc.covariance = covariance
        with pytest.raises(CovarianceError):
            utc.step(x, np.zeros(4))


def test_a_model_that_cannot_compile_runs_on_numpy_and_says_why():
    model = LinearModel([[0.5]], [[1]], [[1]], f=lambda x: np.sin(x))
    assert Predictor(model, backend="auto").description.startswith("NumPy (not compiled: ")
    with pytest.raises(ValueError, match="backend 'numba' cannot run"):
        Predictor(model, backend="numba")


def test_a_model_whose_output_alone_cannot_compile_runs_on_numpy():
    class Awkward(Multirotor):
        @staticmethod
        def output(x, u, p, out):
            out[:3] = np.array(list(x))

    utc = UTC(Predictor(Awkward(0.004), 0.03, "auto"))
    assert utc.predictor.description.startswith("NumPy (not compiled: ")
    assert np.isfinite(utc.step([1, 0, 0, 600, 600, 600, 600], np.zeros(4))).all()


def run_python(code, folder):
    return subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    ).stdout


def test_an_edit_of_a_users_model_compiles_it_anew_and_only_that_shows_progress(
    tmp_path, monkeypatch
):
    source = """
from utc_ros import Model
RATE = {}
def push(u): return RATE * u
class Mine(Model):
    states = outputs = inputs = ("a",)
    @staticmethod
    def dynamics(x, u, p, out): out[0] = push(u[0])
"""
    code = """
import numpy, mine, utc_ros
from utc_ros.core.progress import watch_compiling
x = numpy.zeros(1)
with watch_compiling(print, parts=2):
    utc_ros.Predictor(mine.Mine(1.0), backend="numba").advance(x, numpy.ones(1))
print(x[0])"""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for rate, is_new in ((2.0, True), (3.0, True), (3.0, False)):
        (tmp_path / "mine.py").write_text(source.format(rate))
        *progress, result = run_python(code, tmp_path).splitlines()
        assert float(result) == pytest.approx(rate)
        assert progress[:1] == ["compiling for the first run: part 1 of 2, 0 s so far"] * is_new


def test_without_numba_or_ros_the_controller_runs_on_numpy(tmp_path):
    code = """
import sys
sys.modules["numba"] = sys.modules["rclpy"] = None
import utc_ros
[getattr(utc_ros, name) for name in utc_ros.__all__]
print(utc_ros.Controller(utc_ros.load_settings("quad")).predictor.description)"""
    assert run_python(code, tmp_path).startswith("NumPy (not compiled: ModuleNotFoundError")
