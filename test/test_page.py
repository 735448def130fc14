"""The page of `utc fly`, in a real browser and against the real nodes."""

import math
import os
import re
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")
pytest.importorskip("viser", reason="viser is not installed; it is in the extra `view`")
pytest.importorskip("playwright", reason="playwright is not installed")
if not shutil.which("chromium"):
    pytest.skip("there is no chromium on PATH", allow_module_level=True)

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from playwright.sync_api import sync_playwright
from rig import PATIENT

from utc_ros.adapters.base import xyz
from utc_ros.cli.processes import command_for
from utc_ros.simulation.sketch import FENCE, PLAN

ARROW = 1.0, 0.13, 0.38
#: Without a graphics card, drawing all the time would take every core. The page asks the browser
#: when to draw, and is told a few times a second.
FEW_FRAMES = """
window.requestAnimationFrame = draw => setTimeout(() => draw(performance.now()), 600);
window.cancelAnimationFrame = clearTimeout;
"""


@pytest.fixture
def page():
    with sync_playwright() as driver:
        # Any name but loopback fails here, so a page that asks for one reaches nothing.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=[offline])
        page = browser.new_page(viewport={"width": 1000, "height": 640})
        page.set_default_timeout(60_000)
        page.add_init_script(FEW_FRAMES)
        yield page
        browser.close()


def listening_on(port):
    tables = (path.read_text() for path in Path("/proc/net").glob("tcp*"))
    rows = [row.split() for table in tables for row in table.splitlines()]
    return {row[1][:-5] for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "0A"}


def pixels(page, path, colour):
    """Take a screenshot, and return the x and y of all in the scene that has this colour."""
    from matplotlib.image import imread

    page.screenshot(path=path)
    return np.argwhere(abs(imread(path)[:, :600, :3] - colour).max(axis=2) < 0.15)[:, ::-1].tolist()


def test_a_user_flies_from_the_page_with_no_request_to_another_host(rig, page, compiled):
    states = rig.collect(Odometry, "odom", 500)
    goals = rig.collect(PoseStamped, "reference/pose")
    where = "--namespace", rig.namespace, "--domain", os.environ["ROS_DOMAIN_ID"]
    fence = "fence.min:=[-2,-2,0]", "fence.max:=[9,2,3]"
    changes = (f"-p{change}" for change in (*PATIENT, *fence, "ground.takeoff_height:=0.6"))
    process = rig.spawn([*command_for("utc"), "fly", *where, *changes])
    url = rig.wait(lambda: re.search(r"http://\S+", process.output), limit_s=180)[0]
    assert listening_on(urlsplit(url).port) == {"0100007F"}
    asked, errors = [], []
    page.context.on("request", lambda request: asked.append(request.url))
    page.on("websocket", lambda socket: asked.append(socket.url))
    page.on("pageerror", lambda error: errors.append(error))
    rig.wait(lambda: rig.details().get("stage") == "idle", limit_s=180)
    page.goto(f"{url}/?fixedDpr=0.5")

    def pause():  # viser keeps only the last of what a user does within 50 ms
        page.evaluate("new Promise(done => setTimeout(done, 120))")

    def click(name):
        pause()
        page.get_by_role("button", name=name, exact=True).dispatch_event("click")

    def sees(text):
        page.get_by_text(text).wait_for()

    def look():
        rig.spin(0.2)

    def rests_at_the_goal():
        place, speed = xyz(states[-1].pose.pose.position), xyz(states[-1].twist.twist.linear)
        return math.dist(place, goal) < 0.1 and math.hypot(*speed) < 0.2

    def change(text):
        pause()
        value.fill(text)
        click("Set")

    name, value = (page.locator("input:visible").nth(i) for i in (-2, -1))
    sees("idle, 0.0 m up")
    click("Land")
    sees("Refused: the vehicle is idle")
    click("Take off")
    sees("Fastest approach to the reference")
    assert value.input_value() == "3.0"
    change("0.4")
    sees("position.max_speed is now 0.4")
    assert rig.get("position.max_speed") == 0.4
    sees("flying, 0.6 m up")
    sees("calibration: done")
    assert not page.get_by_text(re.compile("Refused|taking off")).count()

    # The east arrow of the goal's handle is the rightmost thing of its colour.
    x, y = max(rig.wait(lambda: pixels(page, rig.folder / "hover.png", ARROW), look))
    assert pixels(page, rig.folder / "hover.png", FENCE)
    page.mouse.move(x - 8, y)
    page.mouse.down()
    page.mouse.move(x + 170, y)
    page.mouse.up()
    rig.wait(lambda: goals and goals[-1].pose.position.x > 0.4, look)
    goal = xyz(goals[-1].pose.position)
    assert goal[1:] == pytest.approx([0, 0.6], abs=0.1)
    rig.wait(lambda: pixels(page, rig.folder / "plan.png", PLAN), look)
    change("3")
    sees("position.max_speed is now 3")

    name.click(force=True)
    pause()
    page.get_by_role("option", name="p_err", exact=True).dispatch_event("click")
    sees("corrects errors more gently")
    change("[1, 2]")
    sees("Refused: p_err needs 1 or 4 values")
    rig.wait(rests_at_the_goal, look)

    click("Throw a gust")
    rig.wait(lambda: max(s.pose.pose.position.x for s in states) > goal[0] + 0.1, look)
    page.screenshot(path=rig.folder / "gust.png")
    sees("the gust is over")
    rig.wait(rests_at_the_goal, look)
    assert rig.set("ground.landing_speed", 0.2).successful  # so that there is time to call it off
    assert not any(rig.get("sim.force", "quad_sim"))
    click("Land")
    rig.wait(lambda: rig.details()["stage"] == "landing")
    click("Hold")
    sees("holding, ")
    click("Land")
    sees("landing, ")
    sees("idle, 0.0 m up")
    assert "stale reference" not in process.output
    page.close()

    assert not errors
    hosts = {urlsplit(u).netloc for u in asked if not u.startswith(("blob:", "data:"))}
    assert hosts == {urlsplit(url).netloc}
    assert process.stop() == 0 and "Traceback" not in process.output
    assert process.output.splitlines()[-1].startswith("Result: it ")
    log = np.genfromtxt(re.search("Log: +(.*)", process.output)[1], delimiter=",", names=True)
    assert log["z"][0] == 0 and np.isnan(log["reference_x"][0])
    assert np.nanmax(log["reference_x"]) == pytest.approx(goal[0])
    assert Path(re.search("Plot: (.*)", process.output)[1]).stat().st_size > 10_000
