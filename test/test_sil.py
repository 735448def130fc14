"""Whole simulations through separate nodes."""

import json
import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rig import PATIENT
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from utc_ros import load_settings, simulate
from utc_ros.adapters.markers import REFERENCE_TOPIC
from utc_ros.cli.processes import command_for
from utc_ros.simulation import sil


def start(rig, *arguments):
    return rig.spawn([*command_for("utc"), "sil", *arguments, "--output", str(rig.folder / "runs")])


def saved(process):
    folder = Path(re.search(r"Plot: (.*)/plot.png", process.output)[1])
    assert (folder / "plot.png").stat().st_size > 10_000
    log = np.genfromtxt(folder / "log.csv", delimiter=",", names=True)
    return log, json.loads((folder / "summary.json").read_text())


def processes_naming(folder):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += [path] if str(folder).encode() in path.read_bytes() else []
        except OSError:
            continue
    return found


@pytest.mark.parametrize(
    ("config", "changes"),
    [
        ("quad", {"reference.scenario": "eight", "sim.state_rate_hz": 100}),
        ("quad", {"reference.scenario": "steps", "mode": "attitude"}),
        ("admire", {"reference.scenario": "doublets"}),
    ],
)
def test_lockstep_over_dds_repeats_the_run_without_ros(rig, config, changes):
    changes = changes | {"sim.duration_s": 2}
    process = start(rig, config, "--lockstep", *(f"-p{k}:={v}" for k, v in changes.items()))
    assert process.popen.wait(200) == 0
    log, expected = saved(process)[0], simulate(load_settings(config, changes))
    commands = np.column_stack([log[f"command_{name}"] for name in expected.vehicle.names])
    assert commands == pytest.approx(expected.commands, abs=1e-4)


EXAMPLES = Path(__file__).parents[1] / "examples"
LINEAR = {"model": "linear", "linear.a": [0, 1, -4, -1], "linear.b": [0, 1], "linear.c": [1, 0]}


@pytest.mark.parametrize(
    ("config", "changes"),
    [
        ("cartpole", {"horizon": 20, "sim.duration_s": 1}),
        ("pendulum", LINEAR | {"reference.announced": False, "sim.duration_s": 0.5}),
    ],
    ids=["a class on windows", "matrices on setpoints"],
)
def test_a_users_model_in_lockstep_repeats_the_run_without_ros(rig, config, changes):
    changes = changes | {"backend": "numpy", "sim.state_rate_hz": 40}
    path = str(EXAMPLES / f"{config}.yaml")
    process = start(rig, path, "--lockstep", *(f"-p{k}:={v}" for k, v in changes.items()))
    process.popen.wait(200)  # so short a run may be judged lost
    log, expected = saved(process)[0], simulate(load_settings(path, changes))
    (name,) = expected.vehicle.names
    assert log[f"command_{name}"] == pytest.approx(expected.commands[:, 0], abs=1e-4)


def test_two_vehicles_come_to_rest_side_by_side_in_their_own_namespaces(rig):
    shared = "--domain", os.environ["ROS_DOMAIN_ID"], "-p", "quad_sim:airframe.mass:=0.5"
    # This runs in real time, so it needs a loop that bears a busy machine's late commands.
    shared += tuple(word for assignment in PATIENT for word in ("-p", assignment))
    places = {"left": 3.0, "right": -3.0}
    seen = {name: rig.collect(Odometry, f"/{name}/odom", 1) for name in places}
    runs = [
        start(
            rig,
            "quad",
            "--namespace",
            name,
            "--duration",
            "0",
            "-p",
            f"sim.initial_position:=[0,{y},5]",
            *shared,
        )
        for name, y in places.items()
    ]

    def at_rest(name):
        rows = [
            (m.twist.twist.angular.x, m.pose.pose.position.y - places[name])
            for m in seen[name][-50:]
        ]
        return len(rows) == 50 and abs(np.array(rows)).max() < 0.1

    rig.wait(lambda: all(map(at_rest, places)), limit_s=200)
    for run, y in zip(runs, places.values(), strict=True):
        assert run.stop() == 0
        assert saved(run)[0]["reference_y"][0] == y


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_ending_the_launcher_keeps_the_record_of_a_stall_and_leaves_no_process(rig, number):
    process = start(rig, "admire", "--duration", "0")
    rig.wait(lambda: "s flown" in process.output, limit_s=200)
    children = Path(f"/proc/{process.popen.pid}/task/{process.popen.pid}/children").read_text()
    controller = int(children.split()[1])
    os.kill(controller, signal.SIGSTOP)
    rig.spin(0.2)
    os.kill(controller, signal.SIGCONT)
    lines = process.output.count("s flown")
    rig.wait(lambda: process.output.count("s flown") > lines + 1)
    status = process.stop(number)
    if number == signal.SIGKILL:
        rig.wait(lambda: not processes_naming(rig.folder))
    else:
        assert status == 0 and not processes_naming(rig.folder)
    log, summary = saved(process)
    assert len(log) > 50 and "were missed in the worst second" in summary["overloaded"]
    assert "Traceback" not in process.output


