"""References of every form, without ROS."""

import math

import numpy as np
import pytest

from utc_ros import Setpoint, State, Trajectory, load_settings
from utc_ros.control.faults import Fault
from utc_ros.control.geometry import IDENTITY, ZERO, heading, level, up
from utc_ros.control.references.messages import MAX_POINTS
from utc_ros.control.references.senders import SenderConflict, Sent
from utc_ros.control.references.timeline import Timeline
from utc_ros.control.runtime.stepped import Stepped
from utc_ros.control.signals import Order, Stage
from utc_ros.control.tracks import pose_setpoint
from utc_ros.simulation.loop import Loop

HOME = np.array([0.0, 0.0, 3.0])
AT_REST = {"sim.initial_state": 0, "sim.initial_attitude": [0, 0, 0], "ground.start": "air"}
both_laws = pytest.mark.parametrize("law", ["planner", "cascade"])


class Flight:
    """The x500, hovering at HOME under a supervisor."""

    def __init__(self, law="planner"):
        changes = AT_REST | {"sim.initial_position": HOME.tolist(), "position.law": law}
        loop = Loop(load_settings("x500", changes))
        self.plant, self.controller = loop.plant, loop.controller
        self.supervisor, self._sample = Stepped(self.controller, lambda: self.now), None
        self.faults = self.supervisor.faults
        self.fly(0.2)

    @property
    def now(self):
        return 100 + self.plant.time

    def send(self, reference):
        self.supervisor.accept_reference(reference.tracks)

    def fly(self, duration_s, make=None, rate_hz=100):
        """Fly, sending what `make` returns for each time, and keep the record of that."""
        began, sent, self.times, self.states, self.commands = self.now, 0, [], [], []
        for _ in range(round(duration_s * 250)):
            if make and self.now - began >= sent / rate_hz - 1e-9:
                self.send(make(self.now))
                sent += 1
            if (sample := self.plant.measure()) is not self._sample:
                self._sample = sample
                self.supervisor.accept_state(sample._replace(time=100 + sample.time))
            self.commands.append(self.supervisor.step(None))
            self.plant.step(self.commands[-1])
            self.times.append(self.now)
            self.states.append(self.plant.truth())
        assert not self.controller.planning_failure
        self.positions = np.array([state.position for state in self.states])
        self.velocities = np.array([state.velocity for state in self.states])
        return self

    def on_circle(self):
        """Return the RMS error and the motors' activity, once the circle is up to speed."""
        errors = (self.positions - circle(self.times).position)[750:]
        activity = abs(np.diff(self.commands[750:], axis=0)).mean()
        return math.sqrt((errors**2).sum(axis=1).mean()), activity


def path(times, position, velocity=None, acceleration=None, yaw=0.0):
    attitude = np.tile(level(yaw), (len(times), 1))
    times, position = np.array(times, float), np.array(position, float)
    return Trajectory(times, None, attitude, position, velocity, acceleration)


def circle(times):
    """A radius of 2 m, at a speed that rises to 2 m/s."""
    t = np.maximum(np.array(times) - 100.2, 0)[:, None]
    fading = np.exp(-2 * t)
    turn, rate, spin = t - (1 - fading) / 2, 1 - fading, 2 * fading
    along = np.hstack([np.cos(turn), np.sin(turn), 0 * turn])
    inward = np.hstack([-np.sin(turn), np.cos(turn), 0 * turn])
    position = HOME + np.array([0, 2, 0]) - 2 * inward
    return path(times, position, 2 * rate * along, 2 * (spin * along + rate**2 * inward))


def line(start, duration_s=8):
    ages = np.arange(0, duration_s + 0.01, 0.02)
    return path(start + ages, HOME + np.outer(ages, [1, 0, 0]))


