import json
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from utc_ros import load_settings
from utc_ros.analysis import tune
from utc_ros.cli.main import main
from utc_ros.cli.processes import command_for

POOR = ["-phorizon:=40", "-pq_u:=1", "-pp_err:=200", "-pobserver_bandwidth:=2"]


def utc(folder, *arguments):
    result = subprocess.run(
        [*command_for("utc"), *arguments], cwd=folder, capture_output=True, text=True, timeout=400
    )
    assert "Traceback" not in result.stderr
    return result


def test_sim_saves_a_summary_log_and_plot_and_its_settings_repeat_the_run(tmp_path):
    first = utc(
        tmp_path, "sim", "admire", "--duration", "2", "--scenario", "sine", "--horizon", "15"
    )
    assert all(
        word in first.stdout
        for word in ("settling", "overshoot", "RMS error", "saturation", "timing")
    )
    (folder,) = (tmp_path / "runs").iterdir()
    assert utc(tmp_path, "sim", str(folder / "settings.yaml")).returncode == 0
    logs = [path.read_text() for path in tmp_path.glob("runs/*/log.csv")]
    assert len(logs) == 2 and logs[0] == logs[1] and logs[0].count("\n") == 201
    frozen = Path(__file__).parent / "format_1"
    assert set((frozen / "log.csv").read_text().split()[0].split(",")) <= set(
        logs[0].split()[0].split(",")
    )
    summaries = [json.loads((f / "summary.json").read_text()) for f in (frozen, folder)]
    assert summaries[0].keys() <= summaries[1].keys()


def test_ctrl_c_keeps_what_was_recorded(tmp_path):
    command = [*command_for("utc"), "sim", "admire", "--duration", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if "s flown" in line)
        process.send_signal(signal.SIGINT)
        assert "Plot: " in process.stdout.read() and process.wait() == 0


def test_a_run_that_diverges_says_so_and_keeps_its_log(tmp_path):
    result = utc(tmp_path, "sim", "admire_paper", "-padmire_sim:delay_s:=0.05", "--duration", "60")
    assert result.returncode == 1 and "diverged" in result.stdout
    assert len(np.loadtxt(next(tmp_path.glob("runs/*/log.csv")), delimiter=",", skiprows=1)) > 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sim", "nowhere.yaml"], "the shipped configs are admire,"),
        (["sim", "--horizon", "x"], "horizon must be a number"),
        (["sim", "--scenario", "loop"], "must be one of recover"),
        (["sim", "--output", "/dev/null/runs"], "cannot save runs"),
        (["sil", "--domain", "999"], "domain must be"),
        (["certify", "quad", "-p", "utc_controler:q_u:=1"], "for none of the nodes"),
        (["certify", "quad", "-p", "oops"], "expected name:=value"),
        (["certify", "admire", "--flights", "3"], "at least 12 flights"),
        (["tune", "quad", "--activity", "-1"], "activity must be"),
    ],
)
def test_bad_input_is_named(tmp_path, arguments, message):
    result = utc(tmp_path, *arguments)
    assert result.returncode == 2 and message in result.stderr


def test_certify_prints_json_and_fails_an_unstable_tuning(tmp_path):
    good = utc(tmp_path, "certify", "admire_paper", "--json")
    data = json.loads(good.stdout)
    assert (
        good.returncode == 0
        and data["spectral_radius"] < 1
        and data["tight_radius"] < data["paper_radius"]
    )
    bad = utc(tmp_path, "certify", "quad", "-p", "p_err:=1e5")
    assert bad.returncode == 1 and bad.stdout.startswith("UNSTABLE")


def test_paper_draws_five_figures_and_its_claims_hold(tmp_path):
    result = utc(tmp_path, "paper", "--starts", "5")
    assert result.stdout.count("HOLDS") == 5 and result.stdout.count("5 of 5 starts") == 5
    assert len(list(tmp_path.glob("runs/*/*.png"))) == 5


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("config", "population", "generations"), [("x500", 5, 1), ("admire", 20, 6)]
)
def test_from_a_poor_tuning_the_search_comes_within_a_tenth_of_the_shipped_one(
    tmp_path, monkeypatch, capsys, config, population, generations, compiled, sized
):
    monkeypatch.setattr(tune, "POPULATION", sized(population, tune.POPULATION))
    options = "--generations", str(sized(generations, 6)), "--output", str(tmp_path)
    status, text = main(["tune", config, *POOR, *options]), capsys.readouterr().out
    assert status == 0 and len(list(tmp_path.glob("*/comparison.png"))) == 1
    shipped, tuned = load_settings(config), load_settings(re.search("Parameters: (.*)", text)[1])
    theirs, ours = (
        tune.score(c.record(s) for c in tune.cases(shipped, held_out=True))
        for s in (shipped, tuned)
    )
    assert ours.error < 1.1 * theirs.error
    assert re.search("flights passed.* 12 of 12\n", text)
    assert tuned.airframe == shipped.airframe
