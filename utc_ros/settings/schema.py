"""Every parameter. The ROS declarations, validation and docs/parameters.md come from here."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import inf

from ..core.parameter import TINY, Names, Vector, derived, param
from ..core.predictor import BACKENDS
from ..core.utc import MAX_HORIZON
from ..models.multirotor import Airframe
from .simulated import Reference as Reference
from .simulated import Sim as Sim
from .stacks import SINKS as SINKS
from .stacks import Mavros as Mavros
from .stacks import Px4 as Px4
from .uncertainty import Uncertainty

FORMAT_VERSION = 1
MODES = ("rate", "attitude", "position")
#: The sources that give a model's own states, where the others give an aircraft's body rates.
OWN_STATES = ("array", "joint_state")
SOURCES = ("auto", "odom", "imu", "px4", "mavros", "ardupilot", "imu_pose", "imu_odom", *OWN_STATES)


@dataclass(frozen=True)
class Actuators:
    """One value for all actuators, or one each in the model's order."""

    names: Names = param((), "Names on the `command` topic. Unset: the model's.")
    min: Vector = param(
        (),
        "The lowest command. If unset, it is 100 rad/s for a rotor and the end of the travel for "
        "ADMIRE; other models have no limit.",
        "",
        -inf,
        inf,
    )
    max: Vector = param(
        (),
        "The highest command. If unset, it is 1000 rad/s for a rotor and the end of the travel "
        "for ADMIRE; other models have no limit.",
        "",
        -inf,
        inf,
    )
    rate_limit: Vector = param((inf,), "Fastest change of a command.", "per s", TINY, inf)
    lag_s: Vector = param(
        (0.0,), "The time that an actuator takes to make 63% of a small step.", "s", 0, 10
    )
    stuck: str = param(
        "", "Actuators known to be stuck, and where: `canard=0.087, rudder=0`.", live=True
    )
    safe: Vector = param(
        (),
        "What is sent when control stops, to a sink that holds its last value. If unset, it is "
        "`min` for a rotor, and otherwise trim.",
    )


@dataclass(frozen=True)
class Autopilot:
    """The autopilot's rate loop and throttle, which `command_level: rates` flies through."""

    rate_lag_s: Vector = param(
        (0.1, 0.1, 0.2),
        "How far the roll, pitch and yaw rate trail a slowly changing command.",
        "s",
        0.01,
        2,
        sizes=(1, 3),
    )
    max_rate: Vector = param(
        (3.8, 3.8, 3.0), "The highest rates that are sent.", "rad/s", 0.1, 50, sizes=(1, 3)
    )
    hover_throttle: float = param(
        derived(0.5),
        "A first guess at the throttle in hover. Position mode learns the true value in flight.",
        "",
        0.05,
        0.9,
    )
    thrust_exponent: float = param(
        derived(1.5),
        "Thrust goes with the throttle to this power: 1 where the autopilot linearises it, and "
        "near 2 on bare propellers.",
        "",
        0.5,
        3,
    )
    rate_damping: Vector = param(
        (1.0, 1.0, 1.0),
        "The damping ratio of each rate's response. Below 1 it overshoots a step.",
        "",
        0.3,
        3,
        sizes=(1, 3),
    )
    rate_integral: Vector = param(
        derived((0.0, 0.0, 0.0)),
        "Each rate loop's I gain over its P gain.",
        "1/s",
        0,
        10,
        sizes=(1, 3),
    )
    max_acceleration: Vector = param(
        derived((inf, inf, inf)),
        "How fast the autopilot lets each commanded rate change.",
        "rad/s^2",
        0.1,
        inf,
        sizes=(1, 3),
    )

    @property
    def thrust_to_weight(self) -> float:
        """At full throttle."""
        return self.hover_throttle**-self.thrust_exponent

    @property
    def has_angle_loop(self) -> bool:
        """Whether the integral is far more than a rate loop's, as in ArduCopter's GUIDED."""
        return min(self.rate_integral[:2]) > 2.5

    def throttle(self, thrust_over_weight: float) -> float:
        """Return the throttle for a thrust, in 0..1."""
        share = min(max(thrust_over_weight / self.thrust_to_weight, 0.0), 1.0)
        return share ** (1 / self.thrust_exponent)


@dataclass(frozen=True)
class RepairSettings:
    """Departures from the paper's step."""

    scaled: bool = param(
        True,
        "Make `q_u`, `p_err` and `p_max` independent of the vehicle's size. An input is then "
        "measured in hundredths of half its range, and an output in what such inputs can do to it "
        "within the horizon. False takes the three in SI units, as the paper does.",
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
        "How many points the planned input has over the horizon. With 1 the input is held, as in "
        "the paper; with more, the outputs are tracked at 10 moments along the horizon.",
        "",
        1,
        25,
    )
    effort: Vector = param(
        (inf,),
        "How far a plan may take each input from trim, as a variance in the units of `q_u`. A "
        "lower value is gentler.",
        "",
        TINY,
        inf,
        live=True,
    )
    slope: Vector = param(
        (inf,),
        "How fast a plan may change each input, as a variance of its change per second. A lower "
        "value is smoother.",
        "",
        TINY,
        inf,
        live=True,
    )


