"""The constants of the compiled step.

The functions of `rollout.py`, `roots.py`, `repairs.py` and `step.py` are templates: `build.py`
copies them with these names set for one model and shape, so that every loop has a known length
and the compiler can vectorise.
"""

from typing import Any

N = INPUTS = OUTPUTS = 0  # of the model: states, inputs and outputs
SIZE = 0  # its states with the actuators
KNOTS = TIMES = M = TRACKED = P = 0  # of the step: see `workspace.Shape`
JOINT = 0  # M + P
POINTS = LANES = 0  # 2 M + 1 sigma points; the same, rounded up to fill vector registers
SMALL = 0  # M, but no more than `quick_root` takes
DISTURBANCE = EFFECTIVENESS = DECAY = PARAMETERS = 0  # see `predictor.Offsets`
DISCRETE = LAGGED = PLANNED = False
LAYOUT: Any = None  # of the workspace
dynamics: Any = None
output: Any = None
