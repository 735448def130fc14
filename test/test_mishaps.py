"""Vehicles that are set up wrongly, or cannot do what is asked, on the MuJoCo plant."""

import math

import numpy as np
import pytest
from test_ground import UP, idles, true
from test_state import imu, odometry, without_rates

from utc_ros import Setpoint, Trajectory, load_settings, updated
from utc_ros.adapters.frames import Sensor
from utc_ros.adapters.joined import JoinedSource
from utc_ros.control.faults import Fault
from utc_ros.control.geometry import inverse, level, rotate
from utc_ros.control.signals import Stage
from utc_ros.settings.schema import Mount
from utc_ros.simulation.loop import Loop

# isort: split
from proving_ground import mishaps
from proving_ground.airframes import AIRFRAMES, X500
from proving_ground.plant import Conditions, Ground, Payload
from proving_ground.sensors import ATTITUDE, GRADES, POSITION, RATES, VELOCITY
from proving_ground.sorties import OnSlope
from proving_ground.supervised import Supervised

pytestmark = pytest.mark.usefixtures("compiled")
HIGH = (0, 0, 20)
CAMERA = Mount((0.25, 0.0, 0.0), (0.0, math.radians(50), 0.0))
STATED = {"mount.position": CAMERA.position, "mount.attitude": CAMERA.attitude}


def among(*vehicles):
    """Each is an airframe, a grade of estimate and a command level."""
    return pytest.mark.parametrize("vehicle", vehicles)


def described(vehicle, changes):
    airframe, grade, command_level = vehicle.split()
    return AIRFRAMES[airframe], GRADES[grade], {"command_level": command_level} | (changes or {})


def standing(vehicle, changes=None):
    airframe, grade, changes = described(vehicle, changes)
    return OnSlope(airframe, grade, 2, math.radians(3), 1.0, changes)


def hovering(vehicle, changes=None, duration_s=30, **conditions):
    airframe, grade, changes = described(vehicle, changes)
    return Supervised(airframe, grade, Conditions(3, HIGH, **conditions), duration_s, changes)


def tilt_deg(flight):
    return np.degrees(2 * np.arcsin(np.hypot(*true(flight, ATTITUDE)[:, 1:3].T).clip(max=1)))


def time_of(fault, flight, limit_s, position=HIGH):
    """Fly until a fault is reported, and return how long that took."""
    began = flight.plant.time
    while not flight.supervisor.faults.counts[fault]:
        assert flight.plant.time < began + limit_s, flight.log
        flight.run(0.1, position)
    return flight.plant.time - began


def given_up(flight):
    """Call it up by a setpoint that goes on; return why it is back in idle, upright."""
    flight.run(2)
    time_of(Fault.TAKE_OFF, flight, 5, flight.home + 1.5 * UP)
    while flight.stage is not Stage.IDLE:
        flight.run(0.5, flight.home + 1.5 * UP)
    flight.run(1.5, flight.home + 1.5 * UP)
    assert flight.stage is Stage.IDLE and tilt_deg(flight)[-1] < 5
    return flight.controller.faults[Fault.TAKE_OFF]


@pytest.mark.parametrize(
    ("vehicle", "rotors"),
    [
        ("x500 mocap actuators", slice(None)),
        ("x500 gps actuators", slice(None)),
        ("x500 mocap rates", slice(None)),
        ("racer gps actuators", slice(None)),
        ("hexa mocap actuators", slice(None)),
        ("x500 mocap actuators", [2]),
        ("heavy gps actuators", [0]),
    ],
)
def test_reversed_rotors_end_the_take_off_and_are_named(vehicle, rotors):
    flight = standing(vehicle)
    mishaps.reverse_rotors(flight, rotors)
    assert "rotors' direction" in given_up(flight)
    assert true(flight, POSITION)[:, 2].max() < flight.home[2] + 1
    # An autopilot's own loop goes on winding the spin up, until the vehicle is down.
    assert abs(true(flight, RATES)).max() < (10 if "rates" in vehicle else 7)


@pytest.mark.parametrize(
    ("vehicle", "pair"),
    [
        ("x500 mocap actuators", (0, 1)),
        ("x500 mocap actuators", (0, 2)),
        ("x500 gps actuators", (0, 3)),
        ("heavy mocap actuators", (0, 1)),
        ("hexa gps actuators", (0, 3)),
        ("hexa mocap actuators", (0, 1)),
    ],
)
def test_swapped_motors_end_the_take_off_upright_and_are_named(vehicle, pair):
    flight = standing(vehicle)
    mishaps.swap_motors(flight, pair)
    assert "motors' order" in given_up(flight) and tilt_deg(flight).max() < 45


@pytest.mark.parametrize("degrees", [90, 180])
@among("x500 mocap actuators", "hexa gps actuators", "octo mocap actuators", "x500 mocap rates")
def test_a_sensor_that_is_turned_ends_the_take_off_upright_and_is_named(vehicle, degrees):
    flight = standing(vehicle)
    mishaps.mount_sensor(flight, Mount(attitude=(0, 0, math.radians(degrees))))
    assert "mount.attitude" in given_up(flight) and tilt_deg(flight).max() < 45