def test_a_node_that_cannot_start_ends_the_run_with_its_reason(rig):
    process = start(rig, "quad", "-p", "q_u:=[1,2]")
    assert process.popen.wait(200) == 2
    assert "q_u needs 1 or 4 values" in process.output and not processes_naming(rig.folder)
    assert process.output.endswith("Result: it failed, as utc_controller ended with status 2.\n")


def test_a_simulator_alone_waits_for_a_command_flies_and_resets(rig):
    states = rig.collect(Odometry, "odom")
    process = rig.start("quad_sim", "sim.noise:=0")

    def roll_rate():
        return states[-1].twist.twist.angular.x if states else None

    rig.wait(lambda: roll_rate() == 4, limit_s=180)
    command = JointState(velocity=[620.0, 700.0, 620.0, 500.0])
    rig.wait(lambda: roll_rate() < 3, lambda: (rig.publish("command", command), rig.spin(0.02)))
    assert rig.set("sim.torque", [0.0, 0.0, 0.1], "quad_sim").successful
    assert rig.call(Trigger, "quad_sim/reset").success
    rig.wait(lambda: roll_rate() == 4)
    assert process.stop(signal.SIGTERM) == 0


def test_after_a_reset_the_controller_starts_afresh_and_follows_no_jump(rig):
    states, stepped = rig.collect(Odometry, "odom", 1), ("use_sim_time:=true", "ground.start:=air")
    rig.start("quad_sim", *stepped)
    controller = rig.start("utc_controller", *stepped)
    followed = rig.collect(PoseStamped, REFERENCE_TOPIC, 1)

    def tick():
        rig.tick(lambda: None)

    def height():
        return states[-1].pose.pose.position.z if states else 5

    def lowest():
        """Fly the tumble until it climbs again."""
        heights = [5.0]
        rig.wait(lambda: height() < 4.9, tick, 180)
        rig.wait(lambda: heights.append(height()) or height() > min(heights) + 0.1, tick)
        return min(heights)

    first = lowest()
    assert rig.call(Trigger, "quad_sim/reset").success
    rig.wait(lambda: height() > 4.95, tick)
    assert lowest() > first - 0.5 and followed[-1].pose.position.z == pytest.approx(5, abs=0.1)
    assert "estimator reset" not in controller.output


def test_a_simulation_cannot_reach_a_real_vehicle(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", sil.describe("quad", "", []).environment["ROS_DOMAIN_ID"])
    run = sil.describe("x500", "", ["command_sink:=px4"])
    assert run.environment["ROS_DOMAIN_ID"] not in ("0", os.environ["ROS_DOMAIN_ID"])
    assert run.environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    sinks = [word for word in run.ros_arguments if word.startswith("command_sink")]
    assert sinks[-1] == "command_sink:=joint_state"


def test_a_simulation_on_the_ground_takes_off_holds_and_lands_by_its_services(rig):
    states = rig.collect(Odometry, "odom", 1)
    shared = "lockstep:=false", "rate_hz:=100", "state_timeout_s:=2"
    rig.start("quad_sim", *shared, config="sortie")
    rig.start("utc_controller", *shared, config="sortie")

    def until(stage, height):
        rig.wait(
            lambda: (
                rig.details().get("stage") == stage
                and states
                and abs(states[-1].pose.pose.position.z - height) < 0.05
            ),
            limit_s=180,
        )

    until("idle", 0)
    assert "the vehicle is idle" in rig.call(Trigger, "utc_controller/land").message
    assert "nothing is measured" in rig.call(Trigger, "utc_controller/save_calibration").message
    assert rig.call(Trigger, "utc_controller/takeoff").success
    until("flying", 1.5)
    rig.wait(lambda: rig.call(Trigger, "utc_controller/save_calibration").success)
    (file,) = rig.folder.glob("calibrated-*.yaml")
    assert load_settings(file).rate_hz == 100 and rig.details()["measured delay"].endswith(" ms")
    assert rig.call(Trigger, "utc_controller/land").success
    rig.wait(lambda: rig.details()["stage"] == "landing")
    assert rig.details()["position law"] == "cascade"
    assert rig.call(Trigger, "utc_controller/hold").success
    rig.wait(lambda: rig.details()["stage"] == "flying")
    assert rig.call(Trigger, "utc_controller/land").success
    until("idle", 0)
    rig.wait(lambda: list(rig.commands[-1].velocity) == [100] * 4)
