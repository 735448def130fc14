import json

import numpy as np
import pytest

from utc_ros import (
    UTC,
    Controller,
    LinearModel,
    certify,
    certify_linear,
    load_settings,
    simulate,
    updated,
)
from utc_ros.analysis.local import LocalLoop, require_no_less_stable
from utc_ros.simulation.loop import Loop

STILL = {f"sim.{kind}noise": 0 for kind in ("", "attitude_", "position_", "velocity_")}
STILL |= {"sim.initial_attitude": [0, 0, 0], "sim.initial_state": 1e-4, "linear.beta": 0}
STILL |= {"calibrate": False}  # which would answer a wrong delay with another tuning


def test_on_the_papers_admire_z_is_marginal_and_the_tight_bound_is_30_times_smaller():
    certificate = certify("admire_paper")
    found = certificate.proposition
    assert abs(np.linalg.eigvals(found.z_full)).max() == pytest.approx(1)
    assert certificate.stable and found.z.shape == (6, 6)
    assert found.z.T @ found.lyapunov @ found.z - found.lyapunov == pytest.approx(
        -np.eye(6), abs=1e-8
    )
    assert found.paper_radius > 30 * found.tight_radius
    data = json.loads(json.dumps(certificate.as_dict(), allow_nan=False))
    assert data["spectral_radius"] == pytest.approx(data["local"]["spectral_radius"], abs=0.02)
    assert "constant gain and no saturation" in " ".join(data["assumptions"])


def test_a_scalar_system_has_the_values_worked_out_by_hand():
    # P^2 = P + 1 gives the golden ratio, so K = 1 / phi.
    found, k = (
        certify_linear(LinearModel([[0.5]], [[1]], [[1]]), 1, 1.0, 1.0, f_bar=2),
        0.6180339887,
    )
    z = np.array([[0.5 - 0.5 * k, 1 - k], [-0.5 * k, 1 - k]])
    assert (found.gain[0, 0], found.g_bar) == pytest.approx((k, 2))
    assert found.z_full == pytest.approx(z)
    assert found.d_bar == pytest.approx(2 * np.hypot(1 + k, k))
    powers = [np.linalg.matrix_power(z, j) for j in range(200)]
    p_max, size = np.linalg.norm(sum(p.T @ p for p in powers), 2), np.linalg.norm(z, 2)
    assert found.paper_radius == pytest.approx(
        found.d_bar * (size * p_max + np.sqrt(size**2 * p_max**2 + p_max))
    )
    assert found.tight_radius == pytest.approx(
        2 * sum(np.linalg.norm(p @ [1 - k, -k]) for p in powers)
    )


def test_no_run_ends_outside_the_tight_bound_in_1000_systems_with_worst_disturbances():
    random, ratios = np.random.default_rng(0), []
    while len(ratios) < 1000:
        n, m, p, horizon = random.integers(1, 5, 4)
        a, b, c = random.normal(size=(n, n)), random.normal(size=(n, m)), random.normal(size=(p, n))
        a *= random.uniform(0.2, 1.1) / abs(np.linalg.eigvals(a)).max()
        found = certify_linear(
            LinearModel(a, b, c), horizon, 1.0, 10 ** random.uniform(-2, 1), f_bar=1.0
        )
        if found.spectral_radius > 0.97:
            continue
        powers = [np.linalg.matrix_power(a, i) for i in range(horizon + 1)]

        def tick(state, f, a=a, b=b, kc=found.gain @ c, powers=powers, n=n):
            """The paper's closed loop; f has a row for each step of the horizon."""
            x, v = state[:n], state[n:]
            g = sum(power @ row for power, row in zip(powers[-2::-1], f, strict=True))
            u = v - kc @ (powers[-1] @ x + sum(powers[:-1]) @ b @ v + g)
            return np.concatenate([a @ x + b @ u + f[0], u])

        z = tick(np.eye(n + m), np.zeros((horizon, n, n + m)))
        effects = [
            tick(np.zeros((n + m, horizon * n)), np.eye(horizon * n).reshape(horizon, n, -1))
        ]
        for _ in range(399):
            effects.append(z @ effects[-1])
        effects = np.array(effects[::-1])
        # Push every f along its effect on the final state's direction, and refine that direction.
        end = random.normal(size=n + m)
        for _ in range(6):
            f = (end @ effects).reshape(400, horizon, n)
            f /= np.linalg.norm(f, axis=2, keepdims=True) + 1e-300
            end = np.einsum("kij,kj->i", effects, f.reshape(400, -1))
        state = np.zeros(n + m)
        for row in f.reshape(400, -1):
            state = z @ state + effects[-1] @ row
        ratios.append(np.linalg.norm(state) / found.tight_radius)
    print(f"final norm over the bound: median {np.median(ratios):.2f}, largest {max(ratios):.4f}")
    assert 0.9 < max(ratios) <= 1