@both_laws
def test_one_point_samples_are_flown_and_the_last_one_is_held(law):
    flight = Flight(law).fly(8, lambda now: circle([now]))
    error, last = flight.on_circle()[0], circle([flight.now - 0.008]).position[0]
    assert error < 0.05 and not flight.faults.counts
    beyond = np.linalg.norm(flight.fly(5).positions - last, axis=1)
    print(f"{law}: samples {error:.3f} m RMS; then at most {beyond.max():.2f} m past the last")
    assert beyond.max() < 1.5 and beyond[-1] < 0.05
    assert abs(flight.positions[:, 2] - 3).max() < 0.15
    assert min(up(state.attitude)[2] for state in flight.states) > math.cos(0.85)
    assert set(flight.faults.counts) == {Fault.STALE_REFERENCE}


@both_laws
def test_slow_samples_that_come_late_and_whose_acceleration_jumps_are_followed(law):
    def dash(time):
        spans = np.clip(time - 100.5 - np.array([0, 1, 2, 3]), 0, None)[:, None]
        pushes = np.outer([2, -2, -2, 2], [1, 0, 0])
        motion = (pushes * spans**2 / 2, pushes * spans, pushes * (spans > 0))
        position, velocity, acceleration = (part.sum(axis=0, keepdims=True) for part in motion)
        return path([time], HOME + position, velocity, acceleration)

    flight = Flight(law).fly(5, lambda now: dash(now - 0.02), 20)
    error = abs(flight.positions - [dash(time).position[0] for time in flight.times]).max()
    print(f"{law}: a dash in samples within {error:.3f} m")
    assert error < 0.15


@both_laws
def test_replans_that_start_ahead_are_flown_like_the_whole_path(law):
    whole = Flight(law)
    whole.send(circle(np.arange(100, 110, 0.02)))
    best, calm = whole.fly(7).on_circle()
    flight = Flight(law).fly(7, lambda now: circle(now + 0.1 + np.arange(0, 2, 0.02)), 10)
    error, activity = flight.on_circle()
    print(f"{law}: replans {error:.3f} m RMS, whole {best:.3f}; activity x{activity / calm:.2f}")
    assert error < best + 0.005 and activity < 1.2 * calm and not flight.faults.counts


@both_laws
@pytest.mark.parametrize("points", [4, 3], ids=["then level", "ending there"])
def test_sparse_waypoints_are_not_overshot(law, points):
    flight = Flight(law)
    places = [[0, 0, z] for z in (3, 3, 0.3, 0.3)]
    flight.send(path(flight.now + np.array([0, 3, 5, 10])[:points], places[:points]))
    heights = flight.fly(7).positions[:, 2]
    print(f"{law}: waypoints from {heights.max():.3f} down to {heights.min():.3f} m")
    assert heights.min() > 0.2 and heights.max() < 3.1 and abs(heights[-1] - 0.3) < 0.03


def test_the_curve_passes_through_its_waypoints_and_stays_between_them():
    random = np.random.default_rng(0)
    for count in (2, 3, 40, MAX_POINTS):
        times, places = np.cumsum(random.uniform(0.3, 4, count)), random.normal(size=(count, 3))
        track = path(times, places).tracks()["position"]
        assert len(track.times) <= 2 * MAX_POINTS and (np.diff(track.times) > 0).all()
        assert np.array([track.at(t)[:3] for t in times]) == pytest.approx(places)
        leg = np.searchsorted(times, track.times).clip(1, count - 1)
        curve = track.arrays[1][:, :3]
        assert ((curve - places[leg - 1]) * (curve - places[leg]) < 1e-9).all()


@pytest.mark.parametrize("duration_s", [8, 60], ids=["over", "far along"])
def test_a_path_stamped_long_ago_is_refused(duration_s):
    flight = Flight()
    flight.send(line(flight.now - 30, duration_s))
    assert "began 30 s ago" in flight.faults.present(flight.now)[Fault.BAD_REFERENCE]
    assert abs(flight.fly(1).positions - HOME).max() < 0.05
    with pytest.raises(ValueError, match="trust_stamps"):
        flight.controller.follow(line(flight.now - 30, duration_s))


