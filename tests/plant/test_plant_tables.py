"""A plant's tables as people save them, the template, and the messages for bad cells."""

import csv
import datetime
import re
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from mendgym import InputError, MendgymWarning
from mendgym.cli import main
from mendgym.problem.plant import (
    Asset,
    Group,
    Pin,
    Plant,
    Slot,
    Spare,
    needs_plant,
    read_plant,
    write_template,
)
from mendgym.problem.plant.columns import OPTIONS, TABLES

pytestmark = pytest.mark.filterwarnings("error::mendgym.MendgymWarning")

FILES = {
    "assets": "component,type,rul_mean,rul_std,age,failed,group,site\n"
    "007,mixer,14,3.5,,no,line,East\nM2,mixer,,,,yes,line,\nK1,kiln,,,730.5,no,,West\n",
    "types": "type,life,weibull_shape,weibull_scale,replacement_cost,replacement_hours,trade,part\n"
    "mixer,70,,,4,1.5,fitter,paddle\nkiln,,2.5,1461,6,6,fitter,\n",
    "slots": "day,every,hours,trade,cost,cancel_chance\n2,7,8,fitter,,0.1\n19,,12,,5,\n",
    "groups": "group,downtime_cost\nline,48\n",
    "spares": "part,stock,lead_days,holding_cost\npaddle,1,14,0.5\n",
    "pins": "component,day,action\nK1,19,replace\n",
    "settings": "setting,value\nhorizon,84\ntoday,2027-05-13\nmax_repairs,0\ndiscount_rate,0.035\n",
}
MIXER = {"life": 70, "replacement_cost": 4, "replacement_hours": 1.5, "part": "paddle"}
KILN = {"weibull_shape": 2.5, "weibull_scale": 1461, "replacement_cost": 6, "replacement_hours": 6}
PLANT = Plant(
    [
        Asset("007", "mixer", 14, 3.5, group="line", notes={"site": "East"}, **MIXER),
        Asset("M2", "mixer", 0, 3.5, failed=True, group="line", **MIXER),
        Asset("K1", "kiln", age=730.5, notes={"site": "West"}, **KILN),
    ],
    [Slot(2, 7, hours=8, trade="fitter", cancel_chance=0.1), Slot(19, hours=12, cost=5)],
    [Group("line", 2, 48)],
    [Spare("paddle", 1, 14, 0.5)],
    [Pin("K1", 19, "replace")],
    horizon=84,
    today=datetime.date(2027, 5, 13),
    discount_rate=0.035,
    max_repairs=0,
    trade="fitter",
)


def folder(path, change=str, encoding="utf-8", **edits):
    """The files, where an edit is a new text, None for no file, or a mapping of replacements."""
    for table, edit in (FILES | edits).items():
        text = edit
        if isinstance(edit, dict):
            text = FILES[table]
            for old, new in edit.items():
                assert old in text
                text = text.replace(old, new, 1)
        if text is not None:
            (path / f"{table}.csv").write_text(change(text), encoding)
    return path


def faults(source, **options):
    with pytest.raises(InputError) as caught:
        read_plant(source, **options)
    return str(caught.value)


def german(text):
    return text.replace(",", ";").replace(".", ",").replace("2027-05-13", "13.05.2027")


def titled(text):
    header, rest = text.split("\n", 1)
    header = header.replace("_", " ").title().replace("Site", "site")
    return f"Exported list\n\n{header}\n{rest.replace(',', ' , ')}\n\n"


