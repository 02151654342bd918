"""`mendgym review`: its files and its page."""

import pandas as pd
import pytest

from mendgym.cli import main
from mendgym.planning import review
from mendgym.problem.plant import Asset, Plant, Slot, Spare, read_plant
from mendgym.report import write_review
from tests.laws.shocks import SampledShocks
from tests.life.sites import Kind, export, weibull

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")

ODD = "=1+1<b id='odd'>&amp;"
USUAL = {"replacement_cost": 100, "failure_cost": 900, "workday_cost": 0, "max_repairs": 0}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    types = [
        Asset(type=ODD, weibull_shape=3, weibull_scale=200, pm_interval=280, part=ODD),
        Asset(type="Drive", weibull_shape=1, weibull_scale=900, pm_interval=700),
        Asset(type="Belt", weibull_shape=3, weibull_scale=400, pm_interval=140),
    ]
    assets = [Asset(f"{own.type} {i}", own.type, age=40 * i) for own in types for i in range(3)]
    slots, spares = [Slot(0, 7, capacity=5)], [Spare(ODD, 1, 14, 0.1, 10)]
    Plant(assets, slots, spares=spares, types=types, horizon=90, **USUAL).save(folder / "p.xlsx")
    words = ["review", str(folder / "p.xlsx"), "--out", str(folder / "out"), "--episodes", "20"]
    assert main([*words, "--budget", "4000", "9000"]) == 0
    assert main(words) == 2
    return folder / "out"


def test_the_tables_have_their_columns_and_names_stay_text(folder):
    rules = pd.read_csv(folder / "review.csv")
    assert ",".join(rules) == (
        "type,mode,strategy,pm_interval,inspection_interval,alarm_level,"
        "cost_per_year,cost_low,cost_high,practice_cost_per_year"
    )
    assert list(rules.type) == [f"'{ODD}", "Belt", "Drive"]
    assert list(rules.strategy) == ["by age", "by age", "run to failure"]
    assert list(rules.pm_interval.isna()) == [False, False, True]
    assert (rules.cost_per_year <= rules.practice_cost_per_year).all()
    stock = pd.read_csv(folder / "stock.csv")
    assert ",".join(stock) == "part,reorder_point,order_quantity,stockout_chance"
    assert list(stock.part) == [f"'{ODD}"]
    budget = pd.read_csv(folder / "budget.csv").set_index(["year", "item"])
    assert ((budget.p10 <= budget.p50) & (budget.p50 <= budget.p90)).all()
    means = budget["mean"][3]
    cash = means.drop(["total cash", "lost production", "failure count", "availability"])
    assert cash.sum() == pytest.approx(means["total cash"], rel=1e-4)


def test_the_page_opens_on_the_changes_that_save_most(folder, show, overlaps):
    page = show(folder)
    captions = page.locator("#changes figcaption").all_inner_texts()
    assert captions == [f"{ODD} 3 assets", "Drive 3 assets"]
    assert "Run to failure" in page.locator("#changes figure").nth(1).inner_text()
    assert page.locator("#changes svg .cross").count() == 2
    assert page.locator("#limits tbody tr").count() == 3
    assert page.locator("#odd").count() == 0
    assert overlaps(page) == []


def test_few_records_are_no_ground_for_a_change(tmp_path, show):
    tables = export(Kind("Gear", 3, weibull(3, 4000), pm=300), Kind("Seal", 20, weibull(3, 400)))
    write_review(review(read_plant(tables), episodes=5), tmp_path)
    page = show(tmp_path)
    assert page.locator("#changes figcaption").all_inner_texts() == ["Seal 20 assets"]
    assert "too few records to say" in page.locator("#rules tr", has_text="Gear").inner_text()


def test_a_law_that_cannot_be_planned_is_still_reviewed(tmp_path):
    press = Asset("Press", law=SampledShocks(), rul_mean=30)
    result = review(Plant([press], [Slot(0, 5, 2)], horizon=60, **USUAL), years=1, episodes=5)
    assert "cannot take one of the laws" in write_review(result, tmp_path)[0].read_text("utf-8")
    assert list(pd.read_csv(tmp_path / "review.csv").strategy) == ["by condition"]
    assert pd.read_csv(tmp_path / "stock.csv").empty