def test_a_path_that_is_being_flown_may_be_sent_again_with_its_old_stamp():
    flight = Flight()
    start = flight.now
    flight.fly(3, lambda _: line(start), 2)
    assert flight.positions[-1, 0] == pytest.approx(3, abs=0.05) and not flight.faults.counts


def test_the_wait_for_a_path_stamped_far_ahead_is_reported():
    flight = Flight()
    flight.send(line(flight.now + 30))
    assert abs(flight.fly(1).positions - HOME).max() < 0.05
    assert "starts in 29 s" in flight.faults.present(flight.now)[Fault.WAITING_REFERENCE]


@both_laws
def test_a_velocity_is_flown_and_then_it_brakes_and_holds(law):
    flight, wanted = Flight(law), (1.6, -1.2, 0.5)
    flight.fly(4, lambda now: Setpoint(now, velocity=wanted, yaw_rate=0.4), 20)
    error, last = abs(flight.velocities[500:] - wanted).max(), flight.positions[-1]
    assert error < 0.1 and not flight.faults.counts
    assert heading(flight.states[-1].attitude) == pytest.approx(1.6, abs=0.1)
    beyond = np.linalg.norm(flight.fly(4).positions - last, axis=1)
    print(f"{law}: velocity within {error:.3f} m/s; stops in {beyond[-1]:.2f} m")
    assert beyond.max() < min(2, beyond[-1] + 0.2) and abs(flight.velocities[-100:]).max() < 0.05
    assert set(flight.faults.counts) == {Fault.STALE_REFERENCE}


def test_a_trajectory_of_velocities_alone_is_flown():
    flight = Flight()
    speeds = np.outer([0, 1, 1, 0], [0, 1, 0])
    flight.controller.follow(Trajectory(flight.now + np.array([0.3, 1, 2, 2.7]), velocity=speeds))
    assert flight.fly(5).positions[-1] - HOME == pytest.approx([0, 1.7, 0], abs=0.1)


@both_laws
def test_a_goal_keeps_the_height_and_need_not_be_repeated(law):
    flight = Flight(law)
    timeline, state = flight.controller.references, flight.supervisor.state
    goal = timeline.goal(flight.now, (3, 2, 0), level(1.0), state)
    flight.supervisor.accept_reference(lambda: {"position": goal})
    sag = abs(flight.fly(5).positions[:, 2] - 3).max()
    print(f"{law}: goal flown within {sag:.3f} m of the height")
    assert sag < 0.1 and flight.positions[-1] == pytest.approx([3, 2, 3], abs=0.05)
    assert not flight.faults.counts


def test_a_reference_for_another_mode_is_reported_and_kept():
    flight = Flight()
    flight.send(Setpoint(flight.now, rates=(0, 0, 1)))
    cause = flight.fly(0.02).faults.present(flight.now)[Fault.BAD_REFERENCE]
    assert "position mode cannot follow" in cause and "rate" in flight.controller.guidance.tracks


class Held:
    """A timeline whose vehicle cannot move."""

    def __init__(self, **changes):
        self.settings, self.timeline, self.now = load_settings("x500", changes), Timeline(), 0.0
        self.tracks = self.timeline.tracks

    def run(self, duration_s, make=None):
        for _ in range(round(duration_s * 100)):
            self.now += 0.01
            if make:
                self.timeline.follow(make(self.now), self.settings, 3)
            state = State(self.now, ZERO, IDENTITY, ZERO, ZERO)
            self.timeline.target(self.now, state, Order(Stage.FLYING), self.settings)
        return self


def test_a_velocity_does_not_run_away_from_a_vehicle_on_the_ground_and_can_lift_it():
    held = Held().run(20, lambda now: Setpoint(now, velocity=(30, 0, -1), yaw_rate=1))
    assert max(map(abs, held.tracks["position"].at(held.now)[:4])) < 0.6
    held.run(0.05, lambda now: Setpoint(now, velocity=(0, 0, 0.5)))
    assert held.tracks["position"].at(held.now + 1)[2] > 0.25


