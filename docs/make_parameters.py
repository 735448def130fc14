"""Write docs/parameters.md from the schema. A test checks that the page is current."""

from itertools import groupby
from pathlib import Path

from utc_ros import Settings
from utc_ros.settings.values import SCHEMA, is_stated, value_of

PAGE = Path(__file__).with_name("parameters.md")
HEAD = """# Parameters

[Configuration](configuration.md) explains the files, and any parameter can also be a launch
argument. Most users set only these:

| Name | Set it to |
|---|---|
{common}

The tables below have every parameter. **Live** ones can change while the node runs. Where a list
has one value per actuator, state or output, a single number serves for all. A default marked * is
[worked out from the physics](calibration.md) where the vehicle allows, and is otherwise as shown.
`python docs/make_parameters.py` generates this page from `utc_ros/settings/schema.py`.
"""
#: The parameters that most users set, and what to give.
COMMON = {
    "mode": "`position` to fly to places; `attitude` or `rate` under an outer loop of your own.",
    "command_level": "`rates` for [a first flight](first-flight.md), through your autopilot's rate "
    "loop; `actuators` to [drive the motors](your-airframe.md), which needs all of `airframe`.",
    "state_source": "[Where the state comes from](node.md#state-sources), such as `px4` or `odom`.",
    "command_sink": "[Where commands go](node.md#command-sinks), such as `px4` or `mavros`.",
    "airframe.mass": "The flying mass, in kg.",
    "autopilot.hover_throttle": "Your `MPC_THR_HOVER`, before you switch over in the air.",
    "position.max_speed": "The fastest approach to a setpoint, in m/s.",
    "position.max_tilt": "The largest tilt to command, in radians.",
    "estimate.position_noise estimate.velocity_noise estimate.attitude_noise": "[Your estimator's "
    "errors](calibration.md#what-to-state), unless you fly on motion capture.",
    "fence.min fence.max": "The corners of [the geofence](references.md#the-fence).",
}


def row(name: str) -> str:
    """Return a parameter's line of its table."""
    rule, value = SCHEMA[name].rule, value_of(Settings(), name)
    shown = str(value).lower() if isinstance(value, bool) else str(value).replace("inf", ".inf")
    default = "unset" if value in (None, "") else f"`{shown}`"
    default += "" if is_stated(Settings(), name) else "*"
    cells = f"`{name}`", default, rule.unit, rule.allowed, "yes" * rule.live, rule.text
    return f"| {' | '.join(cells)} |"


def page() -> str:
    """Return the page's text."""
    common = (f"| `{'`, `'.join(names.split())}` | {text} |" for names, text in COMMON.items())
    lines = [HEAD.format(common="\n".join(common)).rstrip()]
    for group, names in groupby(sorted(SCHEMA, key=group_of), group_of):
        lines += ["", f"## {group or 'Controller'}", ""]
        lines += ["| Name | Default | Unit | Allowed | Live | Meaning |", "|---" * 6 + "|"]
        lines += map(row, names)
    return "\n".join(lines) + "\n"


def group_of(name: str) -> str:
    """Return what comes before the dot."""
    return name.rpartition(".")[0]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
