"""`utc check`, and the transport that every node chooses."""

import math
import os
import sys
import time
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from nav_msgs.msg import Odometry
from rig import odometry

from utc_ros.nodes import transport

#: So that a busy computer fails no check.
PATIENT = "-p", "state_timeout_s:=2", "--seconds", "3"


def vehicle(rig, topic="odom", age=0.0, pitch=0.0, frame="odom"):
    def send():
        message = odometry(time.time() - age, wxyz=(math.cos(pitch / 2), 0, math.sin(pitch / 2), 0))
        message.header.frame_id, message.child_frame_id = frame, "base_link"
        rig.publish(topic, message)
        rig.spin(0.01)

    return send


def test_a_sound_set_up_passes_and_nothing_is_commanded(rig):
    seen = set()

    def send():
        vehicle(rig, "slam/odom")()
        seen.add(rig.node.count_publishers(f"{rig.namespace}/command"))

    status, lines = rig.check("quad", *PATIENT, "-r", "odom:=slam/odom", action=send)
    assert status == 0 and seen == {0} and not rig.commands
    assert {("ok", name) for name in ("odom", "state", "clock", "frames", "command")} <= set(lines)


@pytest.mark.parametrize(
    ("mistake", "subject", "advice"),
    [
        ({"topic": "slam/odom"}, "odom", "slam/odom is there"),
        ({"age": 3.0}, "clock", "set trust_stamps to false"),
        ({"pitch": 0.9}, "frames", "mount.attitude"),
        ({"frame": "odom_ned"}, "frames", "ENU"),
    ],
)
def test_a_failing_line_says_what_to_change(rig, mistake, subject, advice):
    rig.publisher(mistake.get("topic", "odom"), Odometry)
    status, lines = rig.check("quad", *PATIENT, action=vehicle(rig, **mistake))
    assert status == 1 and advice in lines["FAIL", subject]


def test_it_has_too_little_garbage_to_search_for_a_pause_of_its_own_to_pass_for_a_gap(rig):
    program = (
        "import gc; from utc_ros import Settings; from utc_ros.nodes.preflight import preflight;"
        "preflight(Settings(), [], 0.2); print(len(gc.get_objects()))"
    )
    process = rig.spawn([sys.executable, "-c", program])
    assert process.popen.wait(120) == 0 and int(process.output.split()[-1]) < 10_000


def test_the_controller_has_no_shared_memory_and_no_socket_beyond_loopback(rig):
    if not transport.without_shared_memory(os.environ):
        pytest.skip("DDS is configured here, or is not Fast DDS")
    process = Path("/proc", str(rig.controller().popen.pid))
    assert "/dev/shm/fast" not in (process / "maps").read_text()
    sockets = {os.readlink(link) for link in (process / "fd").iterdir()}
    table = map(str.split, (process / "net/udp").read_text().splitlines()[1:])
    assert {row[1][:8] for row in table if f"socket:[{row[9]}]" in sockets} == {"0100007F"}


@pytest.mark.parametrize("name", transport.CHOICES)
def test_a_users_own_choice_of_transport_is_left_alone(name):
    assert transport.without_shared_memory({name: "theirs"}) == {}


def test_discovery_reaches_as_far_as_was_asked(monkeypatch):
    def chosen(rmw="rmw_fastrtps_cpp", **environment):
        monkeypatch.setattr(transport, "get_rmw_implementation_identifier", lambda: rmw)
        found = transport.without_shared_memory(environment)
        return found and (Path(found[transport.PROFILES[0]]).name, transport.RANGE in found)

    assert chosen() == ("udp.xml", False)
    assert chosen(ROS_LOCALHOST_ONLY="1") == ("loopback.xml", True)
    assert not chosen(ROS_AUTOMATIC_DISCOVERY_RANGE="OFF")
    assert not chosen("rmw_cyclonedds_cpp", ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