def test_the_steady_gain_is_the_one_that_the_utc_reaches():
    random = np.random.default_rng(1)
    model = LinearModel(0.8 * np.eye(3), random.normal(size=(3, 4)), random.normal(size=(2, 3)))
    utc = UTC(model, horizon=3, q_u=[1, 2, 3, 4], p_err=[5, 0.1])
    for _ in range(200):
        utc.step(np.zeros(3), np.zeros(2))
    assert certify_linear(model, 3, [1, 2, 3, 4], [5, 0.1]).gain == pytest.approx(utc.gain)
    for config in ("quad", "admire"):
        loop = Loop(load_settings(config, STILL | {"q_u": [5, 10, 20, 40]}))
        loop.run(3)
        tuning, vehicle = loop.controller.tuning, loop.controller.vehicle
        assert LocalLoop(tuning, vehicle).gain == pytest.approx(
            tuning.utc.gain, abs=1e-3 * abs(tuning.utc.gain).max()
        )


@pytest.mark.parametrize(
    ("config", "changes"),
    [
        ("quad", {"mode": "rate"}),
        ("quad", {"mode": "attitude"}),
        ("quad", {"mode": "position"}),
        ("quad_paper", {}),
        ("admire", {}),
    ],
)
def test_the_delay_margin_is_where_the_simulated_loop_goes_unstable(config, changes):
    settings = load_settings(config, STILL | changes | {"sim.duration_s": 12})
    margin, growth = certify(settings).delay_margin_s, []
    for extra in (margin, margin + settings.dt):
        loop = Loop(settings, updated(settings, {"delay_s": settings.delay_s + extra}))
        loop.run(settings.sim.duration_s)
        rates = abs(loop.recorder.recording().x)
        _, early, _, late = (part.max() for part in np.array_split(rates, 4))
        gave_up = bool(loop.controller.planning_failure)  # the cascade then calms it
        growth.append(gave_up or (late > min(early, 1e-2) and late > 1e-9))
    assert growth == [False, True]


@pytest.mark.parametrize("config", ["quad", "admire", "x500", "sih_quad", "quad_paper"])
def test_shipped_configs_are_locally_stable_and_labelled_so(config):
    certificate = certify(config)
    assert certificate.stable and certificate.delay_margin_s >= 0.015
    assert certify(load_settings(config, {"calibrate": False})).delay_margin_s >= 0.02
    assert certificate.as_dict()["tight_radius"] is None
    assert "Local" in certificate.as_text()


def test_what_the_guard_refuses_does_diverge_and_it_never_traps_the_user():
    settings = load_settings("quad", STILL | {"backend": "numpy"})
    controller = Controller(settings)
    bad, worse, stuck = (
        controller.prepare(updated(settings, values))
        for values in (
            {"p_err": 1e4},
            {"p_err": 1e4, "attitude.gain": 30},
            {"p_err": 1e4, "actuators.stuck": "rotor_1=100"},
        )
    )
    assert abs(simulate(updated(bad.settings, {"backend": "auto"})).x[-250:]).max() > 0.01
    for new, old in ((bad, controller.tuning), (worse, bad)):
        with pytest.raises(ValueError, match="unstable"):
            require_no_less_stable(new, old, controller.vehicle)
    for new, old in ((bad, worse), (stuck, bad), (controller.tuning, bad)):
        require_no_less_stable(new, old, controller.vehicle)
