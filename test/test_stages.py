"""The table of stages, `hold`, and the events that fall between two stages, on the MuJoCo plant."""

import itertools
import math

import numpy as np
import pytest
from test_ground import UP, idles, in_the_air, on_its_feet, true

from utc_ros import Setpoint, State, Trajectory, updated
from utc_ros.control.faults import Fault
from utc_ros.control.flight import machine
from utc_ros.control.flight.stages import TRANSITIONS, Event, following
from utc_ros.control.signals import Law, Stage

from proving_ground.sensors import GPS, MOCAP, POSITION, VELOCITY  # isort: skip

pytestmark = pytest.mark.usefixtures("compiled")
NAN = (math.nan,) * 3
RATES = {"command_level": "rates"}
either_level = pytest.mark.parametrize("level", [{}, RATES], ids=["actuators", "rates"])


def height(flight):
    return true(flight, POSITION)[:, 2] - flight.home[2]


def until(flight, condition, position=None, limit_s=20):
    began = flight.plant.time
    while not condition():
        assert flight.plant.time < began + limit_s
        flight.run(0.02, position)


def change(flight, values):
    settings = updated(flight.controller.settings, values)
    flight.supervisor.apply(flight.controller.prepare(settings))


def airborne(changes=None, grade=MOCAP):
    flight = on_its_feet(changes, grade)
    flight.run(1.5)
    flight.controller.takeoff()
    flight.run(5)
    return flight


def blind(state):
    return state._replace(position=NAN, velocity=NAN)


def test_every_stage_meets_every_event_and_only_idle_and_flying_never_time_out():
    assert set(TRANSITIONS) == set(itertools.product(Stage, Event))
    reached = {following(*pair) for pair in TRANSITIONS}
    assert reached == {*Stage, None} - {Stage.STARTING}
    assert {s for s in Stage if not following(s, Event.TIMEOUT)} == {Stage.IDLE, Stage.FLYING}
    refused = {event for (_, event), cell in TRANSITIONS.items() if cell == "refuse"}
    assert refused == {Event.TAKEOFF, Event.LAND, Event.HOLD}


@either_level
@pytest.mark.parametrize("grade", [MOCAP, GPS], ids=lambda grade: grade.name)
@pytest.mark.parametrize("lost_at", [0.01, 0.2, 1.0])
def test_position_lost_in_a_take_off_brings_it_down_to_idle(level, grade, lost_at):
    flight = on_its_feet(level, grade)
    flight.run(1.5)
    flight.controller.takeoff()
    until(flight, lambda: height(flight)[-1] > lost_at)
    flight.corrupt = blind
    until(flight, lambda: flight.stage is Stage.IDLE, limit_s=16)
    assert height(flight).max() < lost_at + 1.5
    # It has no vertical speed and an untried hover thrust. This is a drop from 0.32 m.
    assert true(flight, VELOCITY)[:, 2].min() > -2.5
    flight.run(0.5)
    assert flight.plant.data.ncon and idles(flight, 0.4)
    assert "staying on the ground" in flight.supervisor.status().faults[Fault.POSITION_LOST]


@either_level
@pytest.mark.parametrize("streamed", [False, True])
def test_when_position_returns_after_it_has_settled_back_it_idles_until_told(level, streamed):
    flight = on_its_feet(level)
    place = flight.home + 1.5 * UP if streamed else None
    flight.run(1.5, place)
    if not streamed:
        flight.controller.takeoff()
    until(flight, lambda: height(flight)[-1] > 0.2, place)
    flight.corrupt = blind
    until(flight, lambda: flight.plant.data.ncon, place)
    flight.corrupt = lambda state: state
    flight.run(6, place)
    assert flight.stage is Stage.IDLE and idles(flight, 3.5)
    assert flight.controller.notices == {"take-off failed": "position was lost"}
    flight.controller.takeoff()
    flight.run(6)
    assert height(flight)[-1] == pytest.approx(1.5, abs=0.3) and not flight.controller.notices


def test_position_that_returns_in_the_air_resumes_the_flight():
    flight = in_the_air()
    flight.run(3, 20 * UP)
    flight.corrupt = blind
    flight.run(1, 20 * UP)
    assert flight.stage is Stage.DESCENDING
    flight.corrupt = lambda state: state
    flight.run(5, 20 * UP)
    assert true(flight, POSITION)[-1] == pytest.approx(20 * UP, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "landed"),
    [({}, None), ({}, True), ({"ground.start": "ground"}, None), (RATES, True)],
)
@pytest.mark.parametrize("standing", [False, True], ids=["no setpoint", "one above"])
def test_a_change_to_position_mode_on_the_ground_stays_down(changes, landed, standing):
    flight = on_its_feet(changes | {"mode": "attitude"}, landed=landed)
    place = flight.home + UP if standing else None
    for _ in range(15):
        flight.send(Setpoint(flight.now, thrust=flight.controller.vehicle.weight / 3))
        flight.run(0.1, place)
    change(flight, {"mode": "position"})
    flight.run(5, place)
    assert height(flight).max() < 0.01 and idles(flight, 4) and flight.stage is Stage.IDLE


