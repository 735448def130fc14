"""The mission client, on the real simulator and controller over DDS."""

import math
import sys
import threading
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import PoseStamped
from rig import PATIENT
from std_msgs.msg import String
from std_srvs.srv import Trigger

from utc_ros import Mission, MissionError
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


def test_a_step_that_fails_gives_the_reason_and_ctrl_c_leaves_it_hovering(rig, stages, tmp_path):
    with pytest.raises(MissionError, match="nothing is heard of /nobody/utc_controller"):
        Mission("nobody", timeout_s=0.3)
    with Mission(rig.namespace) as drone:
        with pytest.raises(MissionError, match="land was refused: the vehicle is idle"):
            drone.land()
        with pytest.raises(MissionError, match="go_to needs a vehicle that is flying"):
            drone.go_to(0, 0, 1)
        drone.takeoff()
        assert drone.position[2] == pytest.approx(1.5, abs=0.2)
        with pytest.raises(MissionError, match=r"go_to failed; .*reaches fence\.max in x"):
            drone.go_to(50, 0, 1.5)
        with pytest.raises(MissionError, match="go_to timed out"):
            drone.go_to(0, 1, 2, yaw=-1, timeout_s=0.5)
        drone.go_to(0, 1, 2, yaw=-1)
        assert math.dist(drone.position, (0, 1, 2)) < 0.2 and abs(drone.yaw + 1) < 0.15
        drone.hold()

        far = tmp_path / "far.py"
        far.write_text("from utc_ros import Mission\nMission().follow([(-500, 1, 2)], speed=3)\n")
        process = script(rig, far)
        rig.wait(lambda: drone.position[0] < -1)
        assert process.stop() != 0 and "KeyboardInterrupt" in process.output
        followed = rig.collect(PoseStamped, "view/reference")
        rig.wait(lambda: len(followed) > 20)
        assert followed[-1].pose == followed[-10].pose and drone.stage == "flying"

        lander = rig.node.create_client(Trigger, "utc_controller/land")
        rig.wait(lander.service_is_ready)
        threading.Timer(0.5, lander.call_async, [Trigger.Request()]).start()
        with pytest.raises(MissionError, match="needs a vehicle that is flying"):
            drone.go_to(5, 5, 5)
    rig.wait(lambda: stages[-1].data == "idle")  # another's landing is not called off
