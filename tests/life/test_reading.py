"""Small files whose lives can be counted by eye."""

import io

import numpy as np
import pandas as pd
import pytest

from mendgym import InputError
from mendgym.life import fit_life, read_lives
from tests.life.logs import START, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" | ", "\n")), dtype=str, keep_default_na=False)


def log(text, **more):
    """Jobs written as `asset day job`, with the days as dates."""
    assets, days, jobs = zip(*(row.split(" ", 2) for row in text.split(", ")), strict=True)
    dates = [str(START + int(day)) for day in days]
    return {"Asset": assets, "Date": dates, "Job": jobs, **more}


def lengths(lives):
    """Of the observed spans: those that ended in a failure, and the others."""
    spans = lives.spans[lives.spans.count > 0]
    return sorted(spans.time[spans.failed].tolist()), sorted(spans.time[~spans.failed].tolist())


def assets(lives):
    return pd.DataFrame(fit_life(lives).assets()).set_index("component")


def test_a_planned_replacement_is_a_censored_life():
    jobs = "A 0 install, A 100 failure, A 400 replacement, B 50 install, B 500 inspection"
    lives = read_lives(log(jobs))
    assert lengths(lives) == ([100], [100, 300, 450])
    assert assets(lives)["age"].to_dict() == {"A": 100, "B": 450}


def test_order_repeats_case_and_spacing_change_nothing():
    rng = np.random.default_rng(0)
    clean = pd.DataFrame(simulate(rng, 20, 3, 400, days=1500, planned=450, repair_every=300))
    again = clean.sample(30, random_state=0).astype(str)
    again["job"], again["asset"] = again["job"].str.upper(), again["asset"].str.replace("P", " p ")
    again["date"] += " 14:30"
    dirty = pd.concat([clean.astype(str), again]).iloc[::-1]
    assert lengths(read_lives(dirty, until=START + 1501)) == lengths(
        read_lives(clean, until=START + 1501)
    )


@pytest.mark.parametrize("wait", [0, 3, 20])
def test_a_failure_and_its_replacement_end_one_life(wait):
    jobs = f"A 0 install, A {300 + wait} replace, A 300 failure, A 800 failure, B 0 install"
    lives = read_lives(log(jobs), until=START + 900)
    assert lengths(lives) == ([300, 500 - wait], [900])
    assert assets(lives)["failed"].to_dict() == {"A": "yes", "B": "no"}


def test_the_wait_for_a_remedy_can_be_given():
    jobs = log("A 0 install, A 300 failure, A 500 replace, A 600 inspect")
    assert lengths(read_lives(jobs)) == ([300], [100, 200])
    assert lengths(read_lives(jobs, remedy_within=250)) == ([300], [100])


def test_a_second_report_of_a_failure_is_no_second_failure():
    jobs = "A 0 install, A 300 failed, A 302 failed, A 305 replaced, A 700 failed, A 700 replaced"
    assert lengths(read_lives(log(jobs), until=START + 750)) == ([300, 395], [50])


def test_a_repaired_unit_keeps_part_of_its_age():
    jobs = "A 0 install, A 100 failure, A 100 repair, A 300 repair, B 0 install, B 350 Fixed"
    lives = read_lives(log(jobs), failed_as="fixed", repaired_as="fixed", until=START + 400)
    assert (lives.spans.failures, lives.spans.censored) == (2, 2)
    found = assets(lives)
    kept = 1 - found["recovery_mean"]["A"]
    assert found["age"].tolist() == pytest.approx(
        [(100 * kept + 200) * kept + 100, 350 * kept + 50]
    )
    assert found["repairs"].tolist() == [2, 1] and found["recovery_decay"].tolist() == [0, 0]


def test_a_life_of_unknown_start_is_left_out():
    lives = read_lives(log("A 50 failure, A 250 failure, B 20 inspection, A 300 inspection"))
    assert lengths(lives) == ([200], [50])
    assert "1 failure" in lives.notes[0]
    found = assets(lives)
    assert found["age"].to_dict() == {"A": 50, "B": 280}
    assert found["notes"]["A"] == "" and "at least this old" in found["notes"]["B"]


