"""A plant with a history and readings: how they are read, and what the plan makes of them."""

import csv
import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mendgym import InputError, MendgymWarning
from mendgym.cli import main
from mendgym.planning import backtest, plan_plant
from mendgym.problem.plant import Plant, Slot, columns, read_plant
from mendgym.solvers.plant import plant_baseline
from mendgym.solvers.policy import play
from tests.life.sites import START, Kind, day, export, lognormal, mains, save, weibull
from tests.life.test_learning import bearing

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")
DAYS = 1825


def site(seed=0, count=8, days=DAYS):
    watched = bearing(lambda x: 2 + 10 * x, lambda read: read > 8, count=count, random_life=4000)
    return export(watched, Kind("b", count, weibull(3, 500), pm=400), days=days, seed=seed)


def seals(**changes):
    return export(Kind("b", 8, weibull(3, 500), pm=400)) | changes


def test_exports_give_a_plan_whose_filled_tables_give_it_again(tmp_path):
    tables = site()
    tables["history"] += [{"Tag": "a-0", "Date": day(DAYS - 100), "Job": "PM"}]
    tables["readings"] = [r for r in tables["readings"] if r["Tag"] != "a-0"] + [
        {"Tag": "a-0", "Date": day(DAYS - ago), "Hours": 1, "Air": 20, "Sign": read}
        for ago, read in [(42, 6), (21, 8.5), (0, 11)]
    ]
    tables["history"].append({"Tag": "<b>gone", "Date": day(5), "Job": "BD"})
    out, again = tmp_path / "out", tmp_path / "again"
    for source, to in [(save(tables, tmp_path / "site"), out), (out / "filled", again)]:
        assert main(["plan", str(source), "--episodes", "0", "--out", str(to)]) == 0
    jobs = (out / "jobs.csv").read_text(encoding="utf-8-sig")
    assert jobs == (again / "jobs.csv").read_text(encoding="utf-8-sig")
    first = next(row for row in csv.DictReader(jobs.splitlines()) if row["component"] == "a-0")
    assert (first["day"], first["action"]) == ("0", "replace")
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "What the records say" in page
    assert "<b>gone" not in page
    assert (
        f',{len(tables["history"]) + 1},"names no asset' in (out / "rows-to-check.csv").read_text()
    )


def test_neither_later_rows_nor_the_order_of_rows_change_anything():
    tables = site(count=4)
    plant = read_plant(tables)
    tables["history"].append({"Tag": "a-0", "Date": day(DAYS + 1), "Job": "unheard of"})
    tables["readings"].append(tables["readings"][0] | {"Date": day(DAYS + 1), "Sign": 99})
    turned = {name: tables[name][::-1] for name in ("assets", "history", "readings")}
    assert read_plant(tables | turned).sorted() == plant.sorted()


def test_rows_that_cannot_be_used_are_named():
    tables = site(count=4)
    history, readings = tables["history"], tables["readings"]
    for row in history:
        row["Class"] = row["Tag"][0]
    history[0]["Class"] = "b"
    history.insert(1, history[1] | {"Date": day(-9)})
    history.insert(2, history[2] | {"Tag": "z-9"})
    readings[3]["Sign"], readings[5]["Sign"] = "0.08 in/s", 25.4 * readings[5]["Sign"]
    tables["readings"] = pd.DataFrame(readings).rename(columns={"Sign": "Sign (mm/s)"})
    with pytest.warns(MendgymWarning) as caught:
        read_plant(tables)
    said = "\n".join(str(own.message) for own in caught)
    for place, cause in [
        ("history, row 1,", "is not the asset's type"),
        ("history, row 2,", "is before the asset was installed"),
        ("history, row 3,", "names no asset"),
        ("readings, row 4,", "is in another unit"),
        ("readings, row 6,", "may be in another unit"),
    ]:
        assert any(place in line and cause in line for line in said.splitlines()), (place, said)


def test_failures_before_history_since_are_not_passed_over_in_silence():
    tables = seals()
    earlier = sum(row["Job"] == "BD" and row["Date"] < day(900) for row in tables["history"])
    plant = read_plant(tables, settings={"history_since": day(900)})
    assert any(f"from {earlier} failures before {day(900)}" in text for text in plant.warnings)


def test_bad_records_are_refused_with_the_setting_to_give(monkeypatch):
    tables = seals()
    with pytest.raises(InputError, match=r"history, row \d+, .*'PM'.*the setting failed_as"):
        read_plant(tables, settings={"replaced_as": "renewal"})
    with pytest.raises(InputError, match="no column names an asset"):
        read_plant(tables | {"history": [{"Tag": "?1", "Date": START, "Job": "PM"}]})
    monkeypatch.setitem(columns.MAX_ROWS, "history", 5)
    with pytest.raises(InputError, match="the limit is 5"):
        read_plant(tables)