@pytest.mark.parametrize(
    "edits",
    [
        {},
        {"change": german, "encoding": "utf-16"},
        {"change": titled},
        {"assets": {"mixer": "MIXER", "line": "Li ne", ",,West": ",-,West"}},
        {"assets": {"age": "Age [yr]", "730.5": "2", "14": "2 weeks"}},
        {"assets": {"site\n": "site\n,,wk,d,years,,,\n", "730.5": "2", "14": "2"}},
        {"types": {"replacement_hours": "replacement (min)", "1.5": "90", "6,6": "6,6:00"}},
        {"spares": {"lead_days": "Lead time (weeks)", "14": "2", "0.5": "€0.50"}},
        {"spares": {"holding_cost": "holding_cost_per_week", "0.5": "3.5"}},
        {"spares": {"holding_cost": "holding_cost (EUR per unit and week)", "0.5": "3.5"}},
        {"groups": {"downtime_cost": "Downtime cost [$/h]", "48": "2"}},
        {"groups": {"downtime_cost": "Downtime cost [€ an hour]", "48": "2"}},
        {"groups": {"downtime_cost": "Downtime cost [€ pro Stunde]", "48": "2"}},
        {"groups": {"downtime_cost": "Downtime cost [€/12h]", "48": "24"}},
        {"groups": {"downtime_cost": "Downtime cost [€ h⁻¹]", "48": "2"}},
        {"groups": {"downtime_cost": "Hourly downtime cost", "48": "2"}},
        {"groups": {"48": "2 €/h"}, "types": {"replacement_cost": "replacement_cost (€/job)"}},
        {"slots": {"19,": "1 June 2027,", "0.1": "10%", "2,": "2E+00,"}},
        {"slots": {"day,": "date,day,", "2,7": "2027-05-15,Sat,7", "19,": ",19,"}},
        {"slots": {"cancel_chance": "cancel chance [%]", "0.1": "10"}},
        {"settings": {"horizon,84\ntoday,2027-05-13": "Today,13 May 2027\nhorizon_weeks,12"}},
        {"settings": "setting,value,unit\nhorizon,12,wk\ntoday,20270513,\nmax repairs,0,\n"
         "discount rate,3.5,% per year\n"},
        {"pins": None, "A - Pins": FILES["pins"], "assets": None, "A - Assets": FILES["assets"]},
    ],
)  # fmt: skip
def test_each_way_of_writing_gives_the_same_plant(tmp_path, edits):
    assert read_plant(folder(tmp_path, **edits)) == PLANT


@pytest.mark.parametrize(
    ("assets", "types", "column", "days"),
    [
        ({"rul_mean [h]": 480, "rul_std": 48, "life [h]": 4800}, {}, "rul_std", 2),
        ({"rul_mean [h]": 480, "life [h]": 4800}, {"rul_std": 48}, "rul_std", 2),
        ({"rul_mean [yr]": 4, "rul_std [d]": 9, "life": 12}, {}, "life", 12 * 365.25),
        ({"age [yr]": 8, "weibull_shape": 2}, {"weibull_scale": 20}, "weibull_scale", 20 * 365.25),
        ({"age": 7200, "weibull_shape": 2, "weibull_scale [h]": 9600}, {}, "age", 300),
        ({"age [wk]": 9, "weibull_shape": 2, "weibull_scale": 300}, {}, "weibull_scale", 300),
    ],
)
def test_a_bare_time_beside_another_unit_is_told_and_is_days_if_it_can_be(
    assets, types, column, days
):
    tables = {
        "assets": [{"component": "a", "type": "t"} | assets],
        "types": [{"type": "t"} | types],
    }
    with pytest.warns(MendgymWarning, match=f"'{column}' states no unit"):
        plant = read_plant(tables | {"slots": [Slot(1, capacity=1)]})
    assert getattr(plant.assets[0], column) == pytest.approx(days)


def test_number_formats_state_the_units_of_settings_money_and_shares(tmp_path):
    PLANT.save(tmp_path / "plant.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plant.xlsx")
    book["slots"]["H1"] = "cancel_chance [%]"
    for sheet, place, value, code in [
        ("settings", "B2", 12, '0 "weeks"'),
        ("groups", "C2", 2, '#,##0.00 "€/h"'),
        ("slots", "H2", 0.1, "0%"),
        ("spares", "D2", 0.5, '"$"#,##0.00_);("$"#,##0.00)'),
    ]:
        book[sheet][place], book[sheet][place].number_format = value, code
    book.save(tmp_path / "plant.xlsx")
    assert read_plant(tmp_path / "plant.xlsx") == PLANT