def test_a_velocity_ends_even_where_references_never_go_stale():
    held = Held(reference_timeout_s=0).run(1, lambda now: Setpoint(now, velocity=(1, 0, 0)))
    assert not any(held.run(3).tracks["position"].at(held.now)[4:])


@pytest.mark.parametrize(
    "make",
    [
        lambda now: Setpoint(now, velocity=(1, 0, 0)),
        lambda now: path([now], [ZERO], np.ones((1, 3))),
        lambda now: line(now + 5, 0.1),
    ],
    ids=["velocity", "sample", "waiting"],
)
def test_what_is_set_or_deleted_in_tracks_directly_stays_so(make):
    for put in (None, pose_setpoint(1e3, HOME, IDENTITY)):
        held = Held().run(0.1, make)
        held.tracks.clear()
        held.tracks.update({"position": put} if put else {})
        assert held.run(1).tracks.get("position") is put
        assert not held.timeline.faults(held.now, held.settings)
        assert held.run(0.1, make).tracks.get("position") is not put


@pytest.mark.parametrize("ahead", [0, 0.1, 1])
@pytest.mark.parametrize("points", [1, 20])
def test_the_timeline_does_not_grow(ahead, points):
    def make(now):
        return circle(now + ahead + 0.02 * np.arange(points))

    held = Held()
    held.now = 101
    sizes = [len(held.run(3, make).tracks["position"].times) for _ in range(3)]
    assert max(sizes) < min(sizes[0] + 5, 300)
    assert held.tracks["position"].at(held.now)[:3] == pytest.approx(
        circle([held.now]).position[0], abs=1e-3
    )


def test_a_queue_without_end_is_refused():
    held = Held()
    with pytest.raises(ValueError, match="already waiting"):
        for start in range(0, 1000, 100):
            held.timeline.follow(line(start, 99), held.settings, 3)


def test_a_splice_makes_no_whole_turn():
    held = Held().run(0.01, lambda _: path([0, 0.2], [ZERO] * 2, yaw=math.pi))
    held.run(0.01, lambda _: path([0.1, 0.3], [ZERO] * 2, yaw=-math.pi))
    assert held.tracks["position"].slope(0.1)[3] == pytest.approx(0)
    assert held.tracks["attitude"].slope(0.1) == pytest.approx([0] * 7, abs=1e-9)


def test_rates_go_stale_while_a_later_trajectory_is_waited_for():
    held = Held(mode="rate").run(0.01, lambda now: Setpoint(now, rates=(2, 0, 0)))
    held.run(0.01, lambda _: Trajectory(np.array([5.0, 6.0]), np.ones((2, 3))))
    assert [held.tracks["rate"].at(time)[0] for time in (0.3, 1, 5.5)] == [2, 0, 1]


@pytest.mark.parametrize(
    ("messages", "conflicting"),
    [
        ("a0 a0 a1 a0", {"a"}),
        ("a0 b0 a0", {"a", "b"}),
        ("a0 a1 a2 a3 a4", set()),
        ("a0 a1 a2 a3 a4 a5 a6 a7 a8 a9 a8 a7 a6", set()),
        ("a0 a0 b1 b1", set()),
        ("a0" + " a1" * 10 + " a0", set()),
    ],
    ids=["one topic", "two topics", "moving", "turning round", "a handover", "there and back"],
)
def test_only_a_reference_that_goes_back_and_forth_is_a_conflict(messages, conflicting):
    conflict, found = SenderConflict(), set()
    for tenth, (topic, east) in enumerate(messages.split()):
        track = pose_setpoint(tenth / 10, (float(east), 0, 0), IDENTITY)
        found |= conflict.hear(Sent(tenth / 10, topic, track))
    assert found == conflicting