def test_a_rotor_that_dies_in_the_take_off_ends_it_and_hold_is_refused():
    flight = standing("hexa mocap actuators")
    flight.run(2)
    flight.run(3.5, flight.home + 2 * UP)
    flight.plant.kill_rotor(1)
    time_of(Fault.TAKE_OFF, flight, 1, None)
    with pytest.raises(ValueError, match=r"it must land.*every rotor pulls"):
        flight.controller.hold()
    flight.run(12)
    assert flight.stage is Stage.IDLE and tilt_deg(flight)[-1] < 5


@among("x500 gps actuators", "hexa mocap actuators", "x500 mocap rates")
def test_a_vehicle_that_is_only_out_of_balance_takes_off(vehicle):
    flight = standing(vehicle)
    flight.plant.vehicle.hubs[:, 0] += 0.05 * flight.plant.airframe.arm
    flight.plant.vehicle.torque_coefficients[:] += 0.15 * flight.plant.airframe.torque_coefficient
    flight.run(2)
    flight.run(6, flight.home + 1.5 * UP)
    assert flight.stage is Stage.FLYING and flight.log == []


def test_a_gyro_as_noisy_as_a_real_log_shows_does_not_end_the_take_off():
    noisy = {"estimate.gyro_noise": 0.15, "sim.noise": 0.15, "sim.state_rate_hz": 100}
    for seed in range(12):
        loop = Loop(updated(load_settings("sortie"), noisy | {"sim.seed": seed, "delay_s": 0.03}))
        loop.run(6)
        assert Fault.TAKE_OFF.value not in loop.faults and loop.plant.measure().position[2] > 0.5


@pytest.mark.parametrize("mount", [CAMERA, Mount((0, 0.1, 0.1), (math.pi, 0, math.pi / 2))])
@among("x500 mocap actuators", "racer gps rates")
def test_a_mounted_sensor_that_is_stated_turns_on_the_spot(vehicle, mount):
    flight = standing(vehicle, {"mount.position": mount.position, "mount.attitude": mount.attitude})
    mishaps.mount_sensor(flight, mount)
    flight.run(2)
    for yaw in (1, 1, 3, 5):
        flight.run(2, flight.home + 1.5 * UP, level(yaw))
    off = true(flight, POSITION)[-1000:] - (flight.home + 1.5 * UP)
    assert flight.log == [] and abs(off).max() < (0.6 if "gps" in vehicle else 0.03)


@among("x500 mocap actuators", "x500 gps rates")
def test_a_tilted_sensor_that_is_not_stated_is_named_before_the_take_off(vehicle):
    flight = standing(vehicle)
    mishaps.mount_sensor(flight, CAMERA)
    assert time_of(Fault.TILTED, flight, 2, None) and "mount.attitude" in flight.log[0]
    flight.controller.takeoff()
    flight.run(3, flight.home + 1.5 * UP)
    assert idles(flight, 3) and "mount.attitude" in flight.controller.faults[Fault.TAKE_OFF]


@pytest.mark.parametrize(
    ("vehicle", "degrees"),
    [
        ("x500 mocap actuators", 60),
        ("x500 gps rates", 60),
        ("heavy gps actuators", -60),
        ("racer gps actuators", 90),
        ("x500 mocap actuators", 180),
    ],
)
def test_a_wrong_heading_is_named_with_its_size_and_then_flown_calmly(vehicle, degrees):
    flight = hovering(vehicle)
    mishaps.turn_heading(flight, math.radians(degrees))
    time_of(Fault.HEADING, flight, 6)
    words = flight.supervisor.status().faults[Fault.HEADING].split()
    named = int(words[words.index("degrees") - 1]) * (1 if "left," in words else -1)
    assert abs(math.remainder(named - degrees, 360)) < 12
    flight.run(10, HIGH)
    assert tilt_deg(flight)[-500:].max() < 20 and math.dist(true(flight, POSITION)[-1], HIGH) < 0.6


def test_the_correction_of_a_heading_ends_when_the_source_finds_its_error():
    flight = hovering("x500 mocap actuators")
    mishaps.turn_heading(flight, 1.0)
    flight.run(5, HIGH)
    flight.corrupt = lambda state: state._replace(resets=1)
    flight.run(4, HIGH)
    assert Fault.HEADING not in flight.supervisor.status().faults
    assert tilt_deg(flight)[-1000:].max() < 25


