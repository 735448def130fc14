"""Every parameter. The ROS declarations, validation and docs/parameters.md come from here."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ..core.parameter import TINY, Names, Vector, derived, param
from ..core.predictor import BACKENDS
from ..core.utc import MAX_HORIZON
from ..models.multirotor import Airframe

FORMAT_VERSION = 1
MODES = ("rate", "attitude", "position")
SOURCES = ("auto", "odom", "imu", "array", "px4", "mavros", "ardupilot", "imu_pose", "imu_odom")
SINKS = ("joint_state", "px4", "gazebo", "ros2_control")
SCENARIOS = ("recover", "steps", "doublets", "sine", "chirp", "square", "eight", "sortie")


@dataclass(frozen=True)
class Actuators:
    """One value for all actuators, or one each in the model's order."""

    names: Names = param((), "Names on the `command` topic. Unset: the model's.")
    min: Vector = param(
        (), "Lowest command. Unset: 100 for rotors, ADMIRE's travel, else none.", "", -inf, inf
    )
    max: Vector = param(
        (), "Highest command. Unset: 1000 for rotors, ADMIRE's travel, else none.", "", -inf, inf
    )
    rate_limit: Vector = param((inf,), "Fastest change of a command.", "per s", TINY, inf)
    lag_s: Vector = param((0.0,), "First-order time constant.", "s", 0, 10)
    stuck: str = param(
        "", "Actuators known to be stuck, and where: `canard=0.087, rudder=0`.", live=True
    )
    safe: Vector = param(
        (), "For sinks that hold their last value. Unset: `min` for rotors, else trim."
    )


@dataclass(frozen=True)
class RepairSettings:
    """Departures from the paper's step."""

    scaled: bool = param(
        True,
        "Give `q_u`, `p_err` and `p_max` in percent squared: of each actuator's half range, "
        "and of what the actuators can do to each output within the horizon.",
        live=True,
    )
    p_max: float = param(100.0, "Cap on the sigma points' covariance.", "", TINY, inf, live=True)
    trim_rate: float = param(
        1.0, "How fast inputs that no output sees return to trim.", "1/s", 0, 100, live=True
    )
    allocate: bool = param(
        True, "At a limit, keep the sigma points' spread and serve outputs by priority.", live=True
    )
    priority: Vector = param(
        (),
        "Weight of each output at a limit. Unset: roll and pitch, then thrust, then yaw; "
        "equal for other models.",
        "",
        1e-6,
        1,
        live=True,
    )


@dataclass(frozen=True)
class PlanSettings:
    """Lets the UTC that commands the actuators plan. Position mode's planner is apart from this."""

    knots: int = param(
        1,
        "Inputs planned over the horizon, which is then tracked at 10 times. 1 is the paper's.",
        "",
        1,
        25,
    )
    effort: Vector = param(
        (inf,),
        "Variance of each input about trim, in the units of `q_u`.",
        "",
        TINY,
        inf,
        live=True,
    )
    slope: Vector = param(
        (inf,), "Variance of each input's change per second, likewise.", "", TINY, inf, live=True
    )


@dataclass(frozen=True)
class AttitudeLoop:
    """Turns attitude error into a body-rate reference. Roll, pitch, yaw."""

    gain: Vector = param(
        derived((9.0, 9.0, 4.0)),
        "Rate per unit of error.",
        "1/s",
        0.01,
        200,
        sizes=(1, 3),
        live=True,
    )
    max_rate: Vector = param(
        derived((7.0, 7.0, 2.0)), "Fastest correction.", "rad/s", 0.01, 50, sizes=(1, 3), live=True
    )


