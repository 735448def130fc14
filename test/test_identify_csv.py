"""CSV files as people and programs save them, and files that are no logs at all."""

from pathlib import Path

import numpy as np
import pytest

from utc_ros.identification import LogError, Refusal
from utc_ros.identification.logs import read_log

HEADER = "time,p,q,r,ax,ay,az,output_1,output_2,output_3,output_4"
ROWS = [f"{i / 100},0.{i}1,-0.2,0.3,0.1,0.2,9.8,0.4,0.5,0.6,0.7{i}" for i in range(10)]
TEXT = "\n".join([HEADER, *ROWS]) + "\n"


def read(tmp_path, content):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, lambda _: None)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", "\t").encode("utf-16"),
        ("Vol d'été\n\n" + TEXT).encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", " , ").upper(),
        "# " + TEXT + "\n,,,,,,,,,,\n",
        "\n".join('"' + line.replace(",", '","') + '"' for line in TEXT.splitlines()),
        "\n".join(f'"a, b",{line}' for line in TEXT.splitlines()),
        "\n".join([HEADER, ROWS[1], ROWS[0], *ROWS[1:]]),
        TEXT + "0.1,0.5,-",
        "\n".join([HEADER, "s,rad/s,rad/s,rad/s,m/s^2,m/s^2,m/s^2,-,-,-,-", *ROWS]),
        TEXT.replace("output_", "Output ").replace("time", "Time (s)"),
        TEXT.replace("output_", "output"),
        TEXT.replace("-", "\u2212"),
        f"```csv\n{TEXT}```\n",
        TEXT + "0.1," + ",".join(["n/a"] * 10) + "\n",
    ],
)
def test_other_ways_of_saving_give_the_same_numbers(tmp_path, content):
    plain, log = read(tmp_path, TEXT), read(tmp_path, content)
    for name in ("rates", "force", "outputs"):
        assert np.array_equal(getattr(log, name).values, getattr(plain, name).values)
    assert log.rates.time.tolist() == [i / 100 for i in range(10)]


def test_signals_at_different_rates_leave_their_cells_empty(tmp_path):
    rows = [row if i % 2 else row.rsplit(",", 4)[0] + ",,,," for i, row in enumerate(ROWS)]
    log = read(tmp_path, "\n".join([HEADER, *rows]))
    assert (log.rates.rate_hz, log.outputs.rate_hz) == pytest.approx((100, 50))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 9, "not a ULog, an ArduPilot .bin, or a CSV"),
        (b"ULog\x01\x12\x35\x01", "too damaged"),
        (b"ULog\x01\x12\x35\x01" + bytes(8), "ends before its first sample"),
        (b"\xa3\x95\x80\x80", "ArduPilot log"),
        (TEXT.replace("0.31", "fast"), "line 5: p is 'fast'"),
        (TEXT.replace(",q,", ",pitch_rate,"), "no column q"),
        (TEXT.replace(",0.5,", ",,"), "column output_2 is empty"),
        (TEXT.replace("ax", "p"), "two columns named p"),
        (TEXT.replace("output_3", "output_5"), "no column output_3"),
        (TEXT.replace("output_", "motor_"), "a column for each motor"),
        (TEXT.replace(",0.5,", ",1500,"), "scale them to 0 at idle"),
        (TEXT.replace("-0.2", "-90"), "rad/s, not degrees"),
        (TEXT.replace("9.8", "1.0"), "9.81 at rest"),
        (TEXT.replace("9.8", "-9.8"), "9.81 at rest"),
        (TEXT.replace("\n0.0", "\n1"), "time must be in seconds"),
        (TEXT.replace("\n0.05", "\n7"), "goes back from 7"),
        (TEXT.replace("output_1", "command_roll_rate").replace("output", "command"), "level rates"),
        ((Path(__file__).parent / "format_1" / "log.csv").read_text(), "not from a multirotor"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_a_wrong_file_is_named_with_its_cause(tmp_path, content, cause):
    with pytest.raises(LogError, match=cause) as error:
        read(tmp_path, content)
    assert "log.csv" in str(error.value)


def test_a_file_that_cannot_show_the_thrust_is_refused(tmp_path):
    with pytest.raises(Refusal, match="Log the accelerometer"):
        read(tmp_path, TEXT.replace("ax,ay,az", "a,b,c"))
