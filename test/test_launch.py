"""The launch files under the real `ros2 launch`, after `colcon build`."""

import math
import os
import re
import shutil
import signal
import subprocess

import pytest

pytest.importorskip("launch_ros.actions", reason="launch_ros is not installed; it has no wheels")
if not shutil.which("ros2"):
    pytest.skip("the ros2 command is not installed", allow_module_level=True)

from ament_index_python import get_packages_with_prefixes
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rig import PATIENT
from std_srvs.srv import Trigger

from utc_ros.adapters.base import xyz

if "utc_ros" not in get_packages_with_prefixes():
    pytest.skip("run colcon build and source install/setup.bash first", allow_module_level=True)


def launch(rig, file, *arguments):
    return rig.spawn(["ros2", "launch", "utc_ros", f"{file}.launch.py", *arguments])


@pytest.mark.parametrize("vehicle", ["quad", "admire"])
def test_a_sil_launch_runs_to_its_end_and_settles(rig, vehicle):
    process = launch(
        rig, f"{vehicle}_sil", "lockstep:=true", "duration:=5", "horizon:=15", "rate_hz:=125"
    )
    assert process.popen.wait(200) == 0
    assert "125 Hz, horizon 15" in process.output and "process has died" not in process.output
    assert process.output.endswith("Result: it went well.\n")
    assert float(re.search(r"last tenth: ([\d.]+)", process.output)[1]) < 0.01


@pytest.mark.parametrize("file", ["quad_sil", "admire_sil", "fly", "controller", "px4", "mavros"])
def test_a_misspelt_argument_is_refused_with_the_nearest(rig, file):
    process = launch(rig, file, "dellay_s:=0.05")
    assert process.popen.wait(60) == 1 and "process started" not in process.output
    assert "'dellay_s'; the nearest valid one is 'delay_s'" in process.output


def test_a_launch_that_loses_control_ends_on_the_verdict_with_status_1(rig):
    process = launch(rig, "quad_sil", "lockstep:=true", "duration:=1", "sim.force:=[0,0,-40]")
    assert process.popen.wait(200) == 1 and "process has died" not in process.output
    assert process.output.splitlines()[-1].startswith("Result: it lost control")


@pytest.mark.parametrize("file", ["quad_sil", "controller"])
def test_a_node_that_cannot_start_gives_the_launch_status_1(rig, file):
    process = launch(rig, file, "q_u:=[1,2]")
    assert process.popen.wait(200) == 1 and "q_u needs 1 or 4 values" in process.output


@pytest.mark.parametrize("vehicle", ["quad", "admire"])
def test_ros2_param_set_changes_the_horizon_in_flight(rig, vehicle):
    domain = os.environ["ROS_DOMAIN_ID"]
    process = launch(
        rig, f"{vehicle}_sil", "duration:=0", f"domain:={domain}", f"namespace:={rig.namespace}"
    )
    rig.wait(lambda: "s flown" in process.output, limit_s=200)
    node = f"{rig.namespace}/utc_controller"
    command = ["ros2", "param", "set", "--no-daemon", "--spin-time", "3", node, "horizon", "16"]
    assert (
        "successful" in subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    )
    rig.wait(lambda: rig.details().get("horizon") == "16" and rig.details()["phase"] == "active")
    assert process.stop() == 0
    assert "Plot: " in process.output and "Traceback" not in process.output


TWO = """
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace
from utc_ros.settings.files import shipped

def include(name, **arguments):
    path = str(shipped("launch") / f"{name}_sil.launch.py")
    return IncludeLaunchDescription(path, launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([%s])
"""