def test_a_sheet_of_another_kind_is_still_left_out():
    asset = {"component": "P", "age": 5, "weibull_shape": 2, "weibull_scale": 90, "installed": 1998}
    tables = {"assets": [asset], "slots": [Slot(1, 7, capacity=1)]}
    with pytest.warns(MendgymWarning, match="are left out"):
        plant = read_plant(tables | {"history": {"version": [1], "change": ["first draft"]}})
    assert plant == read_plant(tables)
    assert plant.assets[0].installed == datetime.date(1998, 1, 1)


def test_costs_hours_and_states_come_from_the_orders():
    tables = seals()
    for row in tables["history"]:
        is_failure = row["Job"] == "BD"
        row |= {"Cost": 4500 if is_failure else 700, "Hours": 3 + 6 * is_failure, "Status": "COMP"}
    last = tables["history"][-1]
    tables["history"] += [
        last | {"Tag": "b-0", "Date": day(DAYS - 1), "Job": "BD", "Status": "INPRG", "Cost": None},
        last | {"Tag": "b-1", "Date": day(DAYS - 1), "Job": "PM", "Status": "CAN"},
    ]
    settings = {k: v for k, v in tables.pop("settings").items() if not k.endswith("_cost")}
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    down, other, *_ = Plant(**frames, **settings | {"failed_as": ["EM", "BD"]}).assets
    assert (other.replacement_cost, other.failure_cost, other.replacement_hours) == (700, 3800, 3)
    assert (down.failed, other.failed, other.max_repairs) == (True, False, 0)
    assert other.age == read_plant(seals()).asset("b-1").age


def test_a_stated_number_wins_and_is_contradicted():
    stated = {"weibull_shape": 3, "weibull_scale": 2000, "pm_interval": 100, "max_repairs": 0}
    plant = read_plant(seals(), settings=stated)
    own = plant.assets[0]
    assert (own.weibull_scale, own.pm_interval, own.life_doubt) == (2000, 100, None)
    assert any("the stated law expects" in text for text in plant.warnings)
    assert any("pm_interval is 100, and the records say 400" in text for text in plant.warnings)
    assert not read_plant(
        seals(), settings=stated | {"weibull_scale": 500, "pm_interval": 400}
    ).warnings


def test_an_asset_with_no_work_order_counts():
    tables = seals()
    before = read_plant(tables).assets[0]
    tables["assets"] += [
        {"component": f"q{i}", "type": "b", "installed": day(1400)} for i in range(40)
    ]
    after = read_plant(tables)
    assert after.assets[0].weibull_scale > 1.1 * before.weibull_scale
    assert after.asset("q0").age == DAYS - 1400


def test_each_mode_has_its_own_law_and_age():
    tables = export(Kind("x", 20, weibull(4, 300)), Kind("y", 20, weibull(1, 900)))
    for row in tables["history"]:
        row |= {"Mode": row["Tag"][0], "Tag": "x" + row["Tag"][1:]}
    tables["history"].append({"Tag": "x-0", "Date": day(DAYS - 1), "Job": "PM"})
    modes = [{"type": "x", "mode": mode} for mode in "xy"]
    plant = read_plant(tables | {"assets": tables["assets"][:20], "modes": modes})
    worn, random, *others = plant.assets
    assert (worn.weibull_scale, random.weibull_scale) == pytest.approx((300, 900), rel=0.25)
    assert (worn.age, random.age) == (1, 1)
    assert others[0].age != others[1].age
    assert {job.mode for job in plan_plant(plant, episodes=0).jobs} == {"x"}


def test_a_signal_counts_only_for_the_mode_that_it_foretells():
    watched = bearing(lambda x: 2 + 10 * x, lambda read: read > 8, name="x", count=6)
    tables = export(watched, Kind("y", 6, weibull(3, 2500)))
    for row in tables["history"]:
        row |= {"Mode": row["Tag"][0], "Tag": "x" + row["Tag"][1:]}
    tables |= {"assets": tables["assets"][:6], "modes": [{"type": "x", "mode": m} for m in "xy"]}
    plant = read_plant(tables, settings={"failure_level": 12, "inspection_cost": 20})
    assert [bool(asset.warning_days) for asset in plant.assets[:2]] == [True, False]
    assert not plant.learned.records.remarks


def test_readings_in_words_are_grades():
    watched = bearing(lambda x: 10 * x, lambda read: read > 6, count=10)
    tables = export(watched, Kind("b", 2, weibull(3, 500)))
    tables["history"].append({"Tag": "a-0", "Date": day(DAYS - 400), "Job": "PM"})
    read = [(r["Tag"], r["Date"], np.digitize(r["Sign"], [2.5, 6])) for r in tables["readings"]]
    read.append(("a-0", day(DAYS), 2))

    def plant_of(words, *more, **settings):
        rows = [{"Tag": tag, "Date": date, "State": words[grade]} for tag, date, grade in read]
        tables["readings"] = [*rows, *more]
        return read_plant(tables, settings={"inspection_cost": 20, "horizon": 30} | settings)

    plant = plant_of(["OK", "Worn", "bad"], {"Tag": "a-1", "Date": day(9), "State": "locked"})
    assert plant == plant_of([0, 1, 2]) == plant_of("CBA", grades="c, b, a")
    assert plant.assets[0].warning_days == pytest.approx(120, rel=0.3)
    assert [row.cause[:17] for row in plant.learned.records.remarks] == ["is no known grade"]
    first = next(job for job in plan_plant(plant, episodes=0).jobs if job.component == "a-0")
    assert (first.day, first.action) == (0, "replace")
    with pytest.raises(InputError, match="the setting grades"):
        plant_of("CBA")


