"""Throws sequences of events at the loop that the node runs, on the MuJoCo plant and its ground.

The seven rules of CONTRIBUTING.md are checked at every tick. `--long` throws thirty times as many.
"""

import contextlib
import math
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

pytest.importorskip("mujoco", reason="MuJoCo is not installed")
pytest.importorskip("numba", reason="the MuJoCo plant needs Numba")
sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))

from proving_ground.airframes import AIRFRAMES
from proving_ground.sensors import GRADES, POSITION, RATES, VELOCITY
from proving_ground.sorties import OnSlope

from utc_ros import Setpoint, updated
from utc_ros.adapters.frames import from_body

DT, NAN = 0.004, (math.nan,) * 3
FENCE = np.array([[-3, -2, -1], [2, 2.5, 3]])
#: In seconds. The last two also get the time that the height takes.
LIMITS = {"spooling up": 4, "taking off": 3, "touching down": 1.5}
DESCENTS = {"landing": 120, "descending without position": 120}
#: Each event is followed by one of these times. The short ones end within a brief stage.
pauses = st.sampled_from([0.0, 0.1, 0.4, 1.0, 1.3, 1.5, 2.5])


class Sequence(RuleBasedStateMachine):
    """A user, a source and an autopilot, none of whom knows what the others do."""

    def __init__(self, level):
        super().__init__()
        self.level, self.flight = level, None

    @initialize(
        airframe=st.sampled_from(["x500", "racer", "hexa"]),
        grade=st.sampled_from(list(GRADES)),
        word=st.sampled_from(["none", "stated", "flag"]),
        number=st.integers(0, 999),
        first_s=st.sampled_from([1.5, 0.2]),
        leaves=st.sampled_from([3.0, 1.4, None]),
    )
    def stand(self, airframe, grade, word, number, first_s, leaves):
        """`word` is how it may learn that it starts on the ground."""
        changes = {
            "command_level": self.level,
            "ground.start": "ground" if word == "stated" else "auto",
            "fence.min": FENCE[0],
            "fence.max": FENCE[1],
        }
        self.flight = flight = OnSlope(
            AIRFRAMES[airframe], GRADES[grade], number, 0.0, 1.0, changes, 400
        )
        self.controller, self.supervisor, self.word = flight.controller, flight.supervisor, word
        self.streams, self.silent, self.lost = {}, False, None
        self.stage, self.stage_s, self.limit_s, self.unflown_s = "", 0.0, math.inf, 0.0
        self.may_leave, self.is_fresh, self.ceiling, self.landing_s = False, True, None, None
        self.is_body = self.is_fenced = False
        self.unplanned_s, flight.corrupt = 0.0, self.sensed
        self.fly(first_s)
        if leaves:
            self.call("takeoff", leaves)

    # The events

    @rule(service=st.sampled_from(["takeoff", "land", "hold"]), pause=pauses)
    def call(self, service, pause):
        with contextlib.suppress(ValueError):
            self.supervisor.request(getattr(self.controller, service))
            self.may_leave |= service == "takeoff"
            self.landing_s = (self.landing_s or self.descent_s()) if service == "land" else None
        self.fly(pause)

    @rule(
        kind=st.sampled_from(["position", "velocity"]),
        value=st.sampled_from([(0, 0, 1.5), (1, 0, 0.8), (0, 1, -0.5), (-30, 9, 9), None]),
        is_body=st.booleans(),
        once=st.booleans(),
        pause=pauses,
    )
    def steer(self, kind, value, is_body, once, pause):
        self.streams = {k: v for k, v in self.streams.items() if k == "thrust"}
        if value:
            self.may_leave |= value[2] > 0
            self.is_body = is_body
            self.send(kind, value)
            self.streams |= {} if once or (is_body and kind == "position") else {kind: value}
        self.fly(pause)

    @rule(share=st.sampled_from([0.0, 0.33, 0.9, 1.15, None]), pause=pauses)
    def throttle(self, share, pause):
        self.streams.pop("thrust", None)
        if share is not None:
            self.streams["thrust"] = share * self.controller.vehicle.weight
        self.fly(pause)

    @rule(mode=st.sampled_from(["position", "attitude", "rate"]), pause=pauses)
    def change_mode(self, mode, pause):
        if self.word != "none":  # or else only position mode can know of the ground
            before = self.controller.settings.mode
            self.set({"mode": mode})
            if self.controller.settings.mode != before:
                self.landing_s = self.ceiling = None
        self.fly(pause)

    @rule(
        change=st.sampled_from(
            [
                {"ground.detect": False},
                {"ground.detect": True},
                {"position.law": "cascade"},
                {"position.law": "planner"},
                {"ground.landing_speed": 0.8},
                {"position.max_speed": 1.0},
                {"reference_timeout_s": 0.0},
                {"position.max_speed": 10.0},
            ]
        ),
        pause=pauses,
    )
    def change_parameter(self, change, pause):
        self.set(change)
        self.fly(pause)

    @rule(step=st.sampled_from([-30.0, -0.5, 30.0]), pause=pauses)
    def jump_the_clock(self, step, pause):
        self.flight.epoch += step if self.flight.now + step > 1 else 0
        if step < 0:
            self.start_afresh()
        self.fly(pause)

    @rule(gap=st.sampled_from([0.05, 0.15]), pause=pauses)
    def interrupt_the_state(self, gap, pause):
        self.silent = True
        self.fly(gap)
        self.silent = False
        self.fly(pause)

    @rule(lost=st.sampled_from([("position",), ("position", "velocity"), None]), pause=pauses)
    def lose_or_regain_position(self, lost, pause):
        self.lost = lost
        self.fly(pause)

    @rule(pause=pauses)
    def let_the_autopilot_fly_for_a_moment(self, pause):
        self.flight.allowed = False
        self.fly(0.04)
        self.flight.allowed = True
        self.start_afresh()
        self.fly(pause)

    def teardown(self):
        """See a landing, or a descent without position, to its end."""
        if self.flight and not sys.exc_info()[0]:
            self.fly(0.3)
            while self.landing_s or (self.ceiling is not None and self.stage != "idle"):
                self.fly(0.2)
            if self.ceiling is not None:
                self.fly(0.3)
                assert self.height < 0.5, "2: without position, it went to idle in the air"

    # The world

    def sensed(self, state):
        return None if self.silent else state._replace(**dict.fromkeys(self.lost or (), NAN))

    def send(self, kind, value):
        tracks, state = Setpoint(self.flight.now, **{kind: value}).tracks(), self.supervisor.state
        self.supervisor.accept_reference(
            lambda: from_body(tracks, state) if self.is_body else tracks
        )

    def set(self, values):
        with contextlib.suppress(ValueError):
            self.supervisor.apply(
                self.controller.prepare(updated(self.controller.settings, values))
            )

    def start_afresh(self):
        """A setpoint above a vehicle whose control begins asks for a take-off."""
        self.is_fresh, self.landing_s, self.ceiling, self.is_fenced = True, None, None, False

    def descent_s(self):
        return 120 + (max(self.height, 0) + 1) / 0.4

    @property
    def height(self):
        plant = self.flight.plant
        return plant.states[plant.tick, POSITION][2] - self.flight.home[2]

    def fly(self, seconds):
        flight = self.flight
        for _ in range(round(seconds / DT)):
            if not flight.plant.tick % 25:
                for name, value in self.streams.items():
                    self.send(name, value)
            if self.word == "flag":  # an autopilot wants low thrust for that, too
                is_down = flight.plant.data.ncon > 0 or not flight.plant.tick
                flight.landed = bool(is_down and (self.supervisor.lift() or 0) < 3)
            held, plans = self.supervisor.command, self.plans()
            commanded = flight.step()
            self.unflown_s = 0.0 if commanded else self.unflown_s + DT
            if self.unflown_s > 0.2:  # the driver's timeout
                self.supervisor.command = 0 * held
                self.landing_s = self.ceiling = None
            self.check_the_command(commanded, held)
            if commanded:
                now = self.plans()  # a new tuning has a new plan, and that is not planning
                planned = plans and now and plans[0] is now[0] and plans[1] != now[1]
                self.check_the_stage(self.supervisor.status(), planned)
            self.check_the_fence(commanded)

    def plans(self):
        planning = self.controller.tuning.planning
        return planning and (planning, planning.utc.inputs.tobytes())

    # The rules

    def check_the_command(self, commanded, held):
        command, vehicle = self.supervisor.command, self.controller.vehicle
        if commanded:
            assert (vehicle.u_min <= command).all() and (command <= vehicle.u_max).all(), "5"
            age = self.supervisor.now - self.supervisor.state.time
            assert self.flight.allowed and age <= 0.1, "5: a command left through a closed gate"
        else:
            assert command is held or not command.any(), "5"

    def check_the_fence(self, commanded):
        """It holds while position control is unbroken; after a break, from rest well inside."""
        row, controller = self.flight.plant.states[self.flight.plant.tick], self.controller
        room = np.minimum(row[POSITION] - FENCE[0], FENCE[1] - row[POSITION]).min()
        is_placed = commanded and self.supervisor.state.position and not self.lost
        if not (is_placed and controller.settings.mode == "position"):
            self.is_fenced = False
        elif room > 0.5 and math.hypot(*row[VELOCITY], *row[RATES]) < 0.5:
            self.is_fenced = True
        assert room > 0 or not self.is_fenced, "7: it has left the fence"

    def check_the_stage(self, status, planned):
        stage, mode, command = status.stage.value, status.settings.mode, self.supervisor.command
        self.stage_s += DT
        if stage != self.stage:
            self.stage, self.stage_s = stage, 0.0
            self.limit_s = self.descent_s() if stage in DESCENTS else LIMITS.get(stage, math.inf)
            self.is_fresh &= stage in ("touching down", "idle")
            self.may_leave &= stage != "idle" or self.is_fresh or self.height > 0.05
        rises = any(np.ravel(value)[-1] > 0 for value in self.streams.values())
        if mode == "position":  # a velocity keeps calling; a setpoint only once
            self.may_leave |= rises and (self.is_fresh or "velocity" in self.streams)
        elif thrust := self.controller.guidance.tracks.get("thrust"):
            self.may_leave |= thrust.rows[0][0] > 0.5 * self.controller.vehicle.weight
        # With no feedback, a gust may tip it onto an edge.
        assert self.may_leave or self.height < 0.2, "1: it left the ground unasked"

        if mode == "position" and self.supervisor.state.position is None:
            climb = self.flight.plant.states[self.flight.plant.tick, VELOCITY][2]
            self.ceiling = self.ceiling or self.height + 2 + max(climb, 0) ** 2 / 4
            assert self.height < self.ceiling, "2: it climbs without position"
        else:
            self.ceiling = None

        if self.landing_s is not None:
            self.landing_s -= DT
            assert self.landing_s > 0 or status.faults, "3: the landing does not end"
            if stage == "idle" or self.landing_s <= 0:
                self.landing_s = None

        is_piloted = stage == "spooling up" and mode != "position"
        assert self.stage_s < self.limit_s + 0.1 or is_piloted, f"4: {stage} does not end"
        assert stage in ("idle", "flying") or self.limit_s < math.inf, f"4: {stage} has no limit"

        if stage == "idle":
            thrust = self.controller.vehicle.thrust(command.tolist())
            assert thrust < 0.1 * self.controller.vehicle.weight, "6: it says idle, and is not"
        self.unplanned_s = self.unplanned_s + DT
        if planned or status.law.value != "planner":
            self.unplanned_s = 0.0
        assert self.unplanned_s < 0.15, "6: it says planner, and nothing is planned"
        assert status.law.value == "planner" or not planned, "6: the planner flies unnamed"


@pytest.mark.timeout(0)
@pytest.mark.parametrize("level", ["actuators", "rates"])
def test_no_sequence_of_events_breaks_a_rule(level, compiled, sized):
    count = sized(10, 300)
    run_state_machine_as_test(
        seed(count)(lambda: Sequence(level)),
        settings=settings(
            max_examples=count,
            stateful_step_count=12,
            phases=[Phase.generate],  # to shrink would take hours, and a sequence is short
            suppress_health_check=list(HealthCheck),
        ),
    )
