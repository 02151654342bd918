"""Synthetic records as maintenance systems and textbooks keep them, and the remedies offered.

Each is set against the plain form of the same lives, or against the law that made it.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mendgym import InputError
from mendgym.life import fit_life, read_lives
from tests.life.logs import START, simulate
from tests.life.test_reading import assets, lengths, log, table

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")
END = START + 2000


def law(lives, name="all"):
    life = fit_life(lives).types[name]
    return life.shape, life.scale


def told(source, **options):
    """The refusal, or else the notes."""
    try:
        return " ".join(read_lives(source, **options).notes)
    except InputError as error:
        return str(error)


def renewals(rng, shape, scale, end, planned=np.inf):
    """The ages of a machine at which its part was renewed, and whether it had failed."""
    lives = np.ceil(scale * rng.weibull(shape, 30 + int(3 * end / min(scale, planned))))
    ages = np.cumsum(np.minimum(lives, planned))
    return ages[ages < end].astype(int), (lives < planned)[ages < end]


@pytest.fixture(scope="module")
def orders():
    """A whole log of 25 pumps, with their install dates in a column."""
    rows = pd.DataFrame(simulate(np.random.default_rng(0), 25, 3, 400, days=2000, planned=450))
    rows["date"] += pd.to_timedelta(rows["asset"].str[2:].astype(int), "D")
    new = rows["job"] == "installed"
    installed = rows["asset"].map(rows[new].set_index("asset")["date"])
    return rows.assign(installed=installed)[~new].astype(str).reset_index(drop=True)


@pytest.fixture(scope="module")
def stopped():
    life = np.ceil(100 * np.random.default_rng(1).weibull(2, 50))
    return np.minimum(life, 110), life <= 110


# The state of an order


@pytest.mark.parametrize(
    ("column", "done", "undone"),
    [
        ("Status", "Closed", ["Open", "In Progress", "not completed", "On hold", "Cancelled"]),
        ("System status", "REL CNF PRC TECO", ["CRTD MANC", "REL PCNF", "TECO NCMP", "DLFL REL"]),
        ("STATUS", "COMP", ["WAPPR", "APPR", "INPRG", "WMATL", "CAN"]),
        ("Zustand", "erledigt", ["offen", "nicht erledigt", "storniert"]),
        ("Statut", "Clôturé", ["Planifié", "En cours", "Annulé"]),
        ("Estado", "Cerrada", ["Abierta", "Pendiente", "Cancelada"]),
        ("Done", "yes", ["no"]),
        ("Cancelled", "N", ["Y"]),
    ],
)
def test_orders_that_were_not_done_change_nothing(orders, column, done, undone):
    more = orders[: len(undone)].assign(job="replacement", date="2006-01-01", **{column: undone})
    more.loc[0, "date"] = "2004-02-02"
    rows = pd.concat([orders.assign(**{column: done}), more])
    assert lengths(read_lives(rows)) == lengths(read_lives(orders))


def test_a_breakdown_with_an_open_order_is_down():
    jobs = "A 0 install, A 300 failure, A 700 failure, B 0 install, B 750 failure"
    lives = read_lives(log(jobs, status=["closed", "closed", "open", "closed", "closed"]))
    assert lengths(lives)[0] == [300, 400, 750]
    assert assets(lives)["failed"].to_dict() == {"A": "yes", "B": "no"}


@pytest.mark.parametrize(
    ("states", "done"), [(["closed", "Z4", "Z1"], "z4"), (["Z4", "Z4", "Z1"], "z4")]
)
def test_unknown_states_need_done_as(states, done):
    jobs = log("A 0 install, A 300 failure, A 500 replace", status=states)
    assert "--done-as" in told(jobs)
    assert lengths(read_lives(jobs, done_as=done, until=START + 600)) == ([300], [300])


def test_planned_is_not_always_a_state(orders):
    rows = orders.assign(category=np.where(orders["job"] == "failure", "Unplanned", "Planned"))
    assert lengths(read_lives(rows)) == lengths(read_lives(orders))


# Which way a column of yes and no points


@pytest.mark.parametrize(
    ("column", "failed", "works"),
    [
        ("Is Censored?", "FALSE", "TRUE"),
        ("uncensored", "1", "0"),
        ("Suspension", "", "x"),
        ("not_failed", "0", "1"),
        ("in service", "N", "Y"),
        ("failed in service", "T", "F"),
        ("Ausgefallen", "ja", "nein"),
        ("Alive", "0", "1"),
        ("F or S", "F", "S"),
        ("cens", "1", "0"),
        ("cens", "0", "1"),
    ],
)
def test_censoring_of_either_sense(stopped, column, failed, works):
    time, event = stopped
    rows = {"time_to_failure": time, column: np.where(event, failed, works)}
    expected = sorted(time[event]), sorted(time[~event])
    assert lengths(read_lives(rows)) == lengths(read_lives(rows, event=column)) == expected


@pytest.mark.parametrize("column", ["censor", "Censoring indicator"])
def test_a_sense_that_nothing_shows_is_asked_for(column):
    rows = {"time": [5, 7, 9], column: [1, 0, 1]}
    assert "--failed-as 1 or --censored-as 1" in told(rows)
    assert lengths(read_lives(rows, failed_as=1)) == ([5, 9], [7])
    assert lengths(read_lives(rows, censored_as=1)) == ([7], [5, 9])


def test_a_status_of_one_for_all_the_oldest_is_not_taken_for_failure(stopped):
    rows = {"time": stopped[0], "status": 1 - stopped[1]}
    assert "--censored-as 1" in told(rows)
    assert read_lives(rows, censored_as=1).spans.failures == stopped[1].sum()


# The asset's column


@pytest.mark.parametrize("name", ["Asset Code", "Equipment Nr.", "Pump", "KKS"])
@pytest.mark.parametrize("other", ["ID", "Unit", "Name"])
def test_the_asset_is_told_from_other_columns(orders, name, other):
    cells = np.resize(["EA", "SET"], len(orders)) if other == "Unit" else orders.index + 1000
    rows = orders.rename(columns={"asset": name}).assign(**{other: cells})
    assert lengths(read_lives(rows)) == lengths(read_lives(orders))


@pytest.mark.parametrize("dropped", [[], ["installed"]])
def test_an_asset_that_cannot_be_told_is_asked_for(orders, dropped):
    plain = orders.drop(columns=dropped)
    rows = plain.rename(columns={"asset": "KKS"}).assign(ID=orders.index, Ort=orders["asset"] + "a")
    assert "--unit" in told(rows)
    assert lengths(read_lives(rows, unit="KKS")) == lengths(read_lives(plain))


@pytest.mark.parametrize("other", ["Unit", "Name", "Item"])
def test_a_station_or_a_fitter_is_not_the_asset(orders, other):
    rows = orders.drop(columns="installed").rename(columns={"asset": "Pump"})
    rows[other] = rows["Pump"].str[-1] > "4" if other == "Unit" else orders.index % 3
    assert "--unit" in told(rows.rename(columns={"Pump": "KKS"}))


def test_models_follow_each_other_and_parts_do_not():
    jobs = "A 0 install, A 100 failure, A 300 failure, B 0 install, B 250 replace, B 400 inspect"
    lives = read_lives(log(jobs, type=["old", "new", "new", "old", "new", "new"]))
    assert assets(lives)["type"].to_dict() == {"A": "new", "B": "new"}
    assert [own.time.tolist() for own in lives.groups().values()] == [[200, 100, 150], [100, 250]]
    jobs = log("A 0 install, A 9 install, A 100 failure, A 300 failure", model=list("pmpm"))
    assert "--unit Asset model --type model" in told(jobs)
    assert lengths(read_lives(jobs, unit=["Asset", "model"], type="model"))[0] == [100, 291]


def test_the_flags_for_install_dates_and_registers_give_the_plain_lives(orders):
    rows = orders.rename(columns={"installed": "since when"})
    assert "--installed" in told(rows)
    assert lengths(read_lives(rows, installed="since when")) == lengths(read_lives(orders))
    rows = table("installed,date,job | 2020-1-1,2020-1-6,failure | 2020-1-1,2020-1-8,replaced")
    assert "--unit" in told(rows) and "--form lifetimes" in told(rows)
    assert lengths(read_lives(rows, form="lifetimes")) == ([5], [7])


def test_a_year_of_installation_stands_for_its_middle():
    rows = table(
        "asset,install_year,failure_date | A,2000,2010-07-02 | B,2010,2010-03-02 | C,2008,"
    )
    failed, running = lengths(read_lives(rows, until="2011-07-02"))
    assert [*failed, *running] == pytest.approx([30, 3652, 1095], abs=1.5)
    rows = table("asset,year_built,failure_year | A,2000,2010 | B,2001,2005 | C,2008,")
    lives = read_lives(rows, until=2020)
    assert (lengths(lives), lives.time_unit) == (([4, 10], [12]), "years")


def test_a_list_of_breakdowns(orders):
    failures = orders[orders["job"] == "failure"]
    rows, expected = failures[["date", "asset"]], read_lives(failures.drop(columns="installed"))
    assert lengths(read_lives(rows)) == lengths(expected)
    rows = rows.assign(remark="leak")
    assert "--all-failed" in told(rows)
    assert lengths(read_lives(rows, all_failed="replaced")) == lengths(expected)
    mended = read_lives(failures.drop(columns="job"), all_failed="repaired")
    assert mended.spans.repairs.sum() and mended.spans.failures == len(failures)


# Clocks


@pytest.fixture(scope="module")
def engines():
    """Each engine's ages at its failures and now, and the lives between them."""
    rng, rows, lives = np.random.default_rng(2), [], []
    for n in range(30):
        ages = [*renewals(rng, 1.5, 300, 400 + 50 * n)[0], 400 + 50 * n]
        events = [1] * (len(ages) - 1) + [0]
        rows += zip([f"E{n}"] * len(ages), ages, events, strict=True)
        lives += np.diff([0, *ages]).tolist()
    rows = pd.DataFrame(rows, columns=["id", "time", "status"])
    return rows, rows.assign(time=lives)