def test_a_change_of_mode_while_it_touches_down_ends_in_idle_but_in_the_air_it_flies_on():
    flight = airborne()
    flight.controller.land()
    until(flight, lambda: flight.stage is Stage.SETTLING)
    change(flight, {"mode": "attitude"})
    flight.run(3)
    assert idles(flight, 2)
    flight = in_the_air(height=0.5)
    flight.run(0.03)
    assert flight.stage is Stage.SETTLING
    change(flight, {"mode": "attitude"})
    flight.run(1)
    assert flight.stage is Stage.FLYING and flight.controller.law is Law.ATTITUDE


@pytest.mark.parametrize("touchdown", [False, True], ids=["start-up", "touchdown"])
def test_time_that_goes_back_in_a_test_for_the_ground_starts_afresh(touchdown):
    flight = airborne() if touchdown else on_its_feet()
    if touchdown:
        flight.controller.land()
    until(flight, lambda: flight.stage is Stage.SETTLING)
    flight.run(0.1)
    tick, flight.epoch = flight.plant.tick, flight.epoch - 50
    flight.run(5)
    assert height(flight)[tick:].max() < 0.05 and idles(flight, 4) and flight.stage is Stage.IDLE
    assert [line for line in flight.log if "starting afresh" in line]


def test_a_controller_by_itself_also_bears_time_that_goes_back():
    controller = on_its_feet().controller
    for time in (*np.arange(50, 50.1, 0.004), *np.arange(1, 3, 0.004)):
        command = controller.update(
            time, State(time, (0.01, 0, 0), (1, 0, 0, 0), (0, 0, 0), (0, 0, 0))
        )
        most = 1.0 if time >= 50 else 0.1  # the first test starts from a hover's command
        assert controller.vehicle.thrust(command) < most * controller.vehicle.weight
    assert controller.flight.stage is Stage.IDLE


@either_level
def test_land_ends_in_idle_even_where_ground_detect_is_off(level):
    flight = airborne(level | {"ground.detect": False})
    flight.controller.land()
    flight.run(12)
    assert flight.stage is Stage.IDLE and idles(flight, 1) and not flight.log


def test_a_landing_that_finds_no_ground_ends_in_a_named_fault_and_a_hover(monkeypatch):
    monkeypatch.setattr(machine, "DESCENT_S", 2.0)
    flight = in_the_air(height=0.0, changes={"ground.start": "air"})
    flight.run(1)
    flight.controller.land()
    flight.run(6)
    assert flight.stage is Stage.FLYING and "landing failed" in flight.log[0]
    assert abs(true(flight, VELOCITY)[-100:]).max() < 0.1


@either_level
@pytest.mark.parametrize("streamed", [False, True])
def test_hold_calls_off_a_landing_and_the_diagnostics_name_the_law_that_flies(level, streamed):
    flight = airborne(level)
    place = flight.home + 1.5 * UP if streamed else None
    flight.run(1, place)
    flight.controller.land()
    flight.run(1.5, place)
    assert flight.supervisor.status()[1:3] == (Stage.LANDING, Law.CASCADE)
    flight.controller.hold()
    tick = flight.plant.tick
    flight.run(4, place)
    status = flight.supervisor.status()
    assert status[1:3] == (Stage.FLYING, Law.PLANNER) and status.ignores_stream == streamed
    assert np.ptp(height(flight)[tick:]) < 0.15 and not flight.log
    flight.controller.land()
    flight.run(10)
    assert flight.stage is Stage.IDLE and not flight.log


def eastwards(times):
    times = np.asarray(times, float)
    return Trajectory(times, position=np.outer(2 * (times - 101), [1, 0, 0]) + 20 * UP)


@pytest.mark.parametrize(
    "make",
    [
        lambda now: eastwards(101 + np.arange(0, 20, 0.1)) if now < 101.05 else None,
        lambda now: eastwards(now + np.arange(0, 2, 0.1)),
        lambda now: Setpoint(now, position=(2 * (now - 101), 0, 20)),
        lambda now: Setpoint(now, velocity=(2, 0, 0)),
    ],
    ids=["one trajectory", "windows", "moving setpoints", "velocities"],
)
def test_hold_stops_it_on_its_way_whatever_goes_on_streaming_and_a_new_reference_is_flown(make):
    flight = in_the_air()
    flight.run(1)
    for tenth in range(70):
        if reference := make(flight.now):
            flight.send(reference)
        if tenth == 30:
            flight.controller.hold()
            tick = flight.plant.tick
        flight.run(0.1)
    east = true(flight, POSITION)[tick:, 0]
    assert 0.2 < east[-1] - east[0] < 1.2 and east.max() < east[-1] + 0.5
    assert abs(true(flight, VELOCITY)[-250:]).max() < 0.15
    flight.run(4, (3, 1, 21))
    assert true(flight, POSITION)[-1] == pytest.approx((3, 1, 21), abs=0.1)


def test_hold_ends_a_take_off_and_is_refused_with_the_reason_where_it_cannot_hover():
    flight = on_its_feet()
    flight.run(1.5)
    with pytest.raises(ValueError, match="is idle"):
        flight.controller.hold()
    flight.controller.takeoff()
    flight.run(0.5)
    flight.controller.hold()
    flight.run(2)
    assert flight.stage is Stage.IDLE and height(flight).max() < 0.01 and not flight.log
    flight.controller.takeoff()
    flight.run(4)
    flight.corrupt = blind
    flight.run(0.5)
    with pytest.raises(ValueError, match="without position"):
        flight.controller.hold()