@pytest.mark.parametrize(("every", "late"), [(1, 1), (10, 5)], ids=["100 Hz", "10 Hz, 50 ms late"])
@pytest.mark.parametrize("changes", [{}, STATED], ids=["centred", "mounted"])
@among("x500 mocap actuators", "hexa mocap rates")
def test_odometry_with_no_twist_is_flown_on_its_pose_and_the_imu(vehicle, changes, every, late):
    flight = hovering(vehicle, {"state_source": "imu_odom"} | changes)
    settings, states = flight.controller.settings, []
    source, sensor = JoinedSource(settings, flight.supervisor.lift), Sensor(settings.mount)

    def read(state):
        states.append(state)
        if len(states) > late and not (len(states) - late - 1) % every:
            pose = sensor.from_body(states[-1 - late])._replace(velocity=(0.0, 0.0, 0.0))
            source.on_odometry(odometry(without_rates(pose)))
        before, now = true(flight, VELOCITY)[[-min(3, flight.plant.tick + 1), -1]]
        force = rotate(inverse(state.attitude), (now - before) / 0.008 + 9.81 * UP + 0.1)
        return source.on_imu(imu(state, None, force))

    flight.corrupt, goal = read, (2, 1, 21)
    flight.run(4, HIGH)
    flight.run(5, goal, level(2))
    assert flight.log == [] and abs(true(flight, POSITION)[-250:] - goal).max() < 0.06


@among("x500 mocap actuators", "x500 gps rates", "racer gps actuators", "heavy mocap rates")
def test_a_fading_battery_is_reported_a_second_before_it_sinks(vehicle):
    flight = hovering(vehicle)
    flight.run(5, HIGH)
    mishaps.fade_battery(flight, 0.035)
    time_of(Fault.THRUST, flight, 15)
    height = true(flight, POSITION)[-1, 2]
    flight.run(1, HIGH)
    assert len(flight.log) == 1 and true(flight, POSITION)[-1, 2] > height - 0.15


@among("x500 mocap actuators", "x500 gps rates", "hexa gps actuators", "heavy mocap actuators")
def test_a_tether_and_a_gale_are_reported_within_five_seconds(vehicle):
    tied, blown = hovering(vehicle), hovering(vehicle)
    for flight in (tied, blown):
        flight.run(3, HIGH)
    mishaps.tether(tied, np.subtract(HIGH, (0, 0, 0.5)), 2.0)
    blown.plant.wind[750:, 0] += 30 * np.minimum(np.arange(blown.plant.ticks - 750) / 250, 1)
    time_of(Fault.CANNOT_FOLLOW, tied, 5, (6, 0, 20))
    if "heavy" not in vehicle:  # which that does not move
        time_of(Fault.CANNOT_FOLLOW, blown, 5)
    tied.run(7, HIGH)
    assert tied.supervisor.status().faults == {}


def test_a_velocity_against_a_tether_is_reported_too():
    flight = hovering("x500 mocap actuators")
    mishaps.tether(flight, np.subtract(HIGH, (0, 0, 0.5)), 1.0)
    for _ in range(60):
        flight.send(Setpoint(flight.now, velocity=(1, 0, 0)))
        flight.run(0.1)
    assert Fault.CANNOT_FOLLOW in flight.controller.faults


@among("x500 mocap actuators", "hexa gps actuators", "hexa mocap rates", "heavy gps rates")
def test_a_slung_load_and_strong_gusts_raise_no_alarm(vehicle):
    flight = hovering(vehicle, wind=7.0, payload=Payload(0.01, (0, 0, 0)))
    mishaps.sling_load(flight, 0.2, 1.5)
    for place in (HIGH, HIGH, (4, 0, 20), (4, 4, 21), (0, 4, 19), HIGH):
        flight.run(2, place)
    times = np.arange(0, 10, 0.05)  # a circle that swings the load round
    radius, angle = 0.5 * np.minimum(times / 3, 1), 2.2 * times
    circle = np.c_[radius * np.cos(angle), radius * np.sin(angle), 20 + 0 * times]
    flight.send(Trajectory(flight.now + times, position=circle))
    flight.run(10)
    flight.run(4, HIGH)
    assert flight.log == []


@pytest.mark.parametrize("deck", [(2, 0, 0), (2, 1, 0.5)], ids=["level", "rising"])
@pytest.mark.parametrize("command_level", ["actuators", "rates"])
def test_it_idles_on_a_moving_deck(command_level, deck):
    start = Conditions(3, (0, 0, 2.5), velocity=tuple(-np.array(deck)), ground=Ground())
    flight = Supervised(X500, GRADES["mocap"], start, 12, {"command_level": command_level})
    mishaps.move_ground(flight, deck)
    flight.run(2)
    flight.controller.land()
    flight.run(9)
    assert idles(flight, 1) and tilt_deg(flight).max() < 30 and flight.log == []


def test_it_starts_on_a_moving_deck_if_it_is_told_that_it_stands():
    flight = standing("x500 mocap actuators", {"ground.start": "ground"})
    mishaps.move_ground(flight, (2, 0, 0))
    flight.run(3)
    assert idles(flight, 1)
    flight.controller.takeoff()
    flight.run(3)
    assert flight.stage is Stage.FLYING and flight.log == []
