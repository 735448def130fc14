"""Write docs/parameters.md from the schema. A test checks that the page is current."""

from pathlib import Path

from utc_ros import Settings
from utc_ros.settings.values import SCHEMA, is_stated, value_of

PAGE = Path(__file__).with_name("parameters.md")
HEAD = """# Parameters

Generated from `utc_ros/settings/schema.py` by `python docs/make_parameters.py`.
[Configuration](configuration.md) explains the files. **Live** parameters can change while the
node runs. Where a list has one value per actuator, state or output, a single number serves for
all. A default marked * is [worked out from the physics](tuning.md) where the vehicle allows, and
is otherwise as shown.
"""


def page() -> str:
    """Return the page's text."""
    lines, group = [HEAD.rstrip()], None
    for name, entry in SCHEMA.items():
        if group != (group := name.rpartition(".")[0]):
            lines += ["", f"## {group or 'Controller'}", ""]
            lines += ["| Name | Default | Unit | Allowed | Live | Meaning |", "|---" * 6 + "|"]
        rule, value = entry.rule, value_of(Settings(), name)
        shown = str(value).lower() if isinstance(value, bool) else str(value).replace("inf", ".inf")
        default = "unset" if value in (None, "") else f"`{shown}`"
        default += "" if is_stated(Settings(), name) else "*"
        cells = f"`{name}`", default, rule.unit, rule.allowed, "yes" * rule.live, rule.text
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
