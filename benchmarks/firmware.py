"""Fly trials on an autopilot's simulator that is already running, and print a JSON line for each.

It arms whatever it finds, so run it only where no real vehicle can be reached. It needs the `ros2`
command, and px4_msgs or mavros_msgs. Errors and rates are by the autopilot's own estimate.
"""

from __future__ import annotations

import argparse
import gc
import json
import math
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from ground_station import ArduCopter, Px4, Station
from trajectory_msgs.msg import MultiDOFJointTrajectory

from utc_ros import Trajectory
from utc_ros.adapters.references import to_trajectory
from utc_ros.cli import shared
from utc_ros.cli.processes import command_for, end_with_parent
from utc_ros.control.geometry import level
from utc_ros.nodes.spin import start_ros

#: The eight is 4 by 2 m. Its peak speed in m/s, and the time in which it gathers and loses that.
HALF_LENGTH, SPEED, EASE_S = 2.0, 2.0, 3.0
#: Hover is judged for the second of these seconds, after the first.
SETTLING_S, HOVER_S = 2.0, 6.0
STEP_S, STALL_S = 0.02, 0.7
#: With `--real-time`, the priorities of the controller and of this script. `ros2` gets none.
CONTROLLER_PRIORITY, OUR_PRIORITY = 30, 20


def eight(centre: np.ndarray, laps: int) -> Trajectory:
    """Return the path, facing north as both simulators start."""
    rate = SPEED / (math.sqrt(2) * HALF_LENGTH)
    duration = laps * math.tau / rate + EASE_S
    times = np.arange(0, duration + 0.1, 0.05)

    def eased(t: np.ndarray) -> np.ndarray:
        s = np.clip(t / EASE_S, 0, 1)
        return EASE_S * s**4 * (2.5 - 3 * s + s * s) + np.maximum(t - EASE_S, 0)

    phase = rate * (eased(times) - eased(times - duration + EASE_S))
    position = centre + HALF_LENGTH * np.c_[np.sin(phase), np.sin(2 * phase) / 2, 0 * phase]
    velocity = np.gradient(position, times, axis=0)
    facing = np.tile(level(math.pi / 2), (len(times), 1))
    return Trajectory(times, None, facing, position, velocity, np.gradient(velocity, times, axis=0))


def at(times: np.ndarray, rows: np.ndarray, when: Any) -> np.ndarray:
    """Interpolate rows."""
    return np.transpose([np.interp(when, times, column) for column in rows.T])


def rms(rows: np.ndarray) -> float:
    """Return that of the rows' lengths."""
    return round(float(np.sqrt(np.mean(np.sum(np.square(rows), axis=1)))), 4)