@dataclass(frozen=True)
class AttitudeLoop:
    """Turns attitude error into a body-rate reference. Roll, pitch, yaw."""

    gain: Vector = param(
        derived((9.0, 9.0, 4.0)),
        "The body rate that is asked for, per radian of roll, pitch and yaw error.",
        "1/s",
        0.01,
        200,
        sizes=(1, 3),
        live=True,
    )
    max_rate: Vector = param(
        derived((7.0, 7.0, 2.0)),
        "The highest body rates with which an attitude error is corrected.",
        "rad/s",
        0.01,
        50,
        sizes=(1, 3),
        live=True,
    )


@dataclass(frozen=True)
class PositionLoop:
    """Turns position error into attitude and thrust. East, north, up."""

    gain: Vector = param(
        derived((1.6, 1.6, 2.0)),
        "The speed that the cascade asks for, per metre of position error.",
        "1/s",
        0.01,
        50,
        sizes=(1, 3),
        live=True,
    )
    velocity_gain: Vector = param(
        derived((3.8, 3.8, 5.0)),
        "The acceleration that the cascade asks for, per unit of velocity error.",
        "1/s",
        0.01,
        100,
        sizes=(1, 3),
        live=True,
    )
    observer_bandwidth: Vector = param(
        derived((3.5, 3.5, 6.0)),
        "How fast the controller learns forces such as wind or a payload; 0 turns that off.",
        "rad/s",
        0,
        100,
        sizes=(1, 3),
        live=True,
    )
    drift_bandwidth: float = param(
        derived(2.0),
        "How fast the controller learns a bias of the velocity against the position; 0 turns that "
        "off.",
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
    calm: float = param(
        derived(0.0),
        "The planner's penalty on roll and pitch rate. Higher rocks less, and yields more.",
        "",
        0,
        10,
        live=True,
    )
    filter_bandwidth: float = param(
        derived(inf),
        "The bandwidth of the planner's filter on the measured position.",
        "rad/s",
        0.1,
        inf,
        live=True,
    )
    horizon_s: float = param(
        derived(1.0), "How far ahead the planner looks.", "s", 0.05, 100, live=True
    )


@dataclass(frozen=True)
class EstimateQuality:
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
        "`auto`: it does so at rest within about a metre of height zero, or at any height on PX4. "
        "`air`: it never does.",
        choices=("auto", "ground", "air"),
        live=True,
    )
    takeoff_height: float = param(
        1.5, "How far the `takeoff` service climbs.", "m", 0.3, 100, live=True
    )
    landing_speed: float = param(
        0.4, "The speed of descent over the last 3 m of a landing.", "m/s", 0.2, 3, live=True
    )
    detect: bool = param(
        True, "Also go to idle on touching down outside a landing or a descent.", live=True
    )


@dataclass(frozen=True)
class Fence:
    """A box in the odometry's frame, which position mode does not leave. By default it is open."""

    min: Vector = param(
        (-inf, -inf, -inf), "Its lowest x, y and z.", "m", -inf, inf, sizes=(3,), live=True
    )
    max: Vector = param(
        (inf, inf, inf), "Its highest x, y and z.", "m", -inf, inf, sizes=(3,), live=True
    )

    def __post_init__(self) -> None:
        """Refuse an empty box."""
        for axis, low, high in zip("xyz", self.min, self.max, strict=True):
            if not low < high:
                raise ValueError(
                    f"fence.min must be below fence.max; {axis} is {low:g} to {high:g}"
                )

    @cached_property
    def is_set(self) -> bool:
        """Whether it has any wall."""
        return max(self.min) > -inf or min(self.max) < inf


@dataclass(frozen=True)
class Mount:
    """Where the odometry's child frame is on the body, as a URDF joint's origin says it."""

    position: Vector = param(
        (0.0, 0.0, 0.0), "Ahead of, left of and above the mass centre.", "m", -10, 10, sizes=(3,)
    )
    attitude: Vector = param(
        (0.0, 0.0, 0.0),
        "Roll, pitch and yaw. A camera that looks down has a positive pitch.",
        "rad",
        -6.3,
        6.3,
        sizes=(3,),
    )