def test_install_dates_give_late_entry():
    installed = [str(START - 1000)] * 2 + ["", "1900-01-01"]
    jobs = log("A 50 failure, A 250 failure, A 400 inspect, B 90 failure", installed=installed)
    lives = read_lives(jobs, since=START)
    assert lengths(lives) == ([200, 1050], [150, 310])
    assert lives.spans.entry.tolist() == [1000, 0, 0, 0]


@pytest.mark.parametrize("oldest", [0, 1400])
def test_a_log_that_began_late_is_told_from_a_whole_one(oldest):
    jobs = simulate(np.random.default_rng(1), 80, 2.5, 1500, days=2000, oldest=oldest)
    lives = read_lives(jobs)
    assert lives.spans.entry.any() == bool(oldest) == any("--since" in n for n in lives.notes)


def test_until_leaves_out_later_rows_and_keeps_its_own_day():
    jobs = log("A 0 install, A 100 failure, A 300 failure, B 200 install")
    jobs["Date"][1] += " 18:00"
    lives = read_lives(jobs, until=START + 100)
    assert lengths(lives) == ([100.75], [])
    assert lives.in_service.names == ["A"] and "2 rows" in lives.notes[0]


def test_removed_units_cancelled_orders_and_serial_numbers():
    jobs = "A 0 install, A 100 scrapped, B 0 install, B 50 replace, B 200 failure, C 0 install"
    jobs = log(jobs, Status=["closed"] * 3 + ["CANCELLED", "closed", "closed"])
    lives = read_lives(jobs, until=START + 300)
    assert (lengths(lives), lives.in_service.names) == (([200], [100, 100, 300]), ["B", "C"])
    lives = read_lives(jobs, until=START + 300, serial_numbers=True)
    assert (lengths(lives), lives.in_service.names) == (([200], [100, 300]), ["C"])


def test_several_columns_name_an_asset():
    jobs = log("P 0 install, P 0 install, P 100 failure, P 300 failure", Site=["N", "S", "N", "S"])
    lives = read_lives(jobs, unit=["site", "asset"])
    assert lengths(lives) == ([100, 300], [200]) and lives.in_service.names == ["N / P", "S / P"]
    assert read_lives(jobs, unit=["site", "asset"], type="site").types == ["N", "S"]
    assert "--unit Site Asset" in read_lives(jobs).notes[0]
    assert lengths(read_lives(jobs, type="site")) == lengths(lives)


def test_a_type_is_taken_from_the_assets_other_rows_and_may_be_the_job():
    jobs = log("A 0 install, A 9 failure, B 0 install", type=["Fan", "", "fan "])
    assert read_lives(jobs).types == ["Fan"]
    jobs["type"] = jobs.pop("Job")
    assert read_lives(jobs).types == ["all"]


def test_unknown_words_are_refused_with_the_list():
    jobs = log(
        "A 0 install, A 10 PM, A 20 pm, A 30 Z7, A 25 censored, A 40 pm", status=["active"] * 6
    )
    with pytest.raises(InputError, match=r"row 2.*'PM' \(3\), 'Z7' \(1\), 'censored' \(1\)"):
        read_lives(jobs)
    lives = read_lives(jobs, failed_as="z7", ignored=["pm", "censored"])
    assert lengths(lives) == ([30], [10])
    with pytest.raises(InputError, match="two meanings"):
        read_lives(jobs, failed_as="z7", ignored="Z7")


def test_a_log_may_count_hours():
    jobs = table("hours,unit,job | 0,A,new | 900,A,failure | 100,B,new")
    lives = read_lives(jobs, until=1000)
    assert lengths(lives) == ([900], [100, 900])
    assert assets(lives)["age [h]"].tolist() == [100, 900]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,event | 5,1 | 7,0 | 9,1.0", {}),
        ("Time,Status | 5,FAILED | 7,Suspended | 9,f", {}),
        ("time,censored | 5,no | 7,yes | 9,no", {}),
        ("time,status | 5,2 | 7,1 | 9,2", {"failed_as": 2, "censored_as": 1}),
        ("t,state | 5,x1 | 7,0 | 8,? | 9,x1", {"time": "t", "failed_as": "X1", "ignored": "?"}),
        ("from,to | 5,5 | 7, | 9,9", {}),
        ("from,to | 5,5 | 7,Inf | 9,9", {}),
        ("installed,end,reason | 2020-1-1,2020-1-6,F | 2020-1-3,, | 2020-1-1,2020-1-10,F", {}),
    ],
)
def test_spellings_of_the_same_lifetimes(text, options):
    lives = read_lives(table(text), **options)
    assert lengths(lives) == ([5, 9], [7]) and len(lives.in_service.names) == 1