@dataclass(frozen=True)
class PositionLoop:
    """Turns position error into attitude and thrust. East, north, up."""

    gain: Vector = param(
        derived((1.6, 1.6, 2.0)),
        "Speed per unit of position error.",
        "1/s",
        0.01,
        50,
        sizes=(1, 3),
        live=True,
    )
    velocity_gain: Vector = param(
        derived((3.8, 3.8, 5.0)),
        "Acceleration per unit of velocity error.",
        "1/s",
        0.01,
        100,
        sizes=(1, 3),
        live=True,
    )
    observer_bandwidth: Vector = param(
        derived((3.5, 3.5, 6.0)),
        "Of the force estimate; 0 turns it off.",
        "rad/s",
        0,
        100,
        sizes=(1, 3),
        live=True,
    )
    drift_bandwidth: float = param(
        derived(2.0),
        "Of the estimate of how velocity disagrees with position; 0 turns it off.",
        "rad/s",
        0,
        100,
        live=True,
    )
    max_speed: float = param(3.0, "Fastest approach to the reference.", "m/s", 0.01, 100, live=True)
    max_tilt: float = param(0.8, "Largest commanded tilt.", "rad", 0.01, 1.5, live=True)
    law: str = param(
        derived("planner"),
        "What flies position mode. Unset: the cascade if `position.gain`, "
        "`position.velocity_gain` or `attitude.gain` is set, or a rate limit binds.",
        choices=("planner", "cascade"),
        live=True,
    )
    bandwidth: float = param(
        derived(7.0), "How tightly the planner follows its path.", "rad/s", 0.1, 50, live=True
    )
    filter_bandwidth: float = param(
        derived(inf),
        "Of the planner's filter on the measured position.",
        "rad/s",
        0.1,
        inf,
        live=True,
    )
    horizon_s: float = param(
        derived(1.0), "How far ahead the planner looks.", "s", 0.05, 100, live=True
    )


@dataclass(frozen=True)
class Estimate:
    """The state estimate's rate and errors. The defaults are those of motion capture."""

    rate_hz: float = param(100.0, "How often a state arrives.", "Hz", 1, 10000, live=True)
    independent: bool = param(
        False,
        "The errors of position and velocity are independent, so the planner may check one against "
        "the other. False suits a filter such as PX4's, which has done that already.",
        live=True,
    )
    gyro_noise: float = param(
        0.02, "Deviation of the body rates, with vibration.", "rad/s", 0, 10, live=True
    )
    attitude_noise: float = param(0.004, "Deviation of the attitude.", "rad", 0, 1, live=True)
    position_noise: float = param(0.002, "Deviation of the position.", "m", 0, 100, live=True)
    velocity_noise: float = param(0.01, "Deviation of the velocity.", "m/s", 0, 10, live=True)


@dataclass(frozen=True)
class Ground:
    """Taking off and landing, for multirotors."""

    start: str = param(
        "auto",
        "Where control begins if no autopilot says. `ground`: it tests for the ground first. "
        "`auto`: it does so at rest within about a metre of height zero. `air`: it never does.",
        choices=("auto", "ground", "air"),
        live=True,
    )
    takeoff_height: float = param(1.5, "That `takeoff` climbs by.", "m", 0.3, 100, live=True)
    landing_speed: float = param(0.4, "Of the last 3 m of a landing.", "m/s", 0.2, 3, live=True)
    detect: bool = param(True, "Go to idle on touching down.", live=True)


@dataclass(frozen=True)
class Linear:
    """Matrices of `model: linear`, row by row, and the perturbation of `linear` and `admire`."""

    a: Vector = param((), "A, n by n.")
    b: Vector = param((), "B, n by m.")
    c: Vector = param((), "C, p by n. Unset: the identity.")
    continuous: bool = param(True, "A and B give dx/dt. False: they give the next state.")
    beta: Vector = param((0.0,), "Adds beta sin(alpha x) to each state's rate of change.", "per s")
    alpha: Vector = param((1.0,), "See `beta`.")


@dataclass(frozen=True)
class Px4:
    """The PX4 source and sink."""

    prefix: str = param("fmu", "Start of PX4's topic names; `/px4_1/fmu` for a second vehicle.")
    system_id: int = param(1, "The vehicle's MAV_SYS_ID.", "", 1, 255)
    topic_versions: str = param(
        "", "Suffixes to use in place of those px4_msgs implies: `vehicle_status=1`."
    )
    outputs: Names = param(
        (), "Each actuator's slot, such as `motor1` or `servo2`. Unset: in order from 1."
    )
    at_min: Vector = param((), "Command at motor output 0 or servo output -1. Unset: its `min`.")
    at_max: Vector = param((), "Command at output 1. Unset: its `max`. Swap to reverse a servo.")
    thrust_model_factor: float = param(0.0, "PX4's THR_MDL_FAC; 1 for SIH.", "", 0, 1)
    status_timeout_s: float = param(1.5, "Age at which vehicle_status is stale.", "s", 0.05, 10)
    resume_within_s: float = param(
        0.5, "After a longer break in flight, stay out. Keep it below COM_OF_LOSS_T.", "s", 0, 10
    )


