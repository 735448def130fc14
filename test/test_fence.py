"""The fence, on the MuJoCo plant. `test_sequences.py` has it among other events."""

import numpy as np
import pytest
from test_ground import UP, idles, true
from test_mishaps import HIGH, among, hovering, standing
from test_stages import change

from utc_ros import Setpoint, Settings, SettingsError, Trajectory, updated
from utc_ros.control.faults import Fault
from utc_ros.control.laws.planner import PlanningError
from utc_ros.control.signals import Stage
from utc_ros.simulation.sketch import fence_lines

from proving_ground.sensors import POSITION, VELOCITY  # isort: skip

pytestmark = pytest.mark.usefixtures("compiled")
LOW, TOP = np.array([-3, -2, 17]), np.array([25, 4, 23])
BOX = {"fence.min": LOW, "fence.max": TOP}
VEHICLES = "x500 mocap actuators", "heavy gps actuators", "racer gps rates", "hexa mocap rates"


def stays_inside(flight):
    places = true(flight, POSITION)
    return (places > LOW).all() and (places < TOP).all()


def said(flight):
    return flight.controller.references.faults(flight.now, flight.controller.settings)[Fault.FENCE]


def path(flight, times, places):
    return Trajectory(flight.now + times, position=np.add(HIGH, places))


@pytest.mark.parametrize("law", ["planner", "cascade"])
@among(*VEHICLES)
def test_no_kind_of_reference_leaves_it_at_any_speed(vehicle, law):
    changes = {"position.max_speed": 15} | ({"position.law": law} if law == "cascade" else {})
    flight = hovering(vehicle, BOX | changes, 60)
    flight.run(3, HIGH)
    flight.run(9, (4e5, 5e6, 300))  # as from another origin
    assert "fence.max" in said(flight) and abs(true(flight, POSITION)[-1] - TOP).max() < 0.9
    for _ in range(70):
        flight.send(Setpoint(flight.now, velocity=(-20, -3, -3)))
        flight.run(0.1)
    assert "fence.min" in said(flight) and abs(true(flight, POSITION)[-1] - LOW).max() < 1.2
    times = np.arange(0, 8, 0.05)
    swerving = np.c_[1.5 * times**2, 8 * np.sin(2 * times), 5 * np.sin(1.3 * times)]
    flight.send(path(flight, times, swerving))
    flight.run(8)
    for time in 0.04 * np.arange(100):  # samples
        place, speed = np.array([[25 - 12 * time, 0, 20]]), np.array([[-12.0, 0, 0]])
        flight.send(Trajectory(np.array([flight.now]), position=place, velocity=speed))
        flight.run(0.04)
    flight.controller.hold()
    flight.run(4)
    assert stays_inside(flight) and abs(true(flight, VELOCITY)).max() > 6
    assert {line.partition(":")[0] for line in flight.log} == {"fence"}


def test_a_flight_well_inside_it_is_as_without_it():
    flights = [hovering(VEHICLES[0], box) for box in ({}, {"fence.min": [-9, -9, 0]})]
    for flight in flights:
        flight.run(4, (2, 1, 21))
    assert flights[1].log == [] and (flights[0].plant.states == flights[1].plant.states).all()


@among(*VEHICLES[:3])
def test_from_outside_it_comes_back_gently_whatever_is_asked(vehicle):
    flight = hovering(vehicle)
    flight.run(3, HIGH)
    change(flight, {"fence.min": [6, -2, 17], "position.max_speed": 10})
    flight.run(4, (9, 0, 20))
    assert "bringing it back" in said(flight)
    assert abs(true(flight, VELOCITY)[750:]).max() < 1.5
    flight.run(7, (-9, 0, 20))
    assert 6 < true(flight, POSITION)[-1, 0] < 6.9


@pytest.mark.parametrize("walls", [(-5, 5), (30, 40)], ids=["inside", "outside"])
def test_it_rests_takes_off_and_lands_below_the_floor_and_under_a_low_ceiling(walls):
    box = {"fence.min": [walls[0], -5, 0.7], "fence.max": [walls[1], 5, 1.4]}
    flight = standing(VEHICLES[0], box)
    flight.run(3, flight.home - UP)
    assert idles(flight, 1)
    flight.controller.takeoff()
    flight.run(5)
    assert true(flight, POSITION)[-1, 2] > 0.7 and true(flight, POSITION)[:, 2].max() < 1.4
    flight.controller.land()
    flight.run(6)
    assert flight.stage is Stage.IDLE


def test_with_no_room_under_the_ceiling_it_stays_down_and_says_why():
    flight = standing(VEHICLES[0], {"fence.max": [5, 5, 0.3]})
    flight.run(2)
    flight.controller.takeoff()
    flight.run(3, flight.home + UP)
    assert idles(flight, 3) and "fence.max" in flight.log[0]


def test_the_cascade_keeps_it_when_planning_fails():
    flight = hovering(VEHICLES[0], BOX | {"calibrate": False})
    flight.run(1, HIGH)
    flight.controller.laws.planner.outputs = failing
    flight.run(5, (0, 50, 20))
    assert flight.controller.planning_failure and stays_inside(flight)


def failing(*_arguments):
    raise PlanningError("for the test")


def test_a_mode_that_cannot_keep_it_says_so():
    flight = hovering(VEHICLES[0], BOX | {"mode": "attitude"})
    flight.run(0.1)
    assert "not kept" in said(flight)


def test_an_empty_box_is_refused_and_an_open_side_is_not_drawn():
    with pytest.raises(SettingsError, match=r"fence\.min must be below fence\.max; y is 4 to 4"):
        updated(Settings(), BOX | {"fence.min": [0, 4, 0]})
    ceiling = {"fence.max": [np.inf, np.inf, 3]}
    drawn = [fence_lines(updated(Settings(), box).fence).ends for box in ({}, ceiling, BOX)]
    assert [len(ends) for ends in drawn] == [0, 4, 12] and (drawn[1][..., 2] == 3).all()
