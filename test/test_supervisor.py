"""Faults without ROS. test_node_faults.py has those that concern the node."""

import contextlib
import gc
import math
import sys

import numpy as np
import pytest

from utc_ros import Controller, State, Trajectory, load_settings, updated
from utc_ros.control import tracks as references
from utc_ros.control.faults import Fault, Faults
from utc_ros.control.runtime.status import Phase
from utc_ros.control.runtime.supervisor import Supervisor

LEVEL, ZERO = (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0)


class Bench:
    """Its states never answer the commands, so it does not probe."""

    def __init__(self, **changes):
        self.now, self.offset, self.log = 50.0, 1.7e9, []
        self.controller = Controller(load_settings("quad", {"calibrate": False} | changes))
        self.supervisor = Supervisor(
            self.controller, lambda: (self.now, self.now + self.offset), Faults(self.log.append)
        )

    def state(self, age=0.0, **parts):
        return State(self.now + self.offset - age, ZERO, LEVEL, ZERO, ZERO)._replace(**parts)

    def tick(self, count=1, send=True, **parts):
        for _ in range(count):
            self.now += 0.004
            if send:
                self.supervisor.accept_state(self.state(**parts))
            command = self.supervisor.tick()
        return command

    def logged(self, fault):
        return sum(line.startswith(fault.value) for line in self.log)


@pytest.mark.parametrize("step", [-3600.0, 3600.0])
def test_a_step_of_the_system_clock_is_reported_and_commands_go_on(step):
    bench = Bench()
    before = bench.tick(10)
    bench.offset += step
    assert [bench.tick() for _ in range(50)] == [pytest.approx(before, abs=0.1)] * 50
    assert len(bench.log) == bench.logged(Fault.CLOCK) == 1


def test_an_estimator_reset_is_not_chased_as_if_the_vehicle_had_moved():
    bench = Bench()
    before = bench.tick(100)
    jumped = {"position": (30.0, 0.0, -5.0), "attitude": (0.0, 0.0, 0.0, 1.0), "resets": 1}
    assert [bench.tick(**jumped) for _ in range(100)] == [pytest.approx(before, abs=1)] * 100
    assert len(bench.log) == bench.logged(Fault.ESTIMATOR_RESET) == 1


@pytest.mark.parametrize("backend", ["numpy", "auto"])
def test_a_covariance_that_loses_definiteness_is_reset_without_losing_a_tick(backend):
    bench = Bench(backend=backend)
    before = bench.tick(10)
    bench.controller.tuning.utc.covariance = -np.eye(4)
    assert bench.tick() == pytest.approx(before, abs=1)
    assert np.linalg.eigvalsh(bench.controller.tuning.utc.covariance)[0] > 0
    assert len(bench.log) == bench.logged(Fault.COVARIANCE) == 1


def test_a_bug_of_ours_is_an_internal_error_whose_traceback_is_logged_once(monkeypatch):
    bench = Bench()
    bench.tick(10)
    for _ in range(2):
        with monkeypatch.context() as patch:
            patch.setattr("utc_ros.control.laws.planner.heading_rate", lambda *_: {}["oops"])
            assert bench.tick(20) is None and bench.supervisor.phase is Phase.STOPPED
        assert bench.tick(1000) is not None
    assert bench.logged(Fault.INTERNAL) == 2 and not bench.logged(Fault.MODEL)
    (trace,) = [line for line in bench.log if line.startswith("Traceback")]
    assert "planner.py" in trace and trace.endswith("KeyError: 'oops'")


def test_stamps_that_are_unset_or_of_another_epoch_count_from_arrival():
    for stamp in (lambda _: 0.0, lambda tick: 1 + 0.004 * tick):
        bench = Bench()
        assert all(bench.tick(time=stamp(tick)) is not None for tick in range(100))
        assert bench.log == []


def test_a_source_whose_clock_restarts_is_taken_up_again_but_a_frozen_one_is_not():
    bench = Bench(trust_stamps=False)
    bench.tick(10)
    assert all(bench.tick(age=500) is not None for _ in range(100))
    assert bench.tick(100, time=bench.now + bench.offset) is None


def test_a_stall_of_the_node_itself_does_not_stop_control():
    bench = Bench()
    bench.tick(10)
    bench.now += 0.15
    assert bench.tick(send=False) is None
    assert bench.supervisor.phase is Phase.ACTIVE
    assert bench.tick() is not None
    assert len(bench.log) == bench.logged(Fault.OVERRUN) == 1


def test_a_fault_is_logged_again_only_after_it_has_cleared():
    bench = Bench()
    bench.tick()
    bench.tick(2000, send=False)
    assert bench.logged(Fault.STALE_STATE) == 1
    bench.tick(1000)
    assert bench.supervisor.faults.present(bench.now) == {}
    bench.tick(50, send=False)
    assert bench.logged(Fault.STALE_STATE) == 2