@pytest.mark.parametrize("clock", ["time", "Odometer", "miles", "day"])
@pytest.mark.parametrize("order", ["by asset", "by time", "none"])
def test_running_ages_and_separate_lives_are_told_apart(engines, clock, order):
    for rows in engines[: 1 if clock == "day" else 2]:
        rows = rows.sample(frac=1, random_state=0) if order == "none" else rows
        rows = rows.sort_values("time") if order == "by time" else rows
        lives = read_lives(rows.rename(columns={"time": clock}))
        assert lengths(lives) == lengths(read_lives(engines[1], form="lifetimes"))


def test_too_few_rows_to_tell_running_ages_need_the_form():
    rows = table("id,time,status | A,5,1 | A,7,0 | B,4,0")
    assert "--form log" in told(rows) and "--form lifetimes" in told(rows)
    assert lengths(read_lives(rows, form="log")) == ([5], [2, 4])
    assert lengths(read_lives(rows, form="lifetimes")) == ([5], [4, 7])


def test_rows_of_start_and_stop(engines):
    ages, lives = engines
    rows = ages.rename(columns={"time": "tstop"}).assign(tstart=ages["time"] - lives["time"])
    assert lengths(read_lives(rows)) == lengths(read_lives(lives))
    rows = table("start,end,event | 2,5,1 | 1,7,0")
    assert "--entry start" in told(rows) and "--installed start" in told(rows)
    assert lengths(read_lives(rows, entry="start")) == ([5], [7])
    assert lengths(read_lives(rows, installed="start")) == ([3], [6])


