"""Asks the autopilot for the messages that we listen to, and again whenever they slow down.

An autopilot forgets the request when it reboots, and when a ground station sets its own rates.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from .services import Services

#: The MAVLink message behind each topic, and its rate in Hz. The first two matter most.
STREAMS = {
    "mavros/imu/data": (31, 100),  # ATTITUDE_QUATERNION
    "mavros/local_position/odom": (32, 50),  # LOCAL_POSITION_NED
    "mavros/extended_state": (245, 10),  # EXTENDED_SYS_STATE
    "mavros/state": (0, 10),  # HEARTBEAT, which PX4 keeps at 1 Hz
}
SET_MESSAGE_INTERVAL = 511
#: A stream is slow if fewer than half of these many messages have come in their time.
COUNTED = 10
#: A request that does not help is repeated ever less often, between these seconds.
FIRST_WAIT_S, LONGEST_WAIT_S = 0.5, 8.0
#: MAVROS refuses a command while the last of its kind is unanswered. In seconds.
APART_S = 0.25


@dataclass
class _Stream:
    counted: int = 0
    counted_at: float = -math.inf
    is_slow: bool = True
    asked_at: float = -math.inf
    wait_s: float = FIRST_WAIT_S


class Streams:
    """`heard` counts the messages of each topic that is listened to."""

    def __init__(self, services: Services, heard: Mapping[str, int]) -> None:
        self._services, self._heard, self._asked_at = services, heard, -math.inf
        self._streams = {topic: _Stream() for topic in STREAMS}

    def housekeeping(self, now: float) -> None:
        """Send one request, if one is due."""
        self._services.answers()
        for topic, stream in self._streams.items():
            if topic not in self._heard:
                continue
            (message, hz), elapsed = STREAMS[topic], abs(now - stream.counted_at)
            if elapsed * hz >= COUNTED:
                stream.is_slow = self._heard[topic] - stream.counted < elapsed * hz / 2
                stream.counted, stream.counted_at = self._heard[topic], now
            if not stream.is_slow:
                stream.wait_s = FIRST_WAIT_S
            elif (
                abs(now - stream.asked_at) >= stream.wait_s
                and abs(now - self._asked_at) >= APART_S
                and self._services.command(SET_MESSAGE_INTERVAL, float(message), 1e6 / hz)
            ):
                stream.wait_s = min(2 * stream.wait_s, LONGEST_WAIT_S)
                stream.asked_at = self._asked_at = now