def test_a_backtest_holds_under_the_sites_own_work(tmp_path):
    tables = site(count=50, days=2600)
    result = backtest(tables, day(1500))
    for forecast, real in result.types.values():
        assert abs(forecast.expected.sum() - real) < 2.5 * forecast.totals.std()
    failures = [row for row in tables["history"] if row["Job"] == "BD"]
    assert result.failures.sum() == sum(row["Date"] >= day(1500) for row in failures)

    tables, _ = mains(200)
    known = backtest(tables, day(2400)).expected_failures
    dates = tables["history"]["Date"]
    tables["history"]["Job"] = ["BD" if date < day(2400) else "PM" for date in dates]
    del tables["slots"]
    words = ["backtest", save(tables, tmp_path / "site"), "--out", str(tmp_path / "out")]
    assert main([*words, "--from", str(day(2400))]) == 0
    table = pd.read_csv(tmp_path / "out" / "assets.csv")
    assert list(table) == ["component", "expected_failures", "failures"]
    np.testing.assert_allclose(table.expected_failures, known)  # what came later is not used
    assert main([*words, "--from", str(day(-1)), "--force"]) == 2


def test_a_prognostic_model_is_used_where_it_foretells_failures_better():
    def orbit(progress, age, chance):  # no sum of the two goes one way
        x, y = np.sin(5 * progress), np.cos(4 * progress)
        return dict(zip("XYZ", chance.normal([x, y, 0], 0.03), strict=True))

    law = {"warning": lognormal(300, 0.3), "signals": orbit, "every": 21}
    rotor = Kind("a", 8, lambda _: 0, **law)
    result = backtest(export(rotor, days=1300), day(1100))
    ((forecast, real),), (own,) = result.types.values(), result.learned.types
    assert own.signal in ("X, Y", "Y, X")
    assert np.abs(result.expected_failures - result.failures).mean() < 0.25
    assert forecast.totals.min() <= real <= forecast.totals.max()

    plant = read_plant(tables := export(rotor, days=1300), today=day(1100))
    schedule = plan_plant(plant, episodes=0)
    later = [(row["Tag"], (row["Date"] - day(1100)).days) for row in tables["history"]]
    replaced = {job.component: job.day for job in schedule.jobs[::-1] if job.action == "replace"}
    spare = [days - replaced[name] for name, days in later if 0 < days < 120]
    assert 0 <= min(spare) <= max(spare) < 60
    assert plant.assets[0].kind == "inspected"


def test_records_in_a_workbook_give_the_plant_that_a_folder_gives(tmp_path):
    tables = site(count=3)
    for row in tables["readings"]:
        row |= {name: round(row[name], 2) for name in ("Hours", "Air", "Sign")}
    with pd.ExcelWriter(tmp_path / "site.xlsx") as book:
        for name, rows in tables.items():
            rows = [{"setting": k, "value": rows[k]} for k in rows] if name == "settings" else rows
            pd.DataFrame(rows).to_excel(book, sheet_name=name.title(), index=False)
    plant = read_plant(tmp_path / "site.xlsx")
    assert plant.assets[0].past_readings
    assert plant == read_plant(save(tables, tmp_path / "site"))


def test_more_failures_on_record_bring_a_job_forward():
    def first_job(scale):
        tables = export(
            Kind("b", 12, weibull(4, scale)), Kind("new", 1, weibull(4, 9), before=-DAYS)
        )
        tables["assets"][-1]["type"] = "b"
        jobs = plan_plant(read_plant(tables, horizon=500), episodes=0).jobs
        return min(job.day for job in jobs if job.component == "new-0")

    assert first_job(300) < 0.7 * first_job(600)


def test_three_failures_leave_next_years_failures_unsure():
    def scatter(count):
        plant = read_plant(export(Kind("b", count, weibull(3, 1200)), days=1300), horizon=728)
        like = [replace(plant.assets[0], component=str(i), age=500) for i in range(60)]
        costs = play(plant_baseline("corrective"), plant.replace(assets=like), 60, 0)["cost"]
        return plant.learned.types[0].law.failures, costs.std() / costs.mean()

    (few, unsure), (many, sure) = scatter(4), scatter(150)
    assert few <= 4 < 100 < many
    assert unsure > 2 * sure