def test_no_asset_is_run_up_to_the_meter_of_another():
    jobs = "bus,km,job | A,0,new | A,90,failure | B,0,new | B,400,failure | B,900,failure"
    assert lengths(read_lives(table(jobs))) == ([90, 400, 500], [])
    for rows in (jobs, jobs.replace("km", "time")):
        assert "'in service'" in told(table(rows)) and "--until" in told(table(rows))
        now = table(rows + " | A,100,in service | B,950,in service")
        assert lengths(read_lives(now))[1] == [10, 50]
        assert lengths(read_lives(table(rows), until=1000))[1] == [100, 910]


def test_meters_that_were_far_from_zero_when_the_log_began(engines):
    rows = engines[0].assign(time=engines[0]["time"] + 5000).rename(columns={"time": "km"})
    assert law(read_lives(rows)) == pytest.approx((1.5, 300), rel=0.15)


def test_an_asset_that_falls_silent_has_left():
    rows = pd.DataFrame(simulate(np.random.default_rng(3), 8, 2, 60, days=2000))
    assert len(read_lives(rows).in_service.names) == 8
    rows = rows[(rows["asset"] > "P-4") | (rows["date"] < str(START + 400))]
    lives = read_lives(rows)
    assert lives.in_service.names == ["P-5", "P-6", "P-7"] and "'in service'" in lives.notes[0]
    assert law(lives) == pytest.approx((2, 60), rel=0.1)
    rows.loc[-1] = [pd.Timestamp(END), "P-0", "in service"]
    assert assets(read_lives(rows))["age"]["P-0"] > 1600


