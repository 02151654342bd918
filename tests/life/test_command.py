import json
import re

import numpy as np
import pandas as pd
import pytest

from mendgym.cli import main
from mendgym.problem.plant import read_plant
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
    said = capsys.readouterr()
    form, words = said.out.splitlines()[:2]
    assert "no failures" in said.err and "as a log" in form and "'Platz' for --unit" in form
    assert "'PM02' as failure" in words and "'PM01' as replacement" in words
    pump = json.loads((tmp_path / "out/summary.json").read_text())["types"]["Pumpe"]
    assert (pump["shape"], pump["scale"]) == pytest.approx((3, 500), rel=0.15)
    assert pump["scale_interval"][0] < pump["scale"] < pump["scale_interval"][1]
    assert pump["failures"] == (tmp_path / "log.csv").read_text().count("PM02")

    assets = pd.read_csv(tmp_path / "out/assets.csv").set_index("component")
    assert list(assets) == ["type", "age", "weibull_shape", "weibull_scale", "life_doubt"]
    assert len(assets) == 61 and assets["age"]["'=1+1"] == 1500
    assert assets["weibull_scale"]["P-0"] == pytest.approx(pump["scale"])

    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<svg") == 3 and "Leans on a prior" in page and "Wears out" in page
    assert "<script>" not in page and not re.search(r"\bnan\b", page)
    assert re.search(r"\.\s+The risk rises", page) and not re.search(r"\.The ", page)
    assert main(export + WORDS) == 2
    assert main([*export, *WORDS, "--force"]) == 0


def test_unknown_words_write_nothing(export, tmp_path, capsys):
    assert main(export) == 2
    assert "'PM02'" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten(tmp_path):
    (file := tmp_path / "assets.csv").write_text("time,event\n5,1\n")
    assert main(["fit-life", str(file), "--out", str(tmp_path), "--force"]) == 2
    assert file.read_text() == "time,event\n5,1\n"


def plant_from(folder, text, *flags):
    (folder / "records.csv").write_text(text)
    assert (
        main(["fit-life", str(folder / "records.csv"), "--out", str(folder / "out"), *flags]) == 0
    )
    tables = {"assets": folder / "out/assets.csv", "slots": {"day": [0], "capacity": [1]}}
    costs = {"repair_cost": 1, "replacement_cost": 3, "failure_cost": 9, "downtime_cost": 1}
    return read_plant(tables, settings=costs)


def test_causes_get_rows_of_their_own_and_no_assets(tmp_path):
    rows = "time [d],event,why\n4,1,seal\n6,1,<b>\n9,1,seal\n2,0,\n"
    assert len(plant_from(tmp_path, rows, "--cause", "why").assets) == 1
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<svg") == 6 and "3 failures" in page and "<b>" not in page


def test_years_reach_the_plant_as_days(tmp_path):
    plant = plant_from(tmp_path, "time,event\n4,1\n6,1\n9,1\n2,0\n", "--time-unit", "years")
    scale = json.loads((tmp_path / "out/summary.json").read_text())["types"]["all"]["scale"]
    (asset,) = plant.assets
    assert (asset.age, asset.weibull_scale) == pytest.approx((730.5, 365.25 * scale))


def test_repairs_and_failures_reach_the_plant(tmp_path):
    rows = ["0,A,new,fan", "100,A,repair,fan", "0,B,new,belt", "90,B,failure,belt"]
    rows += ["90,B,replace,belt", "150,B,failure,belt", "120,C,inspection,belt"]
    fan, belt, old = plant_from(tmp_path, "\n".join(["day,asset,job,type", *rows])).assets
    assert (fan.repairs, fan.recovery_mean, fan.recovery_decay) == (1, 0.67, 0)
    assert (fan.age, old.age) == pytest.approx((83, 30))
    assert belt.failed and not fan.failed
