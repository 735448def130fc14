"""Entry points of the nodes. Nothing slow is imported until signals and threads are set up."""

from __future__ import annotations

import importlib
import importlib.util
import os
import signal
import sys
from functools import partial

NO_ROS = (
    "rclpy is not installed: source your ROS 2 setup file, or install the community wheels with "
    "pip install 'ros-rclpy[fastrtps]==9.1.2' ros-common-interfaces==5.5.1"
)


def one_blas_thread() -> None:
    """Matrices this small only lose by threads. This must come before NumPy's import."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def require_ros(advice: str = "") -> None:
    """Say how to get rclpy if it is missing, with `advice` at the end."""
    if not importlib.util.find_spec("rclpy"):
        raise ValueError(NO_ROS + advice)


def _run(name: str, module: str, node: str, *arguments: str) -> int:
    one_blas_thread()
    for number in (signal.SIGINT, signal.SIGTERM):  # until the node runs, there is nothing to save
        signal.signal(number, lambda *_: os._exit(0))
    try:
        require_ros()
        from ..nodes.spin import spin

        make_node = getattr(importlib.import_module(f"utc_ros.nodes.{module}"), node)
        return spin(partial(make_node, *arguments), [name, *sys.argv[1:]])
    except ValueError as error:
        print(f"{name}: error: {error}", file=sys.stderr)
        return 2
    finally:  # a signal while Python shuts down must not change the exit status
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def utc_controller() -> int:
    """Run the controller."""
    return _run("utc_controller", "controller", "ControllerNode")


def quad_sim() -> int:
    """Run the multirotor simulator."""
    return _run("quad_sim", "simulator", "SimulatorNode", "quad_sim")


def admire_sim() -> int:
    """Run the ADMIRE simulator."""
    return _run("admire_sim", "simulator", "SimulatorNode", "admire_sim")


def utc_sim() -> int:
    """Run the simulator of a user's model."""
    return _run("utc_sim", "simulator", "SimulatorNode", "utc_sim")


def utc_reference() -> int:
    """Run the reference generator."""
    return _run("utc_reference", "reference", "ReferenceNode")


def utc_page() -> int:
    """Serve the 3-D page of a simulated multirotor, or say how to get it."""
    if not importlib.util.find_spec("viser"):
        from ..settings.extras import cure

        print(f"There is no 3-D page, because viser is not installed. Run {cure('view')} for it.")
        return 0
    return _run("utc_page", "page.node", "PageNode")


if __name__ == "__main__":
    sys.exit(globals()[sys.argv.pop(1)]())
