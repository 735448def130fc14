"""Which state is believed, without ROS. test_node_state.py has the topics."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from test_supervisor import LEVEL, ZERO, Bench
from transforms3d.euler import euler2quat, quat2euler

from utc_ros import Controller, Setpoint, State, Trajectory, load_settings, updated
from utc_ros.adapters import standard
from utc_ros.adapters.joined import JoinedSource
from utc_ros.adapters.px4.source import Px4Source
from utc_ros.control.estimation.screening.checks import Interval
from utc_ros.control.estimation.screening.heading import HeadingCheck
from utc_ros.control.faults import Fault, Faults
from utc_ros.control.geometry import inverse, level, multiply, rotate, turned, up
from utc_ros.control.runtime.status import Phase
from utc_ros.control.runtime.stepped import Stepped
from utc_ros.control.runtime.supervisor import Supervisor
from utc_ros.simulation.plant import Plant

HOME = (0.0, 0.0, 5.0)
HOVER = {"state_source": "odom", "sim.initial_state": 0.0, "sim.initial_attitude": [0.0, 0.0, 0.0]}
MOCAP = {"sim.attitude_noise": 5e-4, "sim.position_noise": 5e-4, "sim.velocity_noise": 5e-3}
EAST_IS_RIGHT = {"sim.initial_attitude": [0.0, 0.0, math.pi / 2]}


class Flight:
    """The x500 under a supervisor. A `source` turns each measurement into what is received."""

    def __init__(self, changes=None):
        self.settings = load_settings("x500", HOVER | (changes or {}))
        self.plant, self.controller = Plant(self.settings), Controller(self.settings)
        self.supervisor = Stepped(self.controller, lambda: self.now)
        self.log = self.supervisor.log
        self.goal, self.heading = HOME, self.settings.sim.initial_attitude[2]
        self.tilt = self.error = 0.0
        self.handed, self._sample = [], None
        update = self.controller.update

        def recorded(time, state, *rest):
            self.handed.append(state)
            return update(time, state, *rest)

        self.controller.update = recorded

    @property
    def now(self):
        return 100 + self.plant.time

    def fly(self, seconds, source=lambda state: state, until=lambda: False):
        for _ in range(round(seconds * self.settings.rate_hz)):
            if (sample := self.plant.measure()) is not self._sample:
                self._sample = sample
                if state := source(sample._replace(time=self.now)):
                    self.supervisor.accept_state(state)
            if self.plant.steps % 25 == 0 and self.settings.mode == "position":
                self.controller.follow(
                    Setpoint(self.now, position=self.goal, attitude=level(self.heading))
                )
            self.plant.step(self.supervisor.step(None))
            truth = self.plant.truth()
            self.tilt = max(self.tilt, math.degrees(math.acos(min(up(truth.attitude)[2], 1))))
            self.error = max(self.error, math.dist(truth.position, self.goal))
            if until():
                return True
        return False

    def stopped(self):
        return self.supervisor.phase is Phase.STOPPED

    def without_position(self):
        return bool(self.handed) and self.handed[-1].position is None

    def said(self, fault):
        return [line for line in self.log if line.startswith(fault.value)]


def vector(values):
    return Message(**dict(zip("xyz", values, strict=True)))


def quaternion(values):
    return Message(**dict(zip("wxyz", values, strict=True)))


def header(time):
    return Message(stamp=Message(sec=int(time), nanosec=round(time % 1 * 1e9)))


def pose(state):
    place = Message(position=vector(state.position), orientation=quaternion(state.attitude))
    return Message(header=header(state.time), pose=place)


def odometry(state, frame="body", of_pose=ZERO, of_twist=ZERO):
    linear = rotate(inverse(state.attitude), state.velocity) if frame == "body" else state.velocity
    twist = Message(linear=vector(linear), angular=vector(state.x))
    return Message(
        header=header(state.time),
        pose=Message(pose=pose(state).pose, covariance=np.diag([*of_pose, *ZERO]).ravel()),
        twist=Message(twist=twist, covariance=np.diag([*of_twist, *ZERO]).ravel()),
    )


def imu(state, attitude=None, force=ZERO):
    return Message(
        header=header(state.time),
        orientation=quaternion(attitude or LEVEL),
        angular_velocity=vector(state.x),
        orientation_covariance=[0.0 if attitude else -1.0],
        angular_velocity_covariance=[0.0],
        linear_acceleration=vector(force),
        linear_acceleration_covariance=[0.0],
    )


def shifted(state, east=1.0):
    return state._replace(position=np.add(state.position, (east, 0, 0)).tolist())


def without_rates(state):
    return state._replace(x=ZERO)


def pose_alone(state):
    return state._replace(x=ZERO, velocity=ZERO)


class Feeder(Bench):
    """Open loop, on states with a little noise, and a controller that only records them."""

    def __init__(self, **changes):
        super().__init__(**changes)
        self.random, self.handed = np.random.default_rng(0), []
        self.controller.update = lambda _, state, *_rest: (
            self.handed.append(state) or self.controller.command
        )

    def feed(self, seconds, parts=lambda _: {}, allowed=True):
        """`parts` gives the parts that are not at rest, from the time since this call."""
        for tick in range(round(seconds / 0.01)):
            self.now += 0.01
            state = self.state(**parts(tick * 0.01))
            noise = self.random.normal(0, 0.01, 3)
            self.supervisor.accept_state(state._replace(x=(state.x + noise).tolist()))
            command = self.supervisor.tick(allowed)
        return command


# Attitude and rates


@pytest.mark.parametrize(
    "noise", [{}, MOCAP, {"sim.state_rate_hz": 30.0}], ids=["exact", "noisy", "30 Hz"]
)
@pytest.mark.parametrize("source", [without_rates, pose_alone])
def test_rates_that_are_always_zero_stop_control_for_good_before_40_degrees(source, noise):
    flight = Flight(noise)
    flight.goal = (0.01, 0.0, 5.0)
    assert flight.fly(5, source, until=flight.stopped)
    assert flight.tilt < 40 and "imu_odom" in flight.said(Fault.DISAGREEMENT)[0]
    commands, rest = len(flight.handed), flight.plant.truth()
    flight.fly(5, lambda state: source(rest)._replace(time=state.time))
    assert len(flight.handed) == commands


def test_rates_about_frd_axes_stop_control_for_good():
    flight, wrong = Flight(MOCAP), (1, -1, -1)
    flight.fly(0.5)
    flight.goal = (1.0, 0.0, 5.0)
    assert flight.fly(3, lambda s: s._replace(x=(np.array(s.x) * wrong).tolist()), flight.stopped)
    assert flight.tilt < 90 and flight.said(Fault.DISAGREEMENT)
    flight.plant.step = lambda _: setattr(flight.plant, "steps", flight.plant.steps + 1)
    rest = flight.plant.truth()._replace(x=ZERO, velocity=ZERO)
    assert not flight.fly(20, lambda s: rest._replace(time=s.time), lambda: not flight.stopped())


def test_a_disagreement_in_standby_keeps_control_from_starting_but_passes():
    bench = Feeder()
    bench.feed(1, allowed=False)
    bench.feed(1, lambda t: {"attitude": turned(LEVEL, (1, 0, 0), t)}, allowed=False)
    assert bench.supervisor.phase is Phase.WAITING
    tilted = {"attitude": turned(LEVEL, (1, 0, 0), 1)}
    assert bench.feed(0.5, lambda _: tilted) is None
    assert bench.feed(2, lambda _: tilted) is not None


@pytest.mark.parametrize("mode", ["rate", "attitude"])
def test_an_attitude_that_is_not_filled_in_serves_only_rate_mode(mode):
    bench = Feeder(mode=mode)
    command = bench.feed(2, lambda _: {"x": (1.0, 0, 0)})
    assert (command is not None) == (bench.log == []) == (mode == "rate")
    if mode == "rate":
        tuning = bench.controller.prepare(updated(bench.controller.settings, {"mode": "attitude"}))
        with pytest.raises(ValueError, match="does not follow"):
            bench.supervisor.apply(tuning)
    else:
        assert bench.feed(20) is None
        bench.supervisor.pause()
        assert bench.feed(0.1) is not None


# Repeats


def test_a_state_that_is_repeated_under_fresh_stamps_is_stale():
    flight = Flight()
    flight.fly(1)
    last, began = flight.plant.measure(), flight.now
    assert flight.fly(1, lambda state: last._replace(time=state.time), flight.stopped)
    assert flight.now - began < 0.12 and "repeats" in flight.said(Fault.STALE_STATE)[0]
    assert not flight.fly(0.5, lambda s: last._replace(time=s.time), lambda: not flight.stopped())
    flight.fly(0.1)
    assert flight.supervisor.phase is Phase.ACTIVE


def test_a_noiseless_simulator_flies_at_rest_before_and_after_a_move():
    flight = Flight({"sim.noise": 0.0})
    flight.fly(1)
    flight.goal = (0.5, 0.0, 5.0)
    flight.fly(4)
    rest = pose_alone(flight.plant.truth())._replace(attitude=LEVEL)
    flight.fly(1, lambda state: rest._replace(time=state.time))
    assert flight.log == [] and flight.supervisor.phase is Phase.ACTIVE


@pytest.mark.parametrize("zeroed", [False, True], ids=["last velocity", "zero velocity"])
def test_a_position_that_freezes_while_the_attitude_goes_on_is_lost(zeroed):
    flight = Flight(MOCAP)
    flight.fly(1)
    last, flight.goal = flight.plant.measure(), (1.0, 0.0, 5.0)
    stuck = {"position": last.position, "velocity": ZERO if zeroed else last.velocity}
    assert flight.fly(3, lambda state: state._replace(**stuck), flight.without_position)
    assert flight.handed[-1].velocity is None and "repeats" in flight.said(Fault.POSITION_LOST)[0]


# Outliers and jumps


@pytest.mark.parametrize(
    "spoil",
    [
        shifted,
        lambda state: state._replace(velocity=(5.0, 0.0, 0.0)),
        lambda state: state._replace(x=(20.0, 0.0, 0.0)),
        lambda state: state._replace(attitude=turned(state.attitude, (1, 0, 0), 1.0)),
    ],
    ids=["position", "velocity", "rates", "attitude"],
)
def test_one_outlier_is_dropped_and_named(spoil):
    flight = Flight()
    flight.fly(1)
    spoils = iter([spoil])
    flight.fly(2, lambda state: next(spoils, lambda same: same)(state))
    assert flight.error < 0.01
    assert len(flight.log) == len(flight.said(Fault.OUTLIER)) == 1


def test_a_lasting_jump_is_followed_once_and_named():
    flight = Flight()
    flight.fly(1)
    flight.fly(4, shifted)
    assert flight.log == ["estimator reset: the position jumped 1 m and stayed; following it"]
    assert {state.resets for state in flight.handed} == {0, 1}
    assert flight.plant.truth().position == pytest.approx((-1, 0, 5), abs=0.05)
    assert flight.error < 1.15


def test_a_position_that_keeps_jumping_is_lost():
    bench = Feeder()
    bench.feed(1)
    bench.feed(2, lambda t: {"position": (t // 0.4 % 2, 0.0, 0.0)})
    assert bench.handed[-1].position is None and "estimate.position_noise" in bench.log[-1]


# Position against velocity and thrust


@pytest.mark.parametrize("step", [0.0, 0.02, 0.3, 0.6])
@pytest.mark.parametrize(("sent", "read"), [("world", "body"), ("body", "world")])
def test_a_twist_in_the_other_frame_is_named_before_a_metre_of_error(sent, read, step):
    flight = Flight(EAST_IS_RIGHT | {"twist_frame": read})
    flight.goal = (step, 0.0, 5.0)
    assert flight.fly(
        15, lambda s: standard.from_odometry(odometry(s, sent), read), flight.without_position
    )
    assert flight.error < 1 and f"twist_frame to {sent}" in flight.said(Fault.DISAGREEMENT)[0]


def test_twist_frame_cures_it():
    flight = Flight(EAST_IS_RIGHT | {"twist_frame": "world"})
    flight.goal = (2.0, 0.0, 5.0)
    flight.fly(4, lambda state: standard.from_odometry(odometry(state, "world"), "world"))
    assert flight.log == [] and math.dist(flight.plant.truth().position, flight.goal) < 0.05


def test_an_estimate_that_runs_away_in_agreement_with_itself_is_lost():
    bench = Feeder()
    bench.feed(1)
    bench.feed(1, lambda t: {"position": (6 * t * t, 0, 0), "velocity": (12 * t, 0, 0)})
    assert bench.handed[-1].position is None and "commanded thrust" in bench.log[0]


def carried_by_hand(t):
    s, c = math.sin(6 * t), math.cos(6 * t)
    attitude = turned(LEVEL, (1, 0, 0), 1 - c)
    moving = {"position": (0, 0.4 * (1 - c), 0), "velocity": (0, 2.4 * s, 0)}
    return moving | {"x": (6 * s, 0, 0), "attitude": attitude}


def dropped_on_the_ground(t):
    fall, rock = min(t, 0.4), min(max(t - 0.395, 0), 0.03)
    return {
        "position": (0, 0, -4.9 * fall**2),
        "velocity": (0, 0, -9.8 * t if t < 0.4 else 0),
        "x": (6 if 0 < rock < 0.03 else 0, 0, 0),
        "attitude": turned(LEVEL, (6, 0, 0), rock),
    }


def spinning_on_three_rotors(t):
    return {"x": (0, 0, 10 * t), "attitude": level(5 * t * t)}


def with_biased_velocity(_):
    return {"velocity": (0.4, 0, 0)}


@pytest.mark.parametrize(
    ("motion", "shadow"),
    [
        (carried_by_hand, True),
        (dropped_on_the_ground, False),
        (spinning_on_three_rotors, False),
        (with_biased_velocity, False),
    ],
)
def test_what_really_happens_is_believed(motion, shadow):
    bench = Feeder(shadow=shadow)

    def measured(parts):
        return parts | {
            "position": (parts.get("position", ZERO) + bench.random.normal(0, 1e-3, 3)).tolist()
        }

    bench.feed(1, lambda _: measured({}))
    bench.feed(3, lambda t: measured(motion(t)))
    assert bench.log == []


def test_a_tumble_and_a_dash_on_a_poor_estimate_raise_nothing():
    noise = {"sim.noise": 0.1, "sim.attitude_noise": 0.02, "sim.velocity_noise": 0.2}
    tumble = {"sim.initial_state": [6.0, -4.0, 1.0], "sim.initial_attitude": [2.5, 0.0, 0.0]}
    flight = Flight(noise | tumble | {"sim.position_noise": 0.15, "position.law": "cascade"})
    flight.goal = (8.0, 0.0, 5.0)
    flight.fly(6)
    assert flight.log == []


def test_check_state_turns_the_checks_off():
    bench = Feeder(check_state=False)
    assert bench.feed(2, lambda t: {"x": (1.0, 0, 0), "position": (5 * t, 0, 0)}) is not None
    assert bench.log == [] and bench.handed[-1].position


# Lost position

HUGE, SMALL = (1e6,) * 3, (0.01,) * 3


@pytest.mark.parametrize(
    ("of_pose", "of_twist", "climb_known"),
    [(HUGE, ZERO, False), (HUGE, HUGE, False), (HUGE, SMALL, True), ((1e6, 1e6, 0.1), ZERO, True)],
)
def test_a_huge_variance_ends_position_control(of_pose, of_twist, climb_known):
    flight = Flight()
    flight.fly(0.5)
    began = flight.now
    assert flight.fly(
        1,
        lambda state: standard.from_odometry(odometry(state, "body", of_pose, of_twist)),
        flight.without_position,
    )
    assert flight.now - began < 0.25 and "descending" in flight.said(Fault.POSITION_LOST)[0]
    assert (flight.handed[-1].velocity is not None) == climb_known


@pytest.mark.parametrize("invalid", ["xy_valid", "v_xy_valid", "z_valid", "v_z_valid"])
def test_px4s_validity_flags_take_the_position_away(invalid):
    from test_adapters import px4_odometry

    source, flags = (
        Px4Source(),
        dict.fromkeys(["xy_valid", "v_xy_valid", "z_valid", "v_z_valid"], True),
    )
    source.on_local_position(Message(**flags | {invalid: False}))
    state = source.on_odometry(px4_odometry())
    assert state.position is None and (state.velocity is None) == (invalid == "v_z_valid")
    source.on_local_position(Message(**flags))
    assert source.on_odometry(px4_odometry()).position


def lost(_):
    return {"position": None}


def test_position_returns_as_a_jump_and_later_at_each_relapse():
    bench, waits = Feeder(), []
    bench.feed(1)
    for resets in (1, 2, 3):
        assert bench.feed(0.5, lost) is not None and bench.handed[-1].position is None
        began = bench.now
        while bench.handed[-1].position is None:
            bench.feed(0.01)
        waits.append(bench.now - began)
        assert bench.handed[-1].resets == resets
    assert waits == pytest.approx([1, 2, 4], abs=0.05)


@pytest.mark.parametrize("position", [None, (math.nan, 0.0, 0.0)])
def test_a_short_absence_of_position_is_bridged(position):
    bench = Feeder()
    bench.feed(1)
    bench.feed(0.15, lambda _: {"position": position})
    bench.feed(1)
    assert all(state.position and not state.resets for state in bench.handed)


def test_control_does_not_start_without_position():
    bench = Feeder()
    assert bench.feed(5, lost) is None and bench.supervisor.phase is Phase.WAITING
    assert bench.log == ["position lost: control cannot start: the source gives none"]
    bench.feed(1, allowed=False)
    assert bench.supervisor.phase is Phase.STANDBY
    bench.feed(1, lost, allowed=False)
    assert bench.feed(1, lost) is None and bench.handed == []


def test_a_lost_position_does_not_concern_attitude_mode_but_keeps_position_mode_away():
    bench = Feeder(mode="attitude")
    assert bench.feed(3, lost) is not None and bench.log == []
    tuning = bench.controller.prepare(updated(bench.controller.settings, {"mode": "position"}))
    with pytest.raises(ValueError, match="no position"):
        bench.supervisor.apply(tuning)


# Stamps


@pytest.mark.parametrize("back", [1.7e9, 0.05])
def test_a_time_sync_that_resets_gives_no_warning_if_stamps_are_not_trusted(back):
    bench = Feeder(trust_stamps=False)
    for age, seconds in [(0, 1), (back, 0.01), (0, 1), (back, 1), (0, 1)]:
        bench.feed(seconds, lambda _, age=age: {"age": age})
    assert bench.log == [] and len(bench.handed) == 401


# An IMU joined with a pose


def joined(flight, every=1, late=2, imu_world=None, spoil=lambda state: state):
    """Return a source whose poses come `late` samples after the IMU's, and have no rates.

    With `imu_world`, the IMU has a heading of its own, and an accelerometer with bias and noise.
    """
    source, samples = JoinedSource(flight.settings, flight.supervisor.lift), []
    truths, random = [flight.plant.truth()], np.random.default_rng(0)

    def read(state):
        samples.append(state)
        due = len(samples) > late and len(samples) % every == 0
        if due and (old := spoil(samples[-1 - late])):
            if flight.settings.state_source == "imu_pose":
                source.on_pose(pose(old))
            else:
                source.on_odometry(odometry(without_rates(old)))
        if not imu_world:
            return source.on_imu(imu(state))
        truths.append(flight.plant.truth())
        before, now = truths[-2:]
        gained = np.subtract(now.velocity, before.velocity) / (now.time - before.time or 1)
        force = rotate(inverse(now.attitude), np.add(gained, (0, 0, 9.81))) + random.normal(
            0.2, 0.5, 3
        )
        return source.on_imu(imu(state, multiply(imu_world, state.attitude), force.tolist()))

    return read


@pytest.mark.parametrize("imu_world", [None, level(2.0)], ids=["gyro alone", "whole IMU"])
@pytest.mark.parametrize("every", [1, 3], ids=["100 Hz", "33 Hz"])
@pytest.mark.parametrize("source", ["imu_pose", "imu_odom"])
def test_rates_from_an_imu_and_a_late_pose_from_elsewhere_fly(source, every, imu_world):
    flight = Flight(MOCAP | EAST_IS_RIGHT | {"state_source": source, "trust_stamps": True})
    read, flight.goal = joined(flight, every, imu_world=imu_world), (2.0, 0.0, 5.0)
    flight.fly(4, read)
    flight.error = flight.tilt = 0.0
    flight.fly(1, read)
    assert flight.log == [] and flight.error < 0.03 and flight.tilt < 8


def test_an_outlier_among_poses_does_not_pass_for_velocity():
    flight, spoils = Flight(MOCAP | {"state_source": "imu_pose", "trust_stamps": True}), []
    read = joined(flight, 3, spoil=lambda state: spoils.pop()(state) if spoils else state)
    flight.fly(1, read)
    spoils.append(shifted)
    flight.fly(2, read)
    assert flight.error < 0.05 and len(flight.log) == len(flight.said(Fault.OUTLIER)) == 1


@pytest.mark.parametrize("repeated", [False, True], ids=["end", "repeat"])
def test_when_poses_fail_the_imu_carries_the_attitude_and_position_is_lost(repeated):
    flight, good = Flight(MOCAP | {"state_source": "imu_pose", "trust_stamps": True}), []

    def failing(state):
        if state.time < 101:
            good.append(state)
        elif not repeated:
            return None
        return good[-1]._replace(time=state.time)

    assert flight.fly(4, joined(flight, spoil=failing), flight.without_position)
    assert flight.handed[-1].attitude == pytest.approx(flight.plant.truth().attitude, abs=0.03)


def test_old_messages_that_rush_in_after_a_stall_are_not_taken_for_new_ones():
    controller, now = Controller(load_settings("x500", {"trust_stamps": False})), 100.0
    supervisor = Supervisor(controller, lambda: (now, now), Faults(print))

    def hear(stamp):
        supervisor.accept_state(State(stamp, ZERO, LEVEL, (2 * stamp, 0, 5), (2.0, 0, 0)))

    for step in range(1, 171):  # the last 70 wait through a stall
        now = 100 + step / 100 if step <= 100 else 101.7 + step * 1e-5
        hear(step / 100)
        assert supervisor.state.position[0] == pytest.approx(
            2 * (supervisor.state.time - 100), abs=0.21
        )
    for step in range(171, 200):  # and a clock that has stood still is soon believed again
        now = 100.5 + step / 100
        hear(step / 100)
    assert supervisor.state.time == now


@pytest.mark.parametrize("error", [0.0, 0.8])
def test_a_gap_amid_an_eight_neither_fakes_a_wrong_heading_nor_hides_one(error):
    """PX4's simulator showed a false one of 27 degrees after a stall."""
    for start in np.arange(0, 5, 0.1):
        check, turn = HeadingCheck(lambda *_: None), 1.25
        for step, phase in enumerate(turn * (start + np.arange(0, 7, 0.02))):
            velocity = 2 * turn * complex(math.cos(phase), math.cos(2 * phase))
            change = -2 * turn**2 * complex(math.sin(phase), 2 * math.sin(2 * phase))
            thrust = (change + 0.2 * velocity) * np.exp(1j * (error - check.error))
            interval = Interval(0.02 * step, 0.02, 0.05, True, broken=not step)
            check.observe(
                (thrust.real, thrust.imag, 9.8), (velocity.real, velocity.imag, 0.0), interval
            )
        assert (check.jumps, check.error) == (bool(error), pytest.approx(error, abs=0.2))


