import json
import re

import numpy as np
import pandas as pd
import pytest

from mendgym.cli import main
from tests.life.logs import START, simulate


@pytest.fixture
def export(tmp_path):
    """A log in a plant's own words, with a type that has never failed."""
    rows = pd.DataFrame(simulate(np.random.default_rng(0), 60, 3, 500, days=1500, planned=550))
    rows["job"] = rows["job"].map({"installed": "NEU", "failure": "PM02", "replacement": "PM01"})
    rows["Art"] = "Pumpe"
    rows.loc[len(rows)] = [pd.Timestamp(START), "=1+1", "NEU", "<script>"]
    rows = rows.rename(columns={"date": "Datum", "asset": "Platz", "job": "Auftrag"})
    rows.to_csv(tmp_path / "log.csv", sep=";", index=False, date_format="%d.%m.%Y")
    flags = "--time Datum --unit Platz --event Auftrag --type Art --until 09.02.2004"
    return ["fit-life", str(tmp_path / "log.csv"), "--out", str(tmp_path / "out"), *flags.split()]


WORDS = ["--installed-as", "neu", "--failed-as", "pm02", "--replaced-as", "pm01"]


def test_a_log_becomes_a_summary_assets_and_a_page(export, tmp_path, capsys):
    assert main(export + WORDS) == 0
    assert "no failures" in capsys.readouterr().err
    pump = json.loads((tmp_path / "out/summary.json").read_text())["types"]["Pumpe"]
    assert (pump["shape"], pump["scale"]) == pytest.approx((3, 500), rel=0.15)
    assert pump["scale_interval"][0] < pump["scale"] < pump["scale_interval"][1]
    assert pump["failures"] == (tmp_path / "log.csv").read_text().count("PM02")

    assets = pd.read_csv(tmp_path / "out/assets.csv").set_index("component")
    assert list(assets) == ["type", "age", "weibull_shape", "weibull_scale"]
    assert len(assets) == 61 and assets["age"]["'=1+1"] == 1500
    assert assets["weibull_scale"]["P-0"] == pytest.approx(pump["scale"])

    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<svg") == 3 and "Leans on a prior" in page and "Wears out" in page
    assert "<script>" not in page and not re.search(r"\bnan\b", page)

    assert main(export + WORDS) == 2
    assert main([*export, *WORDS, "--force"]) == 0


def test_unknown_words_write_nothing(export, tmp_path, capsys):
    assert main(export) == 2
    assert "'PM02'" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten(tmp_path):
    (file := tmp_path / "assets.csv").write_text("time,event\n5,1\n")
    assert main(["fit-life", str(file), "--out", str(tmp_path), "--force"]) == 2
    assert file.read_text() == "time,event\n5,1\n"
