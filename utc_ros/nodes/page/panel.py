"""The page's buttons, fields and messages."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

import viser

from ...control.faults import ADVISORY, Fault
from ...settings.values import SCHEMA

if TYPE_CHECKING:
    from .node import PageNode

#: What can change in flight: the controller's parameters, and the simulator's `sim.*`.
LIVE = sorted(name for name, entry in SCHEMA.items() if entry.rule.live)
FIRST = "position.max_speed"
GREY, AMBER, RED = "#666", "#b35c00", "#c92a2a"
HELP = (
    "Drag the arrows to move the goal; dragging it up also takes off. Green is the reference, "
    "purple the plan, blue the flown path and orange the fence. The bars are the rotors' thrust."
)


class Panel:
    """All browsers that have the page open share it.

    It calls `node` in a thread of the server's, and each call answers through the panel.
    """

    def __init__(self, gui: viser.GuiApi, node: PageNode) -> None:
        gui.configure_theme(
            control_layout="fixed", control_width="large", show_logo=False, show_share_button=False
        )
        gui.set_panel_label("utc fly")
        gui.add_html(_paragraph(HELP, GREY))
        self._status = gui.add_html("")
        gui.add_button("Take off").on_click(lambda _: node.order("takeoff"))
        gui.add_button("Hold").on_click(lambda _: node.order("hold"))
        gui.add_button("Land").on_click(lambda _: node.order("land"))
        self._refusal = gui.add_html("")
        with gui.add_folder("Wind"):
            share = gui.add_slider("% of weight", 10, 150, 10, 60)
            towards = gui.add_slider("Degrees from east", -180, 180, 15, 0)
            gust = gui.add_button("Throw a gust")
        gust.on_click(lambda _: node.gust(share.value / 100, towards.value))
        with gui.add_form("Live parameters") as form:
            self._name = gui.add_dropdown("Name", LIVE, initial_value=FIRST)
            self._meaning = gui.add_html("")
            self._value: Any = gui.add_text("Value", "")
            change = gui.add_button("Set")
        self._name.on_update(lambda _: node.read(self._name.value))
        change.on_click(lambda _: form.submit())
        form.on_submit(lambda _: node.write(self._name.value, self._value.value))
        self._answer, self._faults = gui.add_html(""), gui.add_html("")
        with gui.add_folder("Calibration"):
            self._measured = gui.add_html("")
            gui.add_button("Save as a config").on_click(lambda _: node.order("save_calibration"))

    @property
    def chosen(self) -> str:
        """The name of the parameter on show."""
        return self._name.value

    def show_status(self, text: str, faults: dict[Fault, str]) -> None:
        """Say what the vehicle is doing, and what is wrong."""
        self._status.content = _paragraph(text, "inherit", "bold")
        self._faults.content = "".join(
            _paragraph(f"{fault.value}: {cause}", AMBER if fault in ADVISORY else RED)
            for fault, cause in faults.items()
        )

    def show_refusal(self, reason: str) -> None:
        """Say why the vehicle did not take off, hold or land; with no reason, say nothing."""
        self._refusal.content = reason and _paragraph(f"Refused: {reason}", RED)

    def show_calibration(self, lines: dict[str, str]) -> None:
        """Show what the controller has measured."""
        shown = (f"{key.removeprefix('measured ')}: {text}" for key, text in lines.items())
        self._measured.content = "".join(_paragraph(line, GREY) for line in shown)

    def show_value(self, name: str, text: str) -> None:
        """Show a parameter, unless another has been chosen since."""
        if name == self.chosen:
            rule = SCHEMA[name].rule
            limits = " ".join(filter(None, (rule.allowed, rule.unit)))
            meaning = rule.text.replace("`", "") + (f" ({limits})" if limits else "")
            self._meaning.content, self._value.value = _paragraph(meaning, GREY), text

    def answer(self, done: bool, text: str) -> None:
        """Show how the last request ended."""
        self._answer.content = (
            _paragraph(text, "inherit") if done else _paragraph(f"Refused: {text}", RED)
        )


def _paragraph(text: str, colour: str, weight: str = "normal") -> str:
    style = f"margin: 0 0.9em 0.6em; font-size: 0.85em; color: {colour}; font-weight: {weight}"
    return f'<p style="{style}">{escape(text)}</p>'
