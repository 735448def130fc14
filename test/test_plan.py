"""The planning UTC of the core."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from test_core import random_model, seeds

from utc_ros import (
    UTC,
    CovarianceError,
    LinearModel,
    Multirotor,
    Plan,
    PlanningUTC,
    Predictor,
    Repairs,
    certify,
    load_settings,
    simulate,
    zero_order_hold,
)
from utc_ros.analysis.slopes import LinearPlan, linearise

CARTPOLE = Path(__file__).parents[1] / "examples" / "cartpole.yaml"
MASS = LinearModel(*zero_order_hold([[0, 1], [0, 0]], [[0], [1]], 0.1), [[1, 0]], dt=0.1)
KNOTS, TIMES = [0, 2, 7], [1, 4, 6, 9]


def response(model, x, plan):
    """The outputs of a linear model, worked out one sample at a time."""
    outputs, knots = [], plan.reshape(len(KNOTS), -1)
    for k in range(TIMES[-1]):
        x = model.A @ x + model.B @ [np.interp(k, KNOTS, column) for column in knots.T]
        outputs += [model.C @ x] if k + 1 in TIMES else []
    slopes = np.diff(knots, axis=0) / np.diff(KNOTS)[:, None] / model.dt
    return np.concatenate([*outputs, plan, *slopes])


@pytest.mark.parametrize("backend", ["numpy", "auto"])
@pytest.mark.parametrize("repairs", [None, Repairs(p_max=900, priority=[1, 1, 1e-6, 1e-3])])
def test_with_one_knot_it_is_the_papers_utc_to_the_last_bit(backend, repairs):
    predictor, random = Predictor(Multirotor(0.004), 0.03, backend), np.random.default_rng(0)
    options = {"q_u": 400, "p_err": 0.01, "u_min": 300, "u_max": 900, "repairs": repairs}
    paper, planned = UTC(predictor, 7, **options), PlanningUTC(predictor, Plan([0], [7]), **options)
    for _ in range(30):
        x, r = np.r_[random.normal(size=3), random.uniform(500, 700, 4)], [0, 0, 0, 4.6]
        assert (planned.step(x, r) == paper.step(x, r)).all()
        assert (planned.covariance == paper.covariance).all()
        assert (planned.gain == paper.gain).all()


@given(seeds, st.floats(0.01, 1))
def test_on_a_linear_system_a_step_is_the_kalman_update_of_the_shifted_plan(seed, spread):
    random = np.random.default_rng(seed)
    model = random_model(random)
    (n, m), p = model.B.shape, len(model.C)
    utc = PlanningUTC(model, Plan(KNOTS, TIMES, 3.0, 5.0, spread), q_u=2.0, p_err=0.5)
    h = np.column_stack([response(model, np.zeros(n), one) for one in np.eye(3 * m)])
    p_err = np.diag(np.repeat([0.5, 3, 5], [4 * p, 3 * m, 2 * m]))
    plan, covariance = np.zeros((3, m)), 2 * np.eye(3 * m)
    for elapsed in (1, 0.5, 3):
        x, r = random.normal(size=n), random.normal(size=(4, p))
        prior = np.ravel([[np.interp(k + elapsed, KNOTS, u) for u in plan.T] for k in KNOTS])
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + p_err)
        error = np.pad(r.ravel(), (0, 5 * m)) - response(model, x, prior)
        plan = (prior + gain @ error).reshape(3, m)
        covariance = 2 * np.eye(3 * m) + (covariance - gain @ h @ covariance) / 2
        assert utc.step(x, r, elapsed) == pytest.approx(plan[0], abs=1e-7)
        assert utc.inputs == pytest.approx(plan, abs=1e-7)
        assert utc.gain == pytest.approx(gain, abs=1e-7)
        assert utc.covariance == pytest.approx(covariance, abs=1e-7)
        assert utc.path(x).ravel() == pytest.approx(response(model, x, plan.ravel())[: 4 * p])


def test_at_a_limit_the_plan_is_the_best_one_within_it_and_not_a_clipped_one():
    plan = Plan(KNOTS, TIMES, effort=100.0, spread=1e-6)
    utc, x = PlanningUTC(MASS, plan, q_u=1e6, p_err=1e-3, u_min=-1, u_max=2), np.array([0.3, 0.2])
    for _ in range(5):
        utc.step(x, [0.0], elapsed=0)
    weights = np.repeat([1e3, 0.01, 0], [4, 3, 2]) ** 0.5
    h = np.column_stack([weights * response(MASS, 0 * x, one) for one in np.eye(3)])
    free = -weights * response(MASS, x, np.zeros(3))
    best, unlimited = lsq_linear(h, free, (-1, 2), "bvls").x, np.linalg.lstsq(h, free)[0]
    assert utc.inputs.ravel() == pytest.approx(best, abs=1e-4)
    assert abs(best - unlimited.clip(-1, 2)).max() > 1


def test_a_rate_limit_binds_every_knot_and_equal_limits_hold_an_input():
    model = LinearModel([[0.9]], [[1.0, 1.0]], [[1.0]])
    utc = PlanningUTC(model, Plan(KNOTS, TIMES), p_err=1e-3, repairs=Repairs(u_step=0.1))
    utc.set_limits([-5, 0], [5, 0])
    assert [utc.step([0.0], [10.0])[0] for _ in range(3)] == pytest.approx([0.1, 0.2, 0.3])
    assert utc.inputs == pytest.approx(np.array([[0.3, 0], [0.5, 0], [1.0, 0]]))


def test_a_costly_plan_moves_in_smaller_steps():
    calm, costly = (PlanningUTC(MASS, Plan(KNOTS, TIMES, usual_cost=1.0)) for _ in range(2))
    calm.step([0, 0], [0.0])
    costly.step([3, 0], [0.0])
    assert costly.covariance == pytest.approx(calm.covariance / (1 + 4 * 3**2))


@pytest.mark.usefixtures("compiled")
def test_both_paths_give_the_same_plans_within_and_at_the_limits():
    random, plan = np.random.default_rng(0), Plan(KNOTS, TIMES, 1e4, 1e7, 0.3, usual_cost=50)
    options = {"q_u": 400, "p_err": [0.01, 0.01, 0.1, np.inf], "u_min": 450, "u_max": 750}
    plain, fast = (
        PlanningUTC(Predictor(Multirotor(0.004), 0.03, backend), plan, **options)
        for backend in ("numpy", "numba")
    )
    limited = 0
    for _ in range(60):
        x = np.r_[random.normal(size=3) * 10 ** random.uniform(-2, 0.7), [620] * 4]
        for utc in (plain, fast):
            utc.step(x, np.zeros(4), 0.7)
        assert fast.inputs == pytest.approx(plain.inputs, abs=1e-4)
        assert fast.covariance == pytest.approx(plain.covariance, rel=1e-5, abs=1e-6)
        assert fast.gain == pytest.approx(plain.gain, rel=1e-5, abs=1e-5)
        limited += np.isin(fast.inputs.round(6), (450, 750)).any()
    assert 5 < limited < 55
    for utc in (plain, fast):
        before, utc.covariance = utc.inputs, -np.eye(12)
        with pytest.raises(CovarianceError):
            utc.step(x, np.zeros(4))
        assert (utc.inputs == before).all()


@pytest.mark.parametrize(
    ("plan", "options", "message"),
    [
        ({"knots": [1, 2]}, {}, "knots must start at 0"),
        ({"knots": [0, 20]}, {}, "no later than"),
        ({"knots": [0, 0.5]}, {}, "knots must be whole"),
        ({"times": [4, 4]}, {}, "times must be whole numbers of samples that rise"),
        ({"times": [0, 9]}, {}, "times must be in 1..200"),
        ({"effort": -1}, {}, "effort must be positive"),
        ({"slope": [1, 2]}, {}, "slope needs 1 or 1 values"),
        ({"spread": 0}, {}, "spread"),
        ({"knots": range(101), "times": [150]}, {}, "100 inputs"),
        ({}, {"p_err": np.nan}, "p_err must be positive"),
        ({}, {"q_u": np.inf}, "q_u must be finite"),
        ({}, {"repairs": Repairs(trim_pull=0.1)}, "its effort does that"),
    ],
)
def test_a_bad_plan_is_named(plan, options, message):
    with pytest.raises(ValueError, match=message):
        PlanningUTC(MASS, Plan(**{"knots": KNOTS, "times": TIMES} | plan), **options)


def test_a_bad_step_is_named():
    utc = PlanningUTC(MASS, Plan(KNOTS, TIMES))
    for r, elapsed, message in (
        ([0, 0], 1, "r needs shape"),
        ([0], -1, "elapsed"),
        ([np.nan], 1, "finite"),
    ):
        with pytest.raises(ValueError, match=message):
            utc.step([0, 0], r, elapsed)


def test_the_steady_gain_of_the_analysis_is_the_one_that_a_plan_reaches():
    utc = PlanningUTC(MASS, Plan(KNOTS, TIMES, 2.0, 9.0), repairs=Repairs(u_scale=3, y_scale=0.2))
    for _ in range(60):
        utc.step([0, 0], [0.0])
    probe = Predictor(MASS)
    slopes = linearise(probe, np.zeros(2), probe.disturbance)
    assert LinearPlan(utc, slopes).gain == pytest.approx(utc.gain, abs=1e-6)


def test_the_cart_pole_balances_and_moves_its_cart_and_needs_the_plan_for_that():
    run = simulate(load_settings(CARTPOLE))
    assert abs(run.x[:, 1]).max() < 0.5 and abs(run.commands).max() <= 15
    for time, place in ((3.8, 0.5), (7.8, -0.5), (11.9, 0)):
        assert run.x[round(50 * time), :2] == pytest.approx([place, 0], abs=0.02)
    assert certify(CARTPOLE).stable
    held = certify(load_settings(CARTPOLE, {"plan.knots": 1}))
    assert not held.stable and "plan.knots" in held.as_text()