@dataclass(frozen=True)
class Linear:
    """Matrices of `model: linear`, row by row, and the perturbation of `linear` and `admire`."""

    a: Vector = param((), "The matrix A, row by row. It is n by n for n states.")
    b: Vector = param((), "The matrix B, which is n by m for m inputs.")
    c: Vector = param(
        (), "The matrix C, which is p by n for p outputs. If unset, all states are outputs."
    )
    continuous: bool = param(True, "A and B give dx/dt. False: they give the next state.")
    beta: Vector = param((0.0,), "Adds beta sin(alpha x) to each state's rate of change.", "per s")
    alpha: Vector = param((1.0,), "See `beta`.")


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
    mode: str = param(
        "rate",
        "Whether the controller tracks body rates, attitude or position.",
        choices=MODES,
        live=True,
    )
    rate_hz: float = param(250.0, "Rate of the loop and of the model's samples.", "Hz", 1, 2000)
    horizon: int = param(
        derived(10),
        "How many ticks ahead the UTC predicts. This is the paper's N.",
        "",
        1,
        MAX_HORIZON,
        live=True,
    )
    w0: float = param(0.25, "Weight of the central sigma point.", "", 0.001, 0.999, live=True)
    q_u: Vector = param(
        (10.0,),
        "The paper's Q_u, as one number or its diagonal. A higher value lets the commands move "
        "more freely.",
        "",
        TINY,
        live=True,
    )
    p_err: Vector = param(
        derived((2.0,)),
        "The paper's P_err, as one number or its diagonal. A higher value corrects errors more "
        "gently.",
        "",
        TINY,
        live=True,
    )
    observer_bandwidth: Vector = param(
        derived((12.0,)),
        "How fast the estimate of the state and of disturbances follows the measurements; 0 turns "
        "it off.",
        "rad/s",
        0,
        2000,
        live=True,
    )
    observer_quiet: float = param(
        1.0,
        "The share of `observer_bandwidth` to use while the estimate's errors look like noise.",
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
        derived(0.0),
        "The time from a command to its first effect, plus any latency of the state that its "
        "stamps do not show. It can be at most 100 ticks. Calibration measures it; elsewhere it "
        "is 0 if unset.",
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
    blend_s: float = param(
        0.2,
        "How long the command takes to fade over after a change of mode or tuning.",
        "s",
        0,
        5,
        live=True,
    )
    guard: bool = param(True, "Refuse live changes that make the loop unstable.", live=True)
    backend: str = param(
        "auto",
        "What computes the step. `auto` uses Numba where it works, and otherwise NumPy.",
        choices=BACKENDS,
    )
    state_source: str = param(
        "auto",
        "Where the state comes from. `auto` is `odom` for the built-in aircraft, and otherwise "
        "`array`.",
        choices=SOURCES,
    )
    twist_frame: str = param(
        "body",
        "The frame of the linear twist on `odom`. The standard is `body`. With `body_euler`, the "
        "angular twist is the rates of roll, pitch and yaw, as from Gazebo Fortress.",
        choices=("body", "world", "body_euler"),
    )
    check_state: bool = param(
        True, "Believe state only while it agrees with itself and with physics.", live=True
    )
    command_sink: str = param("joint_state", "Where commands go.", choices=SINKS)
    command_level: str = param(
        "actuators",
        "`rates` sends a multirotor's body rates and thrust to its autopilot's rate loop.",
        choices=("actuators", "rates"),
    )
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
    estimate: EstimateQuality = EstimateQuality()
    ground: Ground = Ground()
    plan: PlanSettings = PlanSettings()
    autopilot: Autopilot = Autopilot()
    mavros: Mavros = Mavros()
    uncertainty: Uncertainty = Uncertainty()
    calibrate: bool = param(
        True,
        "On a multirotor in position mode, measure the link, the vehicle and the estimate in "
        "flight, and tune for that. False flies on what is stated, and never probes.",
    )
    fence: Fence = Fence()
    mount: Mount = Mount()
    state_interfaces: Names = param(
        (),
        "For `state_source: joint_state`, where each of the model's states is: `cart/position`, "
        "`pole/velocity`. Unset: the states' own names.",
    )

    @cached_property
    def dt(self) -> float:
        """The sample time in seconds."""
        return 1 / self.rate_hz

    @cached_property
    def sends_rates(self) -> bool:
        """Whether the autopilot's rate loop drives the motors."""
        return self.command_level == "rates"

    @cached_property
    def calibrates(self) -> bool:
        """Whether calibration runs in this mode."""
        return self.calibrate and self.mode == "position" and not self.shadow

    @cached_property
    def plans(self) -> bool:
        """Whether the planner flies."""
        return self.mode == "position" and self.position.law == "planner"

    @cached_property
    def delay_steps(self) -> int:
        """The delay in whole samples."""
        return round(self.delay_s * self.rate_hz)

    @cached_property
    def predicted_steps(self) -> int:
        """The samples from a command to the moment at which the controller expects it to act."""
        return self.delay_steps + round(self.delay_allowance_s * self.rate_hz)

    @cached_property
    def lookahead_s(self) -> float:
        """From now to the end of the horizon."""
        return (self.predicted_steps + self.horizon) * self.dt
