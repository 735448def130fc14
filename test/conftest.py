import os
import sys

from utc_ros.cli.executables import one_blas_thread

one_blas_thread()

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from utc_ros.settings.extras import numba_warning  # noqa: E402
from utc_ros.simulation.sil import isolated_environment  # noqa: E402

# Under colcon, pytest-cov has already imported the system's coverage, which Numba may not bear.
if coverage := sys.modules.get("coverage"):
    sys.modules["coverage"] = None
    numba_warning()
    sys.modules["coverage"] = coverage

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")
os.environ.update(isolated_environment())
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # as Humble always does

#: What `--quick` runs, by file. A new file stays out until it is named, so the subset stays quick.
QUICK = {
    "test_adapters.py",
    "test_core.py",
    "test_layers.py",
    "test_models.py",
    "test_packaging.py",
    "test_settings.py",
}


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run a subset in under a minute")
    parser.addoption("--long", action="store_true", help="run the endurance tests at full size")


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        slow = [item for item in items if item.nodeid.split("::")[0].split("/")[-1] not in QUICK]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if item not in slow]


@pytest.fixture(scope="session")
def sized(request):
    """Picks between the usual size of an endurance test and that of `--long`."""
    return lambda usual, long: long if request.config.getoption("long") else usual


@pytest.fixture(scope="session")
def compiled():
    from utc_ros import Controller, load_settings

    predictor = Controller(load_settings("quad")).predictor
    if not predictor.kernels:
        # On a Numba that setup.py allows, falling back would be a defect and no reason to skip.
        numba = pytest.importorskip("numba", reason="this test needs Numba")
        assert numba.version_info.short < (0, 57), predictor.description
        pytest.skip(f"this test needs the compiled step; the path is {predictor.description}")


@pytest.fixture(scope="session")
def ros():
    rclpy = pytest.importorskip("rclpy", reason="rclpy is not installed")
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.try_shutdown()


@pytest.fixture
def rig(ros, tmp_path):
    from rig import Rig

    rig = Rig(tmp_path)
    yield rig
    rig.close()


@pytest.fixture
def plain_mavros(monkeypatch):
    """Plain objects stand for mavros_msgs, and a `sink_bench.Mavros` for the service clients."""
    from types import SimpleNamespace as Message

    from utc_ros.adapters.mavros import sink

    def target():
        return Message(header=Message(stamp=Message()), body_rate=Message(), orientation=Message())

    monkeypatch.setattr(sink, "message_type", lambda *_: target)
    monkeypatch.setattr(sink, "Services", lambda node, *_: node)