def test_a_text_that_a_workbook_would_cut_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"column 'log'.*32,767 characters"):
        PLANT.with_asset("M2", notes={"log": "x" * 32_768}).save(tmp_path / "plant.xlsx")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("name", ["plant", "plant.xlsx"])
def test_a_full_disk_gives_a_message_that_names_the_output(tmp_path, name):
    command = f'ulimit -f 4; exec "{sys.executable}" -B -m mendgym template --out {name}'
    done = subprocess.run(["sh", "-c", command], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert f"error: {name}" in done.stderr


def test_dataframes_rows_and_paths_can_be_mixed(tmp_path):
    frames = {f.stem: pd.read_csv(f, dtype={"component": str}) for f in folder(tmp_path).iterdir()}
    assert read_plant(frames) == PLANT
    mixed = frames | {
        "assets": frames["assets"].set_index("component"),
        "slots": frames["slots"].to_dict("records"),
        "groups": tmp_path / "groups.csv",
        "spares": PLANT.spares,
    }
    del mixed["settings"]
    settings = {"horizon": 84, "today": "2027-05-13", "max_repairs": 0, "discount_rate": 0.035}
    assert Plant(**mixed, **settings) == read_plant(mixed | {"settings": settings}) == PLANT


def test_given_settings_outrank_the_table(tmp_path):
    dated = folder(tmp_path, settings={"84": "soon"}, pins={"19": "2027-06-01"})
    settings = {"End value": "no", "failure_cost": 11, "step_days": "1 week"}
    plant = read_plant(dated, horizon=30, today=datetime.date(2027, 5, 23), settings=settings)
    assert (plant.horizon, plant.end_value, plant.step_days) == (30, False, 7)
    assert (plant.pins[0].day, plant.assets[0].failure_cost) == (9, 11)
    assert read_plant(plant, horizon=40) == plant.replace(horizon=40)


@pytest.mark.parametrize(
    ("edits", "told"),
    [
        ({"slots": None}, "the table 'slots' is missing"),
        ({"spares": None, "Spare parts": FILES["spares"]}, "Did you mean 'spares'?"),
        ({"types": {"replacement_cost": "replace cost"}}, "Did you mean 'replacement_cost'?"),
        ({"assets": {"failed": "fialed"}}, "Did you mean 'failed'?"),
        ({"assets": {"site": "Age (h)"}}, "'age' and 'Age (h)' both give 'age'"),
        ({"assets": {"age": "age [cycles]"}}, "cannot be converted to days"),
        ({"assets": {"M2,mixer": "M2,mixre"}}, "row 3, column 'type'"),
        ({"assets": {"007,mixer,14,3.5": "P1,mixer,soon,"}}, "row 2, column 'rul_mean'"),
        ({"types": {"70": "#REF!"}}, "types.csv, row 2, column 'life'"),
        ({"types": {",4,": ",#N/A,"}}, "row 2, column 'replacement_cost'"),
        ({"types": {"paddle": "#REF!"}}, "row 2, column 'part'"),
        ({"types": {"70": ""}}, "types.csv, row 2, column 'life'"),
        ({"types": {"6,6": "6,2 days"}}, "working time or calendar time"),
        ({"types": {"6,6": "6,13"}, "pins": None}, "types.csv, row 3, column 'replacement_hours'"),
        ({"types": {"replacement_cost": "replacement_cost [k€]"}}, "must have one scale"),
        ({"types": {",4,": ",$4,"}, "groups": {"48": "48 €"}}, "must have one currency"),
        ({"groups": {"downtime_cost": "downtime_cost [€/t]"}}, "'t', which is no time"),
        ({"groups": {"downtime_cost": "downtime_cost per shift"}}, "Give it per day"),
        ({"groups": {"downtime_cost": "downtime_cost per failure"}}, "Give it per day"),
        ({"spares": {"stock": "stock [€]"}}, "must count jobs or parts"),
        ({"slots": {"cost": "cost per hour"}}, "paid or spent once"),
        ({"slots": {"cancel_chance": "cancel_chance (%)"}}, "which may be shares"),
        ({"pins": {"19": "01/06/2027"}}, "--date-order"),
        ({"pins": {"action": "what"}}, "has no column 'action'"),
        ({"settings": {"horizon": "horzon"}}, "row 2: 'horzon' is no setting"),
        ({"settings": {"84": "84\nHorizon,90"}}, "rows 2 and 3: the setting 'horizon' appears"),
        ({"spares": {"0.5": "0.5\npaddle,1,14,0.5"}}, "row 3, column 'part'"),
    ],
)
def test_a_fault_is_named_and_none_follows_from_it(tmp_path, edits, told):
    text = faults(folder(tmp_path, **edits))
    assert told in text
    assert text.count("\n") == 2 * ("soon" in text)


def test_a_workbooks_faults_are_all_listed_by_sheet_row_and_column(tmp_path):
    write_template(tmp_path / "plant.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plant.xlsx")
    book["assets"]["D4"], book["groups"]["B2"], book["pins"]["B2"] = "wide", 4, 10
    book["settings"]["B5"], book["assets"]["E8"] = "maybe", "1.400"
    book.save(tmp_path / "plant.xlsx")
    places = re.findall(r"sheet '(\w+)', row (\d), column '(\w+)'", faults(tmp_path / "plant.xlsx"))
    assert sorted(places) == [
        ("assets", "4", "rul_std"),
        ("assets", "8", "age"),
        ("groups", "2", "needed"),
        ("pins", "2", "day"),
        ("settings", "5", "end_value"),
    ]
    book["spares"].sheet_state = "hidden"
    book.save(tmp_path / "plant.xlsx")
    assert "'spares' is hidden" in faults(tmp_path / "plant.xlsx")


def test_one_long_run_of_faults_does_not_hide_the_others():
    assets = [{"component": i, "rul_mean": 5, "rul_std": -1, "life": 9} for i in range(500)]
    text = faults({"assets": assets, "slots": [{"day": 1, "capacity": 1.5}]})
    assert "and 490 more in column 'rul_std'" in text
    assert "slots, row 1, column 'capacity'" in text


def test_what_is_left_out_is_told(tmp_path):
    edits = {"budget 2026": "a,b\n1,2\n", "groups": {"cost": "cost,owner", "48": "48,Ops"}}
    with pytest.warns(MendgymWarning):
        plant = read_plant(folder(tmp_path, **edits))
    assert plant == PLANT
    assert ["'budget 2026'" in plant.warnings[0], "'owner'" in plant.warnings[1]] == [True, True]
    assert "Did you mean 'wind_farm'?" in faults("windfarn")


@pytest.mark.parametrize("name", ["saved", "saved.xlsx"])
def test_a_saved_plant_reads_back_equal_and_text_stays_text(tmp_path, name):
    notes = {"=note": '=HYPERLINK("x")', "bay": "1-2", "état": "NA"}
    notes["drawing"] = "a_x0020_b_x000D_\x07c"
    plant = PLANT.with_asset("M2", component="=1+1", life=0.1 + 0.2, notes=notes)
    plant = plant.with_spare("paddle", on_order=1, due_day=4, later_orders=((9, 2),))
    plant.save(tmp_path / name)
    assert read_plant(tmp_path / name) == plant
    if name.endswith("xlsx"):
        cells = [cell for row in openpyxl.load_workbook(tmp_path / name)["assets"] for cell in row]
        assert "f" not in {cell.data_type for cell in cells}
    else:
        with (tmp_path / name / "assets.csv").open(encoding="utf-8-sig") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    with pytest.raises(InputError, match="already exists"):
        PLANT.save(tmp_path / name)
    PLANT.replace(pins=[]).save(tmp_path / name, force=True)
    assert read_plant(tmp_path / name) == PLANT.replace(pins=[])


def test_the_template_reads_unchanged_and_explains_each_column(tmp_path, capsys):
    for name in ("plant", "plant.xlsx"):
        assert main(["template", "--out", str(tmp_path / name)]) == 0
        assert main(["template", "--out", str(tmp_path / name)]) == 2
    assert main(["template", "--out", str(tmp_path / "plant.csv")]) == 2
    assert "ends in .xlsx" in capsys.readouterr().err
    plant = read_plant(tmp_path / "plant.xlsx")
    assert (plant, plant.warnings) == (read_plant(tmp_path / "plant"), ())
    assert (plant.asset("Belt A").age, plant.asset("Motor").replacement_cost) == (150, 1150)
    assert plant.asset("Motor").past_readings.startswith("7 days ago: 4.7")
    assert {asset.kind for asset in plant.assets} == {"monitored", "inspected", "age"}
    guide = openpyxl.load_workbook(tmp_path / "plant.xlsx")["guide"]
    manual = (Path(__file__).parents[2] / "docs/reference/columns.md").read_text("utf-8")
    columns = {*OPTIONS, *(name for table in TABLES.values() for name in table)}
    assert columns <= {name for name, meaning in guide.values if meaning}
    assert columns <= set(re.findall(r"(?m)^  (\w+)", (tmp_path / "plant/README.txt").read_text()))
    assert columns <= set(re.findall(r"`(\w+)`", manual))


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_the_template_is_the_same_after_libreoffice_has_saved_it(tmp_path):
    write_template(tmp_path / "plant.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "saved"]
    subprocess.run([*command, "plant.xlsx"], cwd=tmp_path, check=True, timeout=120)
    assert read_plant(tmp_path / "saved" / "plant.xlsx") == read_plant(tmp_path / "plant.xlsx")


@pytest.mark.parametrize(
    ("status", "slots", "expected"),
    [
        ("unit,RUL mean [h],rul_std,life,replacements,type,location", "date,capacity,crew", False),
        ("component,rul_mean,rul_std,life,Failure cost [€]", "day,capacity", True),
        ("component,rul_mean,rul_std,life", "day,capacity,every", True),
        ("component,age,weibull_shape,weibull_scale", "day,capacity", True),
    ],
)
def test_only_new_columns_call_for_a_plant(status, slots, expected):
    tables = ({name: [1] for name in names.split(",")} for names in (status, slots))
    assert needs_plant(*tables) is expected


def test_a_description_under_a_newer_columns_name_is_still_a_note(tmp_path):
    def plant_with(**columns):
        assets = {"component": ["A", "B", "C"], "age": [1, 2, 3], **columns}
        slots = [Slot(1, 7, capacity=1)]
        return Plant(assets, slots, weibull_shape=2, weibull_scale=90)

    with pytest.warns(MendgymWarning, match="only carried as a note"):
        plant = plant_with(size=["DN100", "DN80", "50"], installed=["spring", "n.k.", ""])
        plant.save(tmp_path / "plant")
        assert read_plant(tmp_path / "plant") == plant == Plant.from_dict(plant.to_dict())
    assert plant.assets[0].notes == {"size": "DN100", "installed": "spring"}
    assert plant.assets[2].size is None
    with pytest.raises(InputError, match="'DN80'"):
        plant_with(size=["100", "DN80", "50"])
    with pytest.warns(MendgymWarning, match="Did you mean 'warning_days'"):
        plant_with(warnin_days=[30, 30, 30])
    dated = plant_with(installed=["2020-03-01"] * 3)
    assert Plant.from_dict(dated.to_dict()).assets[0].installed == datetime.date(2020, 3, 1)