def test_a_register_of_dates_is_cut_at_until():
    rows = "id,installed,failure date | A,2020-1-1,2020-1-6 | B,2020-1-1,2020-3-1 | C,2021-1-1,"
    lives = read_lives(table(rows), until="2020-01-11")
    assert lengths(lives) == ([5], [10]) and lives.in_service.names == ["B"]


def test_counts_and_names_of_units_in_service():
    rows = "component,time,event,count | A,5,F,3 | A,7,running,1 | B,8,running,2 | C,9,S,1"
    lives = read_lives(table(rows))
    assert (lives.spans.failures, lives.spans.censored) == (3, 4)
    assert assets(lives)["age"].to_dict() == {"A": 7, "B #1": 8, "B #2": 8}


def test_zero_durations_are_kept():
    lives = read_lives(table("time,event,entry | 0,1,0 | 0,0,0 | 4,0,4 | 2,1,0"))
    assert lives.spans.failed_by.tolist() == [2, np.inf, np.inf, 2] and "age 0" in lives.notes[0]
    assert assets(lives)["age"].tolist() == [0, 4]


def test_units_of_time_reach_the_assets():
    rows = table("age [years],event,entry (months) | 5,1,6 | 7,0,0")
    lives = read_lives(rows)
    assert lives.spans.entry.tolist() == [0.5, 0]
    assert list(assets(lives)) == [
        "type",
        "age [yr]",
        "weibull_shape",
        "weibull_scale [yr]",
        "life_doubt",
    ]
    assert "age [h]" in assets(read_lives(table("time,unit,event | 5,hrs,1 | 7,hours,0")))
    bare = table("time,event | 5,1 | 7,0")
    assert "age [yr]" in assets(read_lives(bare, time_unit="Yrs"))
    assert "--time-unit" in read_lives(bare).notes[0]
    assert "as days" in assets(read_lives(bare))["notes"].iloc[0]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("time,event | 5,1 | -7,0", {}, "row 2.*negative"),
        ("time,event | 5,1 | ,0", {}, "row 2.*no value"),
        ("time,event | 5,1 | 6,", {}, "unknown words"),
        ("time,status | 5,2 | 7,1", {"failed_as": 2}, "unknown words.*'1'"),
        ("time,event,entry | 5,1,6", {}, "after the end"),
        ("time,event,count | 5,1,1.5", {}, "whole number"),
        ("from,to | 5,4", {}, "is after 'to'"),
        ("from,to,event | 1,4,0", {}, "did not fail"),
        ("time,evnt | 5,1", {}, "Did you mean 'evnt'"),
        ("time,event | 5,1", {"until": "2020-01-01"}, "do not apply"),
        ("time,event | 5,1", {"time_unit": "moons"}, "no unit"),
        ("date,job | 2020-01-01,failure", {}, "--unit"),
        ("date,asset,job | 2020-01-01,A,failure | 2020-02-01,,failure", {}, "row 2.*Name the"),
        ("date,asset,job | 2020-01-01,A,new | ,A,failure", {}, "row 2.*no date"),
        ("date,asset,job | 2020-01-01,A,repair | 2020-02-01,A,repair", {}, "known start"),
        ("date,asset,job | 2020-01-01,A,new", {"until": "soon"}, "--until"),
        ("date,asset,job | 2020-01-01,A,new", {"until": "2019-01-01"}, "no job"),
    ],
)
def test_refusals(text, options, cause):
    with pytest.raises(InputError, match=cause):
        read_lives(table(text), **options)