class Trials:
    """Each starts on the ground with a new controller, which has measured nothing."""

    def __init__(self, config: str, given: list[str], real_time: bool) -> None:
        self._settings = settings = shared.load(config, given)[1]
        self._command = ["chrt", "-f", str(CONTROLLER_PRIORITY)] * real_time
        self._command += [*command_for("utc_controller"), "--ros-args", "--params-file", config]
        self._command += [word for p in given for word in ("-p", p)]
        self._is_mode = settings.command_sink == "px4" and settings.px4.control == "flight_mode"
        self.station: Station = Px4() if settings.command_sink == "px4" else ArduCopter()
        self._paths = self.station.node.create_publisher(
            MultiDOFJointTrajectory, "reference/trajectory", 10
        )
        self.station.listen(DiagnosticArray, "/diagnostics", self._on_diagnostics)
        self._details: dict[str, str] = {}
        self._controller: subprocess.Popen | None = None
        self._log = Path(tempfile.mkdtemp()) / "controller.log"

    def sortie(self, _number: int) -> dict[str, Any]:
        """Arm, take off, fly an eight, hover, and land, with no pause between commands."""
        path = eight(self._take_off(), 1)
        start = self._follow(path)
        self.station.spin(start + path.times[-1] + SETTLING_S + HOVER_S - time.time())
        known = {key: self._details[f"measured {key}"] for key in ("delay", "lag")}
        return self._score(path, start) | self._land() | known

    def own(self, _number: int) -> dict[str, Any]:
        """Fly the same on the autopilot's position controller, with feed-forward."""
        station = self.station
        self._start()  # which asks for the streams
        self.finish()
        path = eight(station.since(time.time() - 5).position[-1] + np.array([0, 0, 1.5]), 1)
        station.take_off(path.position[0])
        station.wait(lambda: not station.landed, 5, "the autopilot to take off")
        start, parts = time.time() + 4, (path.position, path.velocity, path.acceleration)
        while (age := time.time() - start) < path.times[-1] + SETTLING_S + HOVER_S:
            station.steer(*(at(path.times, part, age) for part in parts))
            station.spin(STEP_S)
        return self._score(path, start)

    def turn(self, _number: int) -> dict[str, Any]:
        """Step 2 m and 2.5 rad of heading, there and back, and see whether it comes to rest."""
        place, left = self._take_off(), []
        for shift, yaw in (2.0, math.pi / 2 + 2.5), (0.0, math.pi / 2):
            goal = np.tile(place + np.array([shift, 0, 0]), (2, 1))
            self._follow(Trajectory(np.arange(2.0), None, np.tile(level(yaw), (2, 1)), goal))
            self.station.spin(9)
            left.append(self.station.since(time.time() - 3).x)
        return {"by_axis": [rms(np.vstack(left)[:, [axis]]) for axis in range(3)]} | self._land()

    def calls(self, _number: int, count: int = 200) -> dict[str, Any]:
        """Call the controller from the command line while it hovers."""
        self._take_off()
        heard, station = [], self.station
        kind, topic = station.commands(self._settings.sends_rates)
        watch = station.listen(
            kind, topic, lambda _, info: heard.append(info["source_timestamp"]), raw=True
        )
        for _ in range(count):
            self._call("hold")
        station.node.destroy_subscription(watch)
        return {
            "calls": count,
            "longest_gap_s": round(np.diff(heard).max() * 1e-9, 3),
        } | self._land()

    def stall(self, number: int) -> dict[str, Any]:
        """Stop the controller for a moment during the eight."""
        began = self._amid_eight(number)
        self._controller.send_signal(signal.SIGSTOP)
        self.station.spin(STALL_S)
        self._controller.send_signal(signal.SIGCONT)
        return self._aftermath(began)

    def kill(self, number: int) -> dict[str, Any]:
        """Kill it there."""
        began = self._amid_eight(number)
        self._controller.kill()
        return self._aftermath(began)

    def pilot(self, number: int) -> dict[str, Any]:
        """Take over there, as a pilot would."""
        self.station.sticks = 0.0
        began = self._amid_eight(number)
        self.station.take_over()
        return self._aftermath(began)

    def finish(self) -> None:
        """End the controller, and have the vehicle disarmed on the ground."""
        if self._controller:
            self._controller.terminate()
            self._controller.wait()
        if self.station.armed:
            self.station.spin(0.5)
            self.station.land()
            self.station.wait(lambda: not self.station.armed, 90, "the autopilot to land")
        self._controller, self.station.sticks = None, None

    def warnings(self) -> list[str]:
        """Return those that the last controller logged."""
        lines = self._log.read_text().splitlines()
        return [line.split("]: ", 1)[-1] for line in lines if not line.startswith("[INFO]")]

    def _start(self) -> None:
        self.station.spin(0.2)
        self._details = {}
        with self._log.open("w") as log:
            self._controller = subprocess.Popen(
                self._command, stdout=log, stderr=log, preexec_fn=end_with_parent
            )
        self._wait("phase", "standing by", 180)

    def _take_off(self, height: float = 0.0) -> np.ndarray:
        self._start()
        for service in ("select" if self._is_mode else "offboard", "arm", "takeoff"):
            self._call(service)
        place = self.station.since(time.time() - 5).position[-1] + np.array([0, 0, 1.5 + height])
        self._wait("stage", "flying", 20)
        self._wait("calibration", "done", 20)
        return place

    def _land(self) -> dict[str, Any]:
        station, began = self.station, time.time()
        self._call("land")
        station.wait(lambda: station.landed, 60, "the autopilot to report a landing")
        reported, flown = time.time(), station.since(began)
        touched = flown.time[flown.velocity[:, 2] < -0.25][-1]
        station.wait(lambda: not station.armed, 15, "the autopilot to disarm")
        return {"landed_s": round(reported - touched, 1), "tilt_deg": self._tilt(began)}

    def _follow(self, path: Trajectory) -> float:
        start = time.time() + 0.2
        self._paths.publish(to_trajectory(path, start))
        return start

    def _score(self, path: Trajectory, start: float) -> dict[str, Any]:
        end = start + path.times[-1]
        flown, hover = self.station.since(start, end), self.station.since(end + SETTLING_S)
        return {
            "eight_m": rms(flown.position - at(path.times, path.position, flown.time - start)),
            "hover_rad_s": rms(hover.x),
            "by_axis": [rms(hover.x[:, [axis]]) for axis in range(3)],
        }

    def _amid_eight(self, number: int) -> float:
        """Successive trials fall on all parts of a lap."""
        start = self._follow(eight(self._take_off(height=1.5), 2))
        self.station.spin(start + 3.5 + 1.37 * number % 4.5 - time.time())
        return time.time()

    def _aftermath(self, began: float) -> dict[str, Any]:
        self.station.spin(5)
        station, is_running = self.station, self._controller.poll() is None
        return {
            "tilt_deg": self._tilt(began),
            "mode": station.mode,
            "in_air": not station.landed,
            "controller": self._details["phase"] if is_running else "ended",
        }

    def _tilt(self, since: float) -> int:
        q = self.station.since(since).attitude
        return round(math.degrees(2 * np.arcsin(np.hypot(q[:, 1], q[:, 2]).max())))

    def _wait(self, key: str, value: str, limit_s: float) -> None:
        self.station.wait(lambda: self._details.get(key) == value, limit_s, f"{key} '{value}'")

    def _call(self, service: str) -> None:
        answer = self._ros2("service", "call", f"/utc_controller/{service}", "std_srvs/srv/Trigger")
        if "success=True" not in answer:
            raise TimeoutError(f"{service}: {answer.strip().splitlines()[-1]}")

    def _ros2(self, *words: str) -> str:
        with subprocess.Popen(["timeout", "30", "ros2", *words], stdout=subprocess.PIPE) as call:
            self.station.wait(lambda: call.poll() is not None, 40, "ros2")
            return call.stdout.read().decode()

    def _on_diagnostics(self, message: Any) -> None:
        for status in message.status:
            if status.name == "/utc_controller":
                self._details = {pair.key: pair.value for pair in status.values}


def main() -> None:
    """Fly the trials that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument(
        "trials", nargs="+", choices=["sortie", "own", "turn", "calls", "stall", "kill", "pilot"]
    )
    parser.add_argument("--repeat", type=int, default=1)
    parser.add_argument("--real-time", action="store_true", help="for a busy computer; needs root")
    shared.add_parameters(parser)
    arguments = parser.parse_args()
    if arguments.real_time:
        policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
        os.sched_setscheduler(0, policy, os.sched_param(OUR_PRIORITY))
    start_ros([])
    gc.disable()  # its pauses would be in the times of arrival
    trials = Trials(arguments.config, arguments.param, arguments.real_time)
    for name in arguments.trials:
        for number in range(arguments.repeat):
            try:
                result = getattr(trials, name)(number)
            except TimeoutError as error:
                result = {"failed": str(error)}
            print(json.dumps({"trial": name, **result, "warnings": trials.warnings()}), flush=True)
            trials.finish()


if __name__ == "__main__":
    main()
