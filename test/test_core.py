import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from utc_ros import UTC, CovarianceError, LinearModel, PaperQuadcopter, Repairs, StepError
from utc_ros.core import equations

seeds = st.integers(0, 2**32 - 1)
SCALAR = LinearModel([[0.9]], [[1.0]], [[1.0]])


def random_covariance(random, size):
    factor = random.normal(size=(size, size))
    return factor @ factor.T + 0.1 * np.eye(size)


def random_model(random, f=None):
    n, m, p = random.integers(1, 6, 3)
    a = random.normal(size=(n, n))
    a *= 0.9 / abs(np.linalg.eigvals(a)).max()
    return LinearModel(a, random.normal(size=(n, m)), random.normal(size=(p, n)), f)


@given(seeds, st.integers(1, 8), st.floats(0.05, 0.95))
def test_on_a_linear_system_a_step_is_the_kalman_update(seed, horizon, w0):
    random = np.random.default_rng(seed)
    model = random_model(random)
    (n, m), p = model.B.shape, len(model.C)
    q, r, u = random_covariance(random, m), random_covariance(random, p), random.normal(size=m)
    utc = UTC(model, horizon=horizon, w0=w0, q_u=q, p_err=r, u0=u)
    powers = [np.linalg.matrix_power(model.A, i) for i in range(horizon + 1)]
    h, covariance = model.C @ sum(powers[:-1]) @ model.B, q
    for _ in range(5):
        x, reference = random.normal(size=n), random.normal(size=p)
        p_y = h @ covariance @ h.T + r
        gain = covariance @ h.T @ np.linalg.inv(p_y)
        u = u + gain @ (reference - model.C @ powers[-1] @ x - h @ u)
        covariance = q + covariance - gain @ p_y @ gain.T
        assert utc.step(x, reference) == pytest.approx(u, rel=1e-7, abs=1e-7)
        assert utc.gain == pytest.approx(gain, rel=1e-7, abs=1e-8)
        assert utc.covariance == pytest.approx(covariance, rel=1e-7, abs=1e-8)


@given(seeds, st.integers(1, 8), st.floats(0.05, 0.95))
def test_sigma_points_match_the_mean_and_covariance(seed, m, w0):
    covariance = random_covariance(np.random.default_rng(seed), m)
    root, weights = equations.symmetric_root(covariance), equations.sigma_weights(m, w0)
    offsets = equations.sigma_offsets(root, w0)
    assert weights.sum() == pytest.approx(1)
    assert root == pytest.approx(root.T)
    assert offsets @ weights == pytest.approx(0, abs=1e-12)
    assert (offsets * weights) @ offsets.T == pytest.approx(covariance)


@given(seeds, st.booleans())
def test_inputs_stay_within_limits_and_the_covariance_stays_definite(seed, allocate):
    random = np.random.default_rng(seed)
    model = random_model(random, f=np.sin)
    repairs = Repairs(priority=1.0, p_max=0.01, u_step=0.2) if allocate else None
    utc = UTC(model, horizon=3, u_min=-0.5, u_max=0.7, repairs=repairs)
    for _ in range(8):
        last = utc.u
        u = utc.step(10 * random.normal(size=len(model.A)), random.normal(size=len(model.C)))
        assert ((u >= -0.5) & (u <= 0.7)).all()
        assert not allocate or abs(u - last).max() <= 0.2 + 1e-12
        assert np.linalg.eigvalsh(utc.covariance)[0] > 0


def test_each_sigma_point_carries_its_own_state_through_a_python_nonlinearity():
    model = LinearModel([[0.9]], [[1.0]], [[1.0]], f=lambda x: [0.3 if x[0] > 0 else -0.3])
    utc = UTC(model, horizon=2, w0=0.75, q_u=1.0, p_err=1.0)
    points, weights = np.array([0, 2, -2]), np.array([0.75, 0.125, 0.125])
    first = 0.9 * 0.5 + points + 0.3
    y = 0.9 * first + points + 0.3 * np.sign(first)
    gain = weights @ (points * (y - weights @ y)) / (1 + weights @ (y - weights @ y) ** 2)
    assert utc.step([0.5], [0.0]) == pytest.approx([-gain * (weights @ y)])


