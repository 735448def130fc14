"""The flight controller, with a folder for each job. No ROS."""

import sys

from .estimation import alertness, effectiveness, observer
from .guidance import attitude, position, references
from .safety import faults, supervisor

# These modules were released directly under `control`, so they import from here too.
for _module in (
    alertness,
    effectiveness,
    observer,
    attitude,
    position,
    references,
    faults,
    supervisor,
):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module