@pytest.mark.parametrize("shape", [0.5, 1, 3])
def test_long_lives_are_not_taken_for_silence(shape):
    rows = simulate(np.random.default_rng(4), 200, shape, 200, days=2000)
    assert len(read_lives(rows).in_service.names) == 200


def test_a_removal_long_after_a_failure_ends_the_next_life():
    jobs = "A 0 install, A 300 failure, A 500 scrapped, B 0 install, B 200 failure, B 450 failure"
    assert lengths(read_lives(log(jobs))) == ([200, 250, 300], [50, 200])
    assert lengths(read_lives(log(jobs), remedy_within=220)) == ([200, 250, 300], [])


# What ended a life


def test_each_cause_is_censored_by_the_others():
    rng = np.random.default_rng(5)
    ends = {"seal": 100 * rng.weibull(3, 90), "shaft": 120 * rng.weibull(1.5, 90), "": [90] * 90}
    ends = pd.DataFrame(ends)
    rows = pd.DataFrame({"time": ends.min(axis=1), "mode": ends.idxmin(axis=1)})
    rows["event"] = (rows["mode"] != "").astype(int)
    fit = fit_life(read_lives(rows, cause="mode"))
    assert list(fit.types) == ["all", "seal", "shaft"]
    assert set(fit.assets()["weibull_scale"]) == {fit.types["all"].scale}
    for cause in ("seal", "shaft"):
        data = stats.CensoredData.right_censored(rows["time"], rows["mode"] != cause)
        expected = stats.weibull_min.fit(data, floc=0)[::2]
        assert law(fit.lives, cause) == pytest.approx(expected, rel=1e-3)
        assert law(read_lives(rows, type="mode"), cause) == law(fit.lives, cause)
    alone = rows.drop(columns="event").replace("", "censored")
    lives = read_lives(alone, event="mode", cause="mode", failed_as=["seal", "shaft"])
    assert law(lives, "seal") == law(fit.lives, "seal")


def test_the_remedies_for_a_bad_fit_give_each_law():
    rng = np.random.default_rng(6)
    early, late = 400 * rng.weibull(0.6, 400), 100 * rng.weibull(6, 400)
    causes = {"time": np.minimum(early, late), "why": np.where(early < late, "early", "late")}
    kinds = {"time": [*early, *late], "why": ["early"] * 400 + ["late"] * 400}
    for rows, flag in ((causes, "cause"), (kinds, "type")):
        assert f"--{flag}" in fit_life(read_lives({"time": rows["time"]})).types["all"].notes[0]
        assert law(read_lives(rows, **{flag: "why"}), "late") == pytest.approx((6, 100), rel=0.1)


def test_causes_and_found_failures_in_a_log():
    jobs = "A 0 install, A 100 failure, A 250 inspect, A 300 Riss, A 450 failure, A 500 replace"
    jobs = log(jobs, Cause=["", "seal", "", "shaft", "seal", ""])
    groups = read_lives(jobs, cause="cause", found_as="riss", remedy_within=0).groups()
    assert groups["shaft"].time[:4].tolist() == [100, 150, 150, 50]
    assert groups["shaft"].failed_by[:4].tolist() == [np.inf, 200, np.inf, np.inf]
    assert groups["seal"].failed_by[:4].tolist() == [100, np.inf, 150, np.inf]


@pytest.mark.parametrize(
    ("found", "sound", "options"),
    [
        ("Left", "Right", {}),
        ("left", "right", {"failed_as": "left"}),
        ("left-censored", "ok", {}),
        ("cracked", "ok", {"found_as": "cracked"}),
    ],
)
def test_failures_found_at_the_only_inspection(found, sound, options):
    ages, cracked = [10, 20, 30, 40], np.array([2, 7, 13, 17])
    rows = {"age": ages * 2, "event": [found] * 4 + [sound] * 4, "n": [*cracked, *(20 - cracked)]}
    data = stats.CensoredData(left=np.repeat(ages, cracked), right=np.repeat(ages, 20 - cracked))
    expected = stats.weibull_min.fit(data, 1, floc=0, scale=20)[::2]
    assert law(read_lives(rows, **options)) == pytest.approx(expected, rel=1e-3)