def test_limits_apply_to_the_sigma_points():
    utc = UTC(SCALAR, w0=0.75, q_u=1.0, p_err=1.0, u_max=1.0)
    points, weights = np.array([0, 1, -2]), np.array([0.75, 0.125, 0.125])
    mean = weights @ points
    variance = weights @ (points - mean) ** 2
    assert utc.step([0.0], [0.0]) == pytest.approx([mean - mean * variance / (1 + variance)])


def test_a_prior_gets_the_state_and_last_input_and_centres_the_points():
    utc = UTC(SCALAR, u0=[2.0], p_err=1e12, prior=lambda x, u: 0.5 * u - x)
    assert utc.step([3.0], [0.0]) == pytest.approx([-2.0])


@pytest.mark.parametrize("repairs", [None, Repairs(priority=1.0)])
def test_the_input_leaves_a_limit_at_once_however_long_it_sat_there(repairs):
    utc = UTC(SCALAR, q_u=0.01, p_err=1e-4, u_min=-1, u_max=1, repairs=repairs)
    for _ in range(300):
        assert utc.step([0.0], [50.0]) == 1
    assert utc.step([0.0], [0.0]) == pytest.approx([0], abs=0.1)


def test_an_unseen_input_direction_grows_as_printed_but_is_bounded_and_trimmed_when_repaired():
    model = LinearModel([[0.5]], [[1.0, 1.0]], [[1.0]])
    printed = UTC(model, u0=[1, -1])
    repaired = UTC(model, u0=[1, -1], repairs=Repairs(p_max=3, trim_pull=0.05))
    for _ in range(200):
        last = printed.step([0.0], [1.0]), repaired.step([0.0], [1.0])
    assert np.linalg.eigvalsh(printed.covariance)[-1] == pytest.approx(201)
    assert np.linalg.eigvalsh(repaired.covariance)[-1] == pytest.approx(4)
    assert last[0] == pytest.approx([1.5, -0.5])
    assert last[1] == pytest.approx([0.5, 0.5], abs=1e-3)


def test_with_more_states_than_inputs_the_covariance_does_not_grow_geometrically():
    model = PaperQuadcopter(0.01)
    utc = UTC(model, horizon=3, q_u=25, p_err=0.01)
    x = np.array([1, -0.8, 0.5, 0, 0, 0])
    for _ in range(300):
        utc.predictor.advance(x, utc.step(x, np.zeros(3)))
    assert abs(x[:3]).max() < 0.01
    assert np.linalg.eigvalsh(utc.covariance)[-1] <= 25 * 301


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2.5}, "horizon"),
        ({"horizon": 10**6}, "horizon"),
        ({"w0": 1.0}, "w0"),
        ({"q_u": [1, 2]}, "q_u"),
        ({"q_u": -1}, "q_u"),
        ({"p_err": 0}, "p_err"),
        ({"p_err": np.nan}, "p_err"),
        ({"u0": np.inf}, "u0"),
        ({"u_min": 1, "u_max": 0}, "u_min"),
    ],
)
def test_a_bad_argument_is_named(arguments, named):
    with pytest.raises(ValueError, match=named):
        UTC(SCALAR, **arguments)


@pytest.mark.parametrize(
    ("x", "r", "error"),
    [
        ([np.nan], [0], ValueError),
        ([0], [np.inf], ValueError),
        ([0, 0], [0], ValueError),
        ([[0]], [0], ValueError),
        ([1.7e308], [-1.7e308], StepError),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_failed_step_changes_nothing(x, r, error):
    utc = UTC(SCALAR)
    before = utc.step([1], [0]), utc.covariance
    with pytest.raises(error):
        utc.step(x, r)
    assert (utc.u, utc.covariance) == before


def test_an_indefinite_covariance_is_reported():
    utc = UTC(SCALAR)
    utc.covariance = np.array([[-1.0]])
    with pytest.raises(CovarianceError):
        utc.step([0], [0])
