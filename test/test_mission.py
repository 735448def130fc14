"""The mission client, on the real simulator and controller over DDS."""

import signal
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import PoseStamped
from rig import PATIENT
from std_msgs.msg import String
from std_srvs.srv import Trigger

from utc_ros.nodes.links import LATCHED

EXAMPLE = Path(__file__).parents[1] / "examples" / "mission.py"
STANDING = [
    "reference.scenario:=none",
    "sim.ground:=true",
    "sim.batch:=false",
    "sim.state_rate_hz:=50",
    "sim.duration_s:=600",
    "fence.max:=[6, 6, 6]",
    "state_source:=odom",
    "command_sink:=joint_state",
    *(f"sim.initial_{name}:=[0, 0, 0]" for name in ("position", "state", "attitude")),
]


@pytest.fixture
def stages(rig, compiled):
    """Every stage that is published, from the time when the vehicle idles on the ground."""
    for executable in ("quad_sim", "utc_controller"):
        rig.start(executable, *PATIENT, *STANDING, config="x500")
    rig.wait(lambda: rig.details().get("stage") == "idle", limit_s=180)
    heard = rig.collect(String, "utc_controller/stage", LATCHED)
    assert rig.wait(lambda: heard)[0].data == "idle"  # which was sent before we listened
    return heard


def script(rig, path):
    return rig.spawn(
        [sys.executable, "-u", str(path), "--ros-args", "-r", f"__ns:={rig.namespace}"]
    )


def test_the_example_flies_from_the_ground_to_the_ground(rig, stages):
    process = script(rig, EXAMPLE)
    rig.wait(lambda: process.popen.poll() is not None, limit_s=180)
    assert process.popen.returncode == 0 and "landed at x = " in process.output
    names = [stage.data for stage in stages]
    assert names.index("flying") < names.index("landing") and names[-1] == "idle"


def test_with_no_controller_it_says_so(rig):
    process = script(rig, "-cfrom utc_ros import Mission; Mission(timeout_s=0.3)")
    assert process.popen.wait(60) == 1
    assert f"nothing is heard of {rig.namespace}/utc_controller" in process.output


def test_a_step_that_fails_gives_the_reason_and_ctrl_c_leaves_it_hovering(rig, stages):
    process = script(rig, Path(__file__).with_name("mission_steps.py"))
    poses, followed = (rig.collect(PoseStamped, f"view/{name}") for name in ("pose", "reference"))

    def comes_to(condition):
        rig.wait(lambda: condition() or process.popen.poll() is not None, limit_s=180)
        assert process.popen.poll() is None

    comes_to(lambda: "going far" in process.output and poses[-1].pose.position.x < -1)
    process.popen.send_signal(signal.SIGINT)
    comes_to(lambda: "interrupted" in process.output)
    followed.clear()
    rig.wait(lambda: len(followed) > 20)
    assert followed[-1].pose == followed[-10].pose and stages[-1].data == "flying"

    process.popen.send_signal(signal.SIGUSR1)
    comes_to(lambda: poses[-1].pose.position.z > 2.5)
    assert rig.call(Trigger, "utc_controller/land").success
    rig.wait(lambda: stages[-1].data == "idle")  # the client does not call another's landing off
    assert process.popen.wait(60) == 0
