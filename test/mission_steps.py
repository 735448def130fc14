"""The script that `test_mission.py` runs, interrupts, and then lands from outside."""

import math
import signal

signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])  # before any thread starts

import pytest  # noqa: E402

from utc_ros import Mission, MissionError  # noqa: E402

with Mission() as drone:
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

    print("going far")
    with pytest.raises(KeyboardInterrupt):
        drone.follow([(-500, 1, 2)], speed=3)
    print("interrupted")

    signal.sigwait([signal.SIGUSR1])
    with pytest.raises(MissionError, match="needs a vehicle that is flying"):
        drone.go_to(drone.position[0] - 4, 0, 5.0)