def test_marks_and_inspections_that_could_mislead_are_told():
    assert "--event" in told({"ttf": [5, 7, 9], "flag": [1, 0, 1]})
    assert "'from' and 'to'" in told({"time": [5, 7], "event": ["interval", "right"]})
    rows = {"age": [10, 20, 30] * 2, "cracked": [1, 1, 1, 0, 0, 0], "n": [2, 5, 9, 9, 4, 1]}
    assert "--found-as" in told(rows)
    spans = read_lives(rows, found_as=1).spans
    assert spans.time.tolist() == [0, 0, 0, 10, 20, 30] and spans.failures == 16


# Logs that are younger than their machines


def old_machines(seed, machines, shape, scale, oldest, planned=np.inf):
    """A log of 2,000 days, with a row for each machine's install date, and its parts' ages."""
    rng, rows, ages = np.random.default_rng(seed), [], {}
    for n, age in enumerate(rng.integers(1, oldest, machines)):
        days, failed = renewals(rng, shape, scale, age + 2000, planned)
        jobs = zip(START + days - age, np.where(failed, "failure", "replacement"), strict=True)
        rows += [(str(day), n, job, str(START - age)) for day, job in jobs if day >= START]
        rows.append(("", n, "", str(START - age)))
        ages[str(n)] = age + 2000 - max([0, *days])
    return pd.DataFrame(rows, columns=["date", "asset", "job", "installed"]), pd.Series(ages)


@pytest.mark.parametrize("since", [START, None])
@pytest.mark.parametrize(
    ("machines", "scale", "oldest", "planned"),
    [(80, 600, 9000, 500), (150, 1800, 9000, np.inf), (1200, 8000, 16000, np.inf)],
)
def test_parts_were_renewed_before_the_log(machines, scale, oldest, planned, since):
    rows, ages = old_machines(6, machines, 3, scale, oldest, planned)
    lives = read_lives(rows, since=since, until=END)
    assert law(lives) == pytest.approx((3, scale), rel=0.12)
    assert assets(lives)["age"].mean() == pytest.approx(ages.mean(), rel=0.05)
    assert law(read_lives(rows, since=since, until=END, original_parts=True))[0] < 2.2


def test_parts_that_are_the_original_ones_still_enter_late():
    rows = simulate(np.random.default_rng(7), 1200, 3, 8000, days=2000, oldest=12000)
    lives = read_lives(rows, since=START)
    assert law(lives) == law(read_lives(rows, since=START, original_parts=True))
    assert law(lives) == pytest.approx((3, 8000), rel=0.1)
    assert read_lives(rows, since=START, original_parts=False).spans.inherited.any()


def test_a_stray_old_row_does_not_begin_the_log():
    rows, _ = old_machines(6, 150, 3, 1800, 9000)
    rows.loc[len(rows)] = [str(START - 3000), 999, "failure", str(START - 5000)]
    assert "from 2000-01-" in read_lives(rows, until=END).reading[0]


def test_a_log_of_only_the_assets_that_had_a_job_is_told():
    rows, _ = old_machines(8, 300, 3, 8000, 4000)
    assert "Add a row for each" in told(rows[rows["job"] != ""], since=START)
    assert "Add a row for each" not in told(rows, since=START)


@pytest.mark.parametrize("job", ["replacement", "failure"])
def test_a_log_that_opens_with_each_last_job(job):
    rng, rows = np.random.default_rng(9), []
    for n in range(200):
        days = renewals(rng, 2, 400, 2000)[0]
        rows.append((START + days[days < 1700].max(), n, job))
        rows += [(START + day, n, "failure") for day in days[days >= 1700]]
    lives = read_lives(pd.DataFrame(rows, columns=["date", "asset", "job"]))
    assert law(lives) == pytest.approx((2, 400), rel=0.15) and "--since" in " ".join(lives.notes)


@pytest.mark.parametrize("failures", [3, 6])
def test_a_few_close_failures_make_no_sure_law(failures):
    rows = {"time [d]": np.linspace(2000, 2800, failures)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        life = fit_life(read_lives(rows)).types["all"]
    assert "few" in str(caught[-1].message) and (failures > 4 or life.shape < 5)


@pytest.mark.parametrize("flag", [{"until": "9999-12-31"}, {"since": "0001-01-01"}])
def test_a_date_at_an_end_of_the_calendar_is_refused(flag):
    log = {"date": ["2020-01-05", "2021-03-01"], "asset": ["A", "A"], "job": ["failure"] * 2}
    with pytest.raises(InputError, match="must be in the years 1800 to 2500"):
        read_lives(log, **flag)
