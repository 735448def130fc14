"""The launch files under the real `ros2 launch`, after `colcon build`."""

import os
import re
import shutil
import subprocess

import pytest

pytest.importorskip("launch_ros.actions", reason="launch_ros is not installed; it has no wheels")
if not shutil.which("ros2"):
    pytest.skip("the ros2 command is not installed", allow_module_level=True)

from ament_index_python import get_packages_with_prefixes

if "utc_ros" not in get_packages_with_prefixes():
    pytest.skip("run colcon build and source install/setup.bash first", allow_module_level=True)


def launch(rig, file, *arguments):
    return rig.spawn(["ros2", "launch", "utc_ros", f"{file}.launch.py", *arguments])


@pytest.mark.parametrize("vehicle", ["quad", "admire"])
def test_a_sil_launch_runs_to_its_end_and_settles(rig, vehicle):
    process = launch(rig, f"{vehicle}_sil", "lockstep:=true", "duration:=5", "horizon:=15")
    assert process.popen.wait(200) == 0
    assert "horizon 15" in process.output and "process has died" not in process.output
    assert float(re.search(r"last tenth: ([\d.]+)", process.output)[1]) < 0.01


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


def test_the_controller_launches_alone(rig):
    process = launch(
        rig, "controller", f"namespace:={rig.namespace}", "use_sim_time:=true", "mode:=rate"
    )
    rig.wait(lambda: rig.commands and rig.details(), rig.tick, 200)
    assert rig.details()["mode"] == "rate"
    assert process.stop() == 0