def test_two_includes_under_pushed_namespaces_are_two_vehicles_on_one_domain(rig):
    calm = dict(change.split(":=") for change in PATIENT) | {"sim.initial_attitude": "[0, 0, 0]"}
    groups = (
        f"GroupAction([PushRosNamespace('{name}'), include('quad', duration='{end}', **{calm})])"
        for name, end in (("left", 1), ("right", 3))
    )
    (rig.folder / "two.launch.py").write_text(TWO % ", ".join(groups))
    process = rig.spawn(["ros2", "launch", "two.launch.py"])
    assert process.popen.wait(200) == 0
    assert all(f"[{name}.utc_controller]" in process.output for name in ("left", "right"))
    assert len(set(re.findall(r"ROS_DOMAIN_ID=(\d+)", process.output))) == 1
    assert sorted(re.findall(r"position mode, (\S+) s", process.output)) == ["1.0", "3.0"]
    assert sorted(re.findall(r"Result: in /(\w+), it", process.output)) == ["left", "right"]


def test_an_include_takes_the_parameters_that_it_is_passed_and_no_others_from_above(rig):
    (rig.folder / "two.launch.py").write_text(TWO % "include('admire', rate_hz='125')")
    above = "model:=robot.urdf", "world:=empty", "lockstep:=true", "duration:=0.2"
    process = rig.spawn(["ros2", "launch", "two.launch.py", *above])
    assert process.popen.wait(200) == 0 and "model admire, rate mode, 125 Hz" in process.output


def test_the_defaults_of_one_include_do_not_reach_the_next(rig):
    includes = (f"include('{name}', namespace='{name}')" for name in ("quad", "admire"))
    (rig.folder / "two.launch.py").write_text(TWO % ", ".join(includes))
    process = rig.spawn(["ros2", "launch", "two.launch.py", "lockstep:=true", "duration:=0.2"])
    assert process.popen.wait(200) == 0
    assert "quad: recover" in process.output and "admire: recover" in process.output
    assert len(set(re.findall(r"ROS_DOMAIN_ID=(\d+)", process.output))) == 2  # /clock is global


@pytest.mark.parametrize("file", ["fly", "quad_sil"])
def test_a_published_pose_is_flown_and_ctrl_c_saves_a_slow_run(rig, file):
    values = dict(change.split(":=") for change in PATIENT) | {"sim.initial_position": "[0, 0, 1]"}
    lines = "".join(f"    {name}: {value}\n" for name, value in values.items())
    (rig.folder / "mine.yaml").write_text(f"/**:\n  ros__parameters:\n    mode: position\n{lines}")
    states, pose = rig.collect(Odometry, "odom", 1), PoseStamped()
    pose.pose.position.x = pose.pose.position.z = 2.0
    arguments = ["config:=mine.yaml", f"namespace:={rig.namespace}"]
    arguments += [f"domain:={os.environ['ROS_DOMAIN_ID']}"]
    arguments += ["scenario:=none", "duration:=0"] * (file != "fly")
    process = launch(rig, file, *arguments)

    def steer():
        rig.publish("reference/pose", pose)
        rig.spin(0.1)
        if "take-off failed" in rig.details():  # the machine stalled; it does not try again itself
            rig.call(Trigger, "utc_controller/takeoff")

    def is_there():
        return states and math.dist(xyz(states[-1].pose.pose.position), (2, 0, 2)) < 0.05

    rig.wait(is_there, steer, 200)
    assert "two senders" not in process.output and "utc_reference" not in process.output

    # The simulator gets no processor until after launch would, by default, have killed it.
    simulator = int(
        re.search(r"quad_sim-\d+\]: process started with pid \[(\d+)", process.output)[1]
    )
    os.kill(simulator, signal.SIGSTOP)
    os.killpg(process.popen.pid, signal.SIGINT)
    rig.spin(11 if file == "fly" else 0.1)
    os.kill(simulator, signal.SIGCONT)
    assert process.popen.wait(200) == 0
    assert "Plot: " in process.output and "Traceback" not in process.output


def test_the_controller_launches_alone(rig):
    process = launch(
        rig,
        "controller",
        f"namespace:={rig.namespace}",
        "use_sim_time:=true",
        "mode:=rate",
        "w0:=0.3",
    )
    rig.wait(lambda: rig.commands and rig.details(), rig.tick, 200)
    assert rig.details()["mode"] == "rate" and rig.get("w0") == 0.3
    assert process.stop() == 0
