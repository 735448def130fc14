"""Flies the simulated quadcopter as a user of `utc fly` might, and films it as docs/flight.gif."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from PIL import Image
from transforms3d.quaternions import quat2mat

from utc_ros import Setpoint, load_settings
from utc_ros.simulation import sketch
from utc_ros.simulation.loop import Loop

FILM = Path(__file__).with_name("flight.gif")
FRAME_S, START_S, END_S = 0.04, 1.2, 15.6
#: What the user does, by time in seconds.
TAKE_OFF_S, GUST_S, LAND_S = 1.0, (8.6, 9.6), 10.8
GOALS = {3.4: (2.2, 0.6, 1.2), 4.7: (-2.2, 0.8, 1.7), 6.0: (-1.0, -1.0, 0.7), 7.1: (0.0, 0.0, 1.0)}
GUST_N = (3.5, 0.0, 0.0)


def new_panel() -> Any:
    """Return the view, with the ground in it."""
    figure = Figure(figsize=(8, 3.9), dpi=100)
    FigureCanvasAgg(figure)
    panel = figure.add_axes((0, -0.5, 1, 2.05), projection="3d", computed_zorder=False)
    panel.set(xlim=(-3, 3), ylim=(-2, 2), zlim=(0, 2))
    panel.set_box_aspect((6, 4, 2), zoom=1.12)
    panel.view_init(20, -78)
    panel.set_axis_off()
    grid = [[(x, -2, 0), (x, 2, 0)] for x in range(-3, 4)]
    grid += [[(-3, y, 0), (3, y, 0)] for y in range(-2, 3)]
    panel.add_collection(Line3DCollection(grid, colors="0.85", linewidths=1))
    return panel


def steer(loop: Loop) -> str:
    """Do what is due in this frame, and return the caption."""
    controller, plant = loop.controller, loop.plant

    def due(time: float) -> bool:
        return abs(plant.time - time - FRAME_S / 4) < FRAME_S / 2

    if due(TAKE_OFF_S):
        controller.takeoff()
    if due(LAND_S):
        controller.land()
    for time in filter(due, GOALS):
        controller.follow(Setpoint(plant.time, position=GOALS[time]))
    blows = GUST_S[0] <= plant.time < GUST_S[1]
    plant.disturb(replace(plant.settings.sim, force=GUST_N) if blows else plant.settings.sim)
    share = GUST_N[0] / plant.vehicle.weight
    return f"a gust of {share:.0%} of its weight →" if blows else controller.flight.stage.value


def film() -> list[Image.Image]:
    """Fly, and return the frames."""
    loop = Loop(load_settings("sortie", {"reference.scenario": "none"}))
    drawing = sketch.Sketch(loop.plant.vehicle, loop.plant.settings.airframe)
    panel, frames, flown = new_panel(), [], []
    lines = {
        "plumb": panel.plot([], [], [], color="0.7", linewidth=1)[0],
        "flown": panel.plot([], [], [], color=sketch.FLOWN, linewidth=1.2, label="flown")[0],
        "goal": panel.plot([], [], [], "o", color=sketch.REFERENCE, label="goal")[0],
        "plan": panel.plot([], [], [], color=sketch.PLAN, linewidth=3, label="plan")[0],
    }
    parts = [Line3DCollection(np.zeros((1, 2, 3)), linewidths=w, zorder=5) for w in (1.8, 3.5)]
    for part in parts:
        panel.add_collection(part)
    panel.figure.legend(loc="upper right", frameon=False, ncol=3)
    caption = panel.figure.text(0.02, 0.93, "", fontsize=12)
    while loop.plant.time < END_S:
        caption.set_text(steer(loop))
        loop.run(FRAME_S, record=False)
        if loop.plant.time < START_S:
            continue
        state, intent = loop.plant.truth(), sketch.Intent.of(loop.controller)
        flown.append(state.position)
        points = {
            "plumb": [state.position, (*state.position[:2], 0)],
            "flown": flown,
            "goal": [intent.reference.at(state.time)[:3]] if intent.reference else [],
            "plan": intent.plan() if intent.plan else [],
        }
        for name, line in lines.items():
            line.set_data_3d(*np.reshape(points[name], (-1, 3)).T)
        shapes = drawing.body(), drawing.effort(loop.controller.command)
        for part, shape in zip(parts, shapes, strict=True):
            part.set_segments(shape.ends @ quat2mat(state.attitude).T + state.position)
            part.set_color(shape.colours)
        panel.figure.canvas.draw()
        frames.append(Image.fromarray(np.array(panel.figure.canvas.buffer_rgba())[..., :3]))
    return frames


if __name__ == "__main__":
    frames = film()
    # With one palette for all, a frame needs only the pixels that have changed.
    palette = Image.fromarray(np.vstack(frames[::20])).quantize(96, Image.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=0) for frame in frames)
    first.save(FILM, save_all=True, append_images=rest, duration=round(1e3 * FRAME_S), loop=0)
    print(f"{FILM}: {FILM.stat().st_size / 1e6:.2f} MB")