def test_gazebo_fortress_gives_the_rates_of_its_euler_angles():
    rates, step = (0.3, -0.5, 0.7), 1e-6
    before = tuple(euler2quat(0.6, -0.4, 2.0))
    slopes = np.subtract(quat2euler(turned(before, rates, step)), quat2euler(before)) / step
    pose = Message(orientation=Message(**dict(zip("wxyz", before, strict=True))))
    pose.position = linear = Message(x=1.0, y=0.0, z=0.0)
    twist = Message(linear=linear, angular=Message(**dict(zip("xyz", slopes, strict=True))))
    header = Message(stamp=Message(sec=1, nanosec=0))
    message = Message(header=header, pose=Message(pose=pose), twist=Message(twist=twist))
    state = standard.from_odometry(message, "body_euler")
    assert state.x == pytest.approx(rates, abs=1e-5)
    assert state.velocity == standard.from_odometry(message).velocity


@pytest.mark.parametrize(("last_speed", "is_stale"), [(0.0, False), (1.0, True)])
def test_a_path_that_has_come_to_rest_is_not_a_stale_reference(last_speed, is_stale):
    controller = Controller(load_settings("x500", {"ground.start": "air"}))
    velocity = [(0.0, 0.0, 0.0), (last_speed, 0.0, 0.0)]
    controller.follow(
        Trajectory(np.arange(2.0), None, None, np.array([HOME] * 2), np.array(velocity))
    )
    for time in 2.0, 2.004, 2.008:
        controller.update(time, State(time, ZERO, LEVEL, HOME, ZERO))
    faults = controller.references.faults(2.008, controller.settings)
    assert (Fault.STALE_REFERENCE in faults) is is_stale
