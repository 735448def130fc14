"""The real `utc_controller` process beside a bare rclpy node, over DDS. Linux only."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from sensor_msgs.msg import JointState

from utc_ros.adapters.base import set_time
from utc_ros.cli.processes import command_for
from utc_ros.simulation.sil import isolated_environment

STATE_HZ = 500.0  # or the loop's rate, if that is lower
FLIP_S = 0.1013  # no multiple of any period, so that a flip meets every phase of the timer


@dataclass(frozen=True)
class Result:
    """One process's run."""

    start_up_s: float
    ticks_per_s: float
    cpu_per_tick_us: float
    memory_mb: float
    latencies_ms: list[float]


class Rig:
    """Feeds state to a process and counts its commands."""

    def __init__(self) -> None:
        os.environ.update(isolated_environment())
        rclpy.init()
        self._node = rclpy.create_node("rig")
        self._publisher = self._node.create_publisher(Odometry, "odom", 1)
        self._commands = self._node.create_subscription(
            JointState, "command", print, QoSProfile(depth=1000)
        )
        self._state = Odometry()

    def ours(self, rate_hz: float, seconds: float, *changes: str, flip: bool = False) -> Result:
        """Run `utc_controller` with config/quad.yaml."""
        command = [*command_for("utc_controller"), "--ros-args", "--params-file", "quad"]
        for change in (f"rate_hz:={rate_hz}", *changes):
            command += ["-p", change]
        return self._run(command, rate_hz, seconds, flip)

    def bare(self, rate_hz: float, seconds: float) -> Result:
        """Run the bare node."""
        script = str(Path(__file__).with_name("bare_node.py"))
        return self._run([sys.executable, script, str(rate_hz)], rate_hz, seconds, False)

    def _run(self, command: list[str], rate_hz: float, seconds: float, flip: bool) -> Result:
        began, period = time.monotonic(), 1 / min(rate_hz, STATE_HZ)
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                while not self._feed(0.01, period)[0]:
                    if process.poll() is not None or time.monotonic() - began > 120:
                        raise RuntimeError(f"no command from {command}")
                start_up = time.monotonic() - began
                self._feed(1.0, period)
                cpu = _cpu_seconds(process.pid)
                ticks, latencies = self._feed(seconds, period, flip)
                cpu = _cpu_seconds(process.pid) - cpu
                status = Path(f"/proc/{process.pid}/status").read_text()
                memory = int(status.split("VmHWM:")[1].split()[0]) / 1024
            finally:
                process.terminate()
        self._feed(0.2, period)
        return Result(start_up, ticks / seconds, 1e6 * cpu / ticks, memory, latencies)

    def _feed(self, seconds: float, period: float, flip: bool = False) -> tuple[int, list[float]]:
        """Publish state; count commands without an executor, which would take a core itself.

        With `flip`, the roll rate changes sign now and then, and the latency is the time until
        a command arrives whose roll torque has changed sign too.
        """
        start = due = flipped = time.monotonic()
        ticks, latencies, rates, waiting = 0, [], self._state.twist.twist.angular, False
        rates.x = 0.02 * flip
        while (now := time.monotonic()) < start + seconds:
            if flip and now > flipped + FLIP_S:
                rates.x, flipped, waiting, due = -rates.x, now, True, now
            if now >= due:
                due = max(due + period, now)
                set_time(self._state.header.stamp, time.time())
                self._publisher.publish(self._state)
            while taken := self._commands.handle.take_message(JointState, not waiting):
                ticks += 1
                if waiting and (taken[0].velocity[1] - taken[0].velocity[3]) * rates.x > 0:
                    latencies.append(1e3 * (time.monotonic() - flipped))
                    waiting = False
            time.sleep(1e-4 if waiting else max(0.0, due - time.monotonic()))
        return ticks, latencies


def _cpu_seconds(pid: int) -> float:
    """Of all the process's threads, DDS's included."""
    return 1e-9 * sum(
        int(f.read_text().split()[0]) for f in Path(f"/proc/{pid}/task").glob("*/schedstat")
    )


def measure(rounds: int, seconds: float) -> dict[str, float]:
    """Return medians over rounds in which the processes take turns."""
    rig, runs = Rig(), []
    rig.ours(250, 0.1)  # fills the cache of compiled code
    for _ in range(rounds):
        runs.append(
            {
                "rate": rig.ours(500, seconds, "mode:=rate"),
                "bare": rig.bare(500, seconds),
                "position": rig.ours(500, seconds),
                "position 250": rig.ours(250, seconds),
                "bare 250": rig.bare(250, seconds),
                "rate 1k": rig.ours(1000, seconds, "mode:=rate"),
                "bare 1k": rig.bare(1000, seconds),
                "numpy": rig.ours(200, seconds, "backend:=numpy"),
            }
        )
    # Rates that flip while the attitude stands still would not be believed.
    unchecked = "mode:=rate", "observer_bandwidth:=0", "check_state:=false"
    latency = rig.ours(250, 8 * seconds, *unchecked, flip=True).latencies_ms
    rclpy.shutdown()

    def median(field: str, name: str, over: str = "") -> float:
        return statistics.median(
            getattr(r[name], field) / (getattr(r[over], field) if over else 1) for r in runs
        )

    return {
        "tick_cpu_vs_bare_node": median("cpu_per_tick_us", "rate", "bare"),
        "tick_cpu_vs_bare_node_position_mode": median("cpu_per_tick_us", "position", "bare"),
        "tick_cpu_vs_bare_node_position_250hz": median(
            "cpu_per_tick_us", "position 250", "bare 250"
        ),
        "ticks_vs_bare_node": median("ticks_per_s", "rate", "bare"),
        "ticks_vs_bare_node_1khz": median("ticks_per_s", "rate 1k", "bare 1k"),
        "tick_cpu_us": median("cpu_per_tick_us", "rate"),
        "bare_tick_cpu_us": median("cpu_per_tick_us", "bare"),
        "latency_median_ms": float(np.median(latency)),
        "latency_p99_ms": float(np.percentile(latency, 99)),
        "resident_memory_mb": median("memory_mb", "position"),
        "first_command_s": median("start_up_s", "position"),
        "numpy_ticks_per_s_at_200hz": median("ticks_per_s", "numpy"),
    }