@dataclass(frozen=True)
class Sim:
    """The simulators. They also read `model`, `airframe`, `actuators`, `linear` and `delay_s`."""

    duration_s: float = param(6.0, "Length of a batch run; 0 is until stopped.", "s", 0, 1e6)
    seed: int = param(0, "Seeds the noise.", "", 0)
    state_rate_hz: float = param(0.0, "Rate of state messages; 0 is `rate_hz`.", "Hz", 0, 2000)
    initial_state: Vector = param((0.0,), "Body rates, or the states of a user's model.")
    initial_attitude: Vector = param((0.0, 0.0, 0.0), "Roll, pitch and yaw.", "rad", sizes=(3,))
    initial_position: Vector = param((0.0, 0.0, 0.0), "East, north and up.", "m", sizes=(3,))
    noise: float = param(0.0, "Deviation of the noise on rates, or on a user's states.", "", 0)
    attitude_noise: float = param(0.0, "Deviation of the noise on attitude.", "rad", 0)
    position_noise: float = param(0.0, "Deviation of the noise on position.", "m", 0)
    velocity_noise: float = param(0.0, "Deviation of the noise on velocity.", "m/s", 0)
    mass_scale: float = param(1.0, "The plant's mass over `airframe.mass`.", "", 0.1, 10)
    inertia_scale: float = param(
        1.0, "The plant's inertia over the model's; for `linear`, divides B.", "", 0.1, 10
    )
    torque: Vector = param(
        (0.0,), "Body torque on a multirotor; else added to dx/dt.", "N m", live=True
    )
    force: Vector = param(
        (0.0, 0.0, 0.0), "World force on a multirotor.", "N", sizes=(3,), live=True
    )
    stuck: str = param("", "Actuators that jam, written as in `actuators.stuck`.", live=True)
    disturb_at_s: float = param(0.0, "When `torque`, `force` and `stuck` begin.", "s", 0, live=True)
    ground: bool = param(False, "Put level ground under a multirotor, at height zero.")
    output_dir: str = param("", "Folder under which the run is saved. Unset: none is.")
    batch: bool = param(
        False, "Wait for a controller and a reference node, and end after `duration_s`."
    )


@dataclass(frozen=True)
class Reference:
    """What `utc_reference` and `utc sim` ask for, in the units of `mode`."""

    scenario: str = param("recover", "Shape of the reference.", choices=SCENARIOS)
    amplitude: Vector = param((0.5,), "For each axis, in rad/s, rad or m.")
    frequency_hz: float = param(0.5, "Repetitions per second; where a chirp ends.", "Hz", 1e-3, 50)
    announced: bool = param(
        True, "Send a timed trajectory. False: single setpoints. `steps` is never announced."
    )


