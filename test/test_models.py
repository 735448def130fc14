import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from utc_ros import Admire, Airframe, Multirotor, PaperQuadcopter, Predictor, load_settings
from utc_ros.simulation.plant import Plant

IXX, IZZ, JR, KT, KB, ARM = 4.856e-3, 8.801e-3, 3.357e-5, 2.98e-6, 1.14e-7, 0.225


def printed_equations(x, w):
    p, q, r, phi, theta, _ = x
    spin = -w[0] + w[1] - w[2] + w[3]
    return [
        ((IXX - IZZ) * q * r - JR * q * spin + ARM * KT * (w[3] ** 2 - w[1] ** 2)) / IXX,
        ((IZZ - IXX) * p * r + JR * p * spin + ARM * KT * (w[2] ** 2 - w[0] ** 2)) / IXX,
        KB * (-(w[0] ** 2) + w[1] ** 2 - w[2] ** 2 + w[3] ** 2) / IZZ,
        p + np.sin(phi) * np.tan(theta) * q + np.cos(phi) * np.tan(theta) * r,
        np.cos(phi) * q - np.sin(phi) * r,
        (np.sin(phi) * q + np.cos(phi) * r) / np.cos(theta),
    ]


def test_the_papers_quadcopter_with_lag_follows_the_printed_equations():
    predictor = Predictor(PaperQuadcopter(0.004, Airframe(printed_gyroscopic_sign=True)), 0.03)
    x, u = (
        np.array([1, -2, 0.5, 0.3, -0.4, 1, 600, 600, 600, 600]),
        np.array([700.0, 500, 650, 560]),
    )
    exact = solve_ivp(
        lambda _, z: [*printed_equations(z[:6], z[6:]), *(u - z[6:]) / 0.03],
        (0, 0.1),
        x,
        rtol=1e-11,
        atol=1e-11,
    )
    for _ in range(25):
        predictor.advance(x, u)
    assert x == pytest.approx(exact.y[:, -1], abs=1e-6)


def test_by_default_the_rotors_gyroscopic_torque_conserves_angular_momentum():
    frame = Airframe(torque_coefficient=1e-20 * 1e9, rotor_inertia=1e-4)
    predictor, u = Predictor(PaperQuadcopter(0.002, frame)), np.array([500.0, 700, 500, 700])

    def momentum(x):  # Rotors 2 and 4 yaw the body left, so they themselves turn right.
        body = np.multiply(frame.inertia, x[:3]) + np.array([0, 0, -1e-4 * 400])
        return Rotation.from_euler("xyz", x[3:]).apply(body)

    x = np.array([1.0, 0.5, 0, 0, 0, 0])
    before = momentum(x)
    for _ in range(100):
        predictor.advance(x, u)
    assert momentum(x) == pytest.approx(before, abs=1e-5)


def test_hover_speed_is_luukkonens():
    assert Multirotor(0.01).trim == pytest.approx(620.6, abs=0.05)


def test_admire_is_the_printed_system_held_over_a_sample_and_turned_to_flu():
    a = np.array([[-0.9967, 0, 0.6176], [0, -0.5057, 0], [-0.0939, 0, -0.2127]])
    b = np.array(
        [
            [0, -4.2423, 4.2423, 1.4871],
            [1.6532, -1.2735, -1.2735, 0.0024],
            [0, -0.2805, 0.2805, -0.8823],
        ]
    )
    frd, u, flip = np.array([0.3, -0.2, 0.1]), np.array([0.1, -0.05, 0.02, 0.07]), [1, -1, -1]
    exact = solve_ivp(lambda _, x: a @ x + b @ u, (0, 0.1), frd, rtol=1e-11, atol=1e-12).y[:, -1]
    x = frd * flip
    Predictor(Admire(0.1, beta=0.5, alpha=3.0)).advance(x, u)
    assert x * flip == pytest.approx(exact + 0.05 * np.sin(3 * frd), abs=1e-9)


def still_plant(config="quad", **changes):
    calm = {"sim.initial_state": 0, "sim.initial_attitude": [0, 0, 0], "backend": "numpy"}
    return Plant(
        load_settings(config, calm | {k.replace("__", "."): v for k, v in changes.items()})
    )


def test_a_rolled_multirotor_accelerates_along_its_thrust():
    plant = still_plant(sim__initial_attitude=[0.3, 0, np.pi / 2], sim__force=[0, 0.468, 0])
    for _ in range(250):
        plant.step(plant.vehicle.trim)
    # Facing north and rolled right, it leans east.
    expected = np.array([9.81 * np.sin(0.3), 1, 9.81 * (np.cos(0.3) - 1)])
    assert plant.truth().velocity == pytest.approx(expected)
    assert plant.truth().position == pytest.approx(expected / 2 + [0, 0, 5])


def test_a_command_is_delayed_limited_and_lagged():
    plant, speeds = still_plant(), []
    for _ in range(13):
        plant.step(np.full(4, 5000.0))
        speeds.append(plant.actuators[0])
    hover = plant.vehicle.trim[0]
    assert speeds[:3] == pytest.approx([hover] * 3)
    assert speeds[-1] == pytest.approx(1000 + (hover - 1000) * np.exp(-0.04 / 0.03))


def test_surfaces_move_no_faster_than_their_rate_limits():
    plant = still_plant("admire", delay_s=0)
    for _ in range(10):
        plant.step(np.full(4, -1.0))
    assert np.degrees(plant.actuators) == pytest.approx([-5, -15, -15, -10], abs=1e-3)


def test_noise_is_seeded_and_a_reset_repeats_it():
    first, other = still_plant(), still_plant(sim__seed=1)
    sample = first.measure()
    first.step(first.vehicle.trim)
    first.measure()
    first.reset()
    assert first.measure() == sample != other.measure()


def test_slower_sensors_repeat_their_sample():
    plant, times = still_plant(sim__state_rate_hz=100), set()
    for _ in range(250):
        times.add(plant.measure().time)
        plant.step(plant.vehicle.trim)
    assert len(times) == 100