def test_rate_mode_flies_on_without_a_quaternion_and_refuses_modes_that_need_one():
    bench = Bench(mode="rate")
    assert bench.tick(5, attitude=(0.0,) * 4) is not None
    assert bench.logged(Fault.BAD_STATE) == 1
    tuning = bench.controller.prepare(updated(bench.controller.settings, {"mode": "attitude"}))
    with pytest.raises(ValueError, match="quaternion"):
        bench.supervisor.apply(tuning)
    assert bench.controller.settings.mode == "rate"


@pytest.mark.parametrize(("asked", "kept"), [(9.0, 0.468 * 9.81), (1.0, 1.0)])
def test_a_stale_thrust_never_stays_above_the_weight_nor_rises_by_itself(asked, kept):
    bench = Bench(mode="rate")
    bench.controller.references.tracks["thrust"] = references.outputs_setpoint(bench.now, [asked])
    bench.tick(10)
    assert bench.controller.target[3] == asked
    bench.tick(200)
    assert bench.controller.target[3] == pytest.approx(kept)


def test_taking_over_never_heads_for_an_old_setpoint():
    bench = Bench()
    old = references.pose_setpoint(bench.now - 60, (100, 0, 0), LEVEL)
    bench.controller.references.tracks["position"] = old
    assert bench.tick(50) == pytest.approx(620.6, abs=1)


@pytest.mark.parametrize("stopped", [False, True])
def test_a_change_of_mode_never_takes_up_an_old_setpoint_or_thrust(stopped):
    bench = Bench()
    bench.tick(10)
    tracks = bench.controller.references.tracks
    tracks["thrust"] = references.outputs_setpoint(bench.now, [0.0])
    tracks["rate"] = references.outputs_setpoint(bench.now, [5.0, 0, 0])
    bench.tick(200, send=not stopped)
    bench.supervisor.apply(
        bench.controller.prepare(updated(bench.controller.settings, {"mode": "rate"}))
    )
    assert bench.tick(100) == pytest.approx(620.6, abs=1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_hostile_steps_give_no_bad_command(compiled, sized):
    bench, random = Bench(observer_quiet=0.5, observer_inertia=0.2), np.random.default_rng(0)
    supervisor, commands = bench.supervisor, []
    nasty = [math.nan, math.inf, -math.inf, 1e308, -1e30, 9e7, 99.0, 5e-324, 0.0]

    def numbers(count, scale=1.0):
        values = (scale * random.normal(size=count)).tolist()
        if random.random() < 0.05:
            values[random.integers(count)] = nasty[random.integers(len(nasty))]
        return values

    def reference():
        return [
            lambda: {"rate": references.outputs_setpoint(bench.now, numbers(3, 20))},
            lambda: {"thrust": references.outputs_setpoint(bench.now, numbers(1, 50), 1e8)},
            lambda: {"attitude": references.attitude_setpoint(bench.now, numbers(4))},
            lambda: {"position": references.pose_setpoint(bench.now, numbers(3, 1e3), numbers(4))},
            lambda: Trajectory(
                bench.now + np.cumsum(np.abs(numbers(2, 10.0 ** random.integers(-12, 1)))),
                *(np.reshape(numbers(2 * size, 0.6), (2, size)) for size in (3, 4, 3)),
            ).tracks(),
        ][random.integers(5)]

    for step in range(steps := sized(40_000, 100_000)):
        luck = random.random()
        bench.now += random.choice([-5, 0, 0.05, 0.2, 30]) if luck < 0.004 else 0.004
        bench.offset += 100 * (luck > 0.9995)
        if step % 1000 < 950:
            age = numbers(1, 0.001 if luck < 0.9 else 0.3)[0]
            state = bench.state(age, x=numbers(3, 8), attitude=numbers(4, 0.5), resets=step // 777)
            supervisor.accept_state(
                state._replace(position=numbers(3, 50), velocity=numbers(3, 20))
            )
        if 0.5 < luck < 0.55:
            supervisor.accept_reference(reference())
        if step % 2000 == 1999:
            values = {
                "mode": ("rate", "attitude", "position")[step // 2000 % 3],
                "horizon": int(random.integers(1, 30)),
            }
            with contextlib.suppress(ValueError):  # the state may not serve the mode
                supervisor.apply(
                    bench.controller.prepare(updated(bench.controller.settings, values))
                )
        if (command := supervisor.tick()) is not None:
            commands.append(command)
    assert len(commands) > 0.8 * steps
    assert ((np.array(commands) >= 100) & (np.array(commands) <= 1000)).all()


@pytest.mark.timeout(600)
def test_memory_does_not_grow_over_500_gaps_and_recoveries(compiled, sized):
    bench = Bench(mode="rate", horizon=5)

    def blocks_after(rounds):
        for _ in range(rounds):  # a reference, a gap in the state, and a recovery
            rates = references.outputs_setpoint(bench.now, (0.1, 0, 0))
            bench.supervisor.accept_reference(lambda rates=rates: {"rate": rates})
            bench.tick(50, send=False)
            bench.tick(sized(100, 1950))
        bench.log.clear()
        gc.collect()
        return sys.getallocatedblocks()

    settled = blocks_after(5)
    assert blocks_after(500) - settled < 100