@dataclass(frozen=True)
class Settings:
    """All parameters. The defaults are the flight tuning."""

    format_version: int = param(
        FORMAT_VERSION, "Version of the file's format.", "", 1, FORMAT_VERSION
    )
    model: str = param(
        "quad",
        "`quad` (any multirotor), `quad_paper`, `admire`, `linear`, "
        "`package.module:Class` or `file.py:Class`.",
    )
    model_parameters: Vector = param((), "Replaces the `parameters` of a user's model class.")
    mode: str = param("rate", "What is tracked.", choices=MODES, live=True)
    rate_hz: float = param(250.0, "Rate of the loop and of the model's samples.", "Hz", 1, 2000)
    horizon: int = param(derived(10), "N, the steps predicted.", "", 1, MAX_HORIZON, live=True)
    w0: float = param(0.25, "Weight of the central sigma point.", "", 0.001, 0.999, live=True)
    q_u: Vector = param(
        (10.0,), "Q_u: a scalar or diagonal. Higher moves inputs more freely.", "", TINY, live=True
    )
    p_err: Vector = param(
        derived((2.0,)),
        "P_err: a scalar or diagonal. Higher corrects more gently.",
        "",
        TINY,
        live=True,
    )
    observer_bandwidth: Vector = param(
        derived((12.0,)),
        "Of the state and disturbance estimate, for all states or each; 0 turns it off.",
        "rad/s",
        0,
        2000,
        live=True,
    )
    observer_quiet: float = param(
        1.0,
        "Part of that bandwidth to use while the estimate's errors look like noise.",
        "",
        0.01,
        1,
        live=True,
    )
    observer_inertia: float = param(
        derived(0.0),
        "Relative doubt in the inertia, which is then learned in flight; 0 trusts it.",
        "",
        0,
        1,
        live=True,
    )
    delay_s: float = param(
        0.0,
        "From a command to its first effect, plus state latency that stamps do not show. "
        "At most 100 samples.",
        "s",
        0,
        0.5,
        live=True,
    )
    delay_allowance_s: float = param(
        derived(0.0),
        "Predicts this much further than `delay_s`, so that a tight loop bears a vehicle that is "
        "later than stated.",
        "s",
        0,
        0.05,
        live=True,
    )
    preview: bool = param(True, "Aim at the reference at the end of the horizon.", live=True)
    blend_s: float = param(0.2, "Fade after a change of mode or tuning.", "s", 0, 5, live=True)
    guard: bool = param(True, "Refuse live changes that make the loop unstable.", live=True)
    backend: str = param("auto", "`auto` is Numba where it works.", choices=BACKENDS)
    state_source: str = param(
        "auto", "`auto` is `odom` for built-in aircraft, else `array`.", choices=SOURCES
    )
    twist_frame: str = param(
        "body",
        "The frame of the linear twist on `odom`. The standard is `body`.",
        choices=("body", "world"),
    )
    check_state: bool = param(
        True, "Believe state only while it agrees with itself and with physics.", live=True
    )
    command_sink: str = param("joint_state", "Where commands go.", choices=SINKS)
    shadow: bool = param(False, "Command nothing; report on `shadow/command`.")
    autostart: bool = param(True, "Configure and activate the lifecycle node at start-up.")
    lockstep: bool = param(False, "Simulation only: every node waits for the others each step.")
    state_timeout_s: float = param(0.1, "Age at which state is stale.", "s", 0.001, 2, live=True)
    reference_timeout_s: float = param(
        0.5, "Age at which a reference is stale; 0 is never.", "s", 0, 3600, live=True
    )
    trust_stamps: bool = param(
        True, "Time state and references by their stamps. False: by their arrival.", live=True
    )
    airframe: Airframe = Airframe()
    actuators: Actuators = Actuators()
    repairs: RepairSettings = RepairSettings()
    attitude: AttitudeLoop = AttitudeLoop()
    position: PositionLoop = PositionLoop()
    linear: Linear = Linear()
    px4: Px4 = Px4()
    sim: Sim = Sim()
    reference: Reference = Reference()
    estimate: Estimate = Estimate()
    ground: Ground = Ground()
    plan: PlanSettings = PlanSettings()

    @property
    def dt(self) -> float:
        """The sample time in seconds."""
        return 1 / self.rate_hz

    @property
    def plans(self) -> bool:
        """Whether the planner flies."""
        return self.mode == "position" and self.position.law == "planner"

    @property
    def delay_steps(self) -> int:
        """The delay in whole samples."""
        return round(self.delay_s * self.rate_hz)

    @property
    def predicted_steps(self) -> int:
        """The samples from a command to the moment at which the controller expects it to act."""
        return self.delay_steps + round(self.delay_allowance_s * self.rate_hz)

    @property
    def lookahead_s(self) -> float:
        """From now to the end of the horizon."""
        return (self.predicted_steps + self.horizon) * self.dt
