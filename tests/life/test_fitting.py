"""The fit against SciPy, a plainly written likelihood, and lives whose law is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from mendgym import InputError, MendgymWarning
from mendgym.life import fit_life, read_lives
from mendgym.life.checks import kaplan_meier
from mendgym.life.records import Spans
from tests.life.logs import START, simulate

pytestmark = pytest.mark.filterwarnings("ignore::mendgym.MendgymWarning")


def fit(columns, **prior):
    return fit_life(read_lives(columns, time_unit="days"), **prior).types


def stopped(rng, size, shape, scale, stop):
    life = scale * rng.weibull(shape, size)
    return {"time": np.minimum(life, stop), "event": (life <= stop).astype(int)}


def inspected(rng, size):
    """Late entry, with failures that are seen, found between inspections, or still to come."""
    entry, life = rng.uniform(0, 60, size), 100 * rng.weibull(2.5, size)
    entry, life = entry[life > entry], life[life > entry]
    seen, alive = rng.random(len(life)) < 0.3, life > 120
    low = np.where(alive, 120, np.where(seen, life, life // 20 * 20))
    high = np.where(alive, np.inf, np.where(seen, life, low + 20))
    return {"from": low, "to": high, "entry": entry, "count": rng.integers(1, 3, len(life))}


def log_likelihood(rows, shape, scale):
    law, low, high = stats.weibull_min(shape, scale=scale), rows["from"], rows["to"]
    between = law.sf(np.maximum(low, rows["entry"])) - law.sf(high)
    chance = np.where(low == high, law.pdf(low), between)
    return rows["count"] @ np.log(chance / law.sf(rows["entry"]))


@pytest.mark.parametrize(("shape", "scale"), [(0.4, 1e-3), (1, 5), (3, 1e7), (25, 80)])
def test_censored_lives_agree_with_scipy(shape, scale):
    rows = stopped(np.random.default_rng(0), 60, shape, scale, scale)
    data = stats.CensoredData.right_censored(rows["time"] / scale, rows["event"] == 0)
    expected, _, relative = stats.weibull_min.fit(data, shape, floc=0, scale=1)
    life = fit(rows)["all"]
    assert (life.shape, life.scale) == pytest.approx((expected, relative * scale), rel=1e-3)


def test_late_entry_intervals_and_counts_maximise_the_likelihood():
    rows = inspected(np.random.default_rng(1), 40)
    life = fit(rows)["all"]
    best = optimize.minimize(lambda x: -log_likelihood(rows, *x), [2, 90], method="Nelder-Mead")
    assert (life.shape, life.scale) == pytest.approx(best.x, rel=1e-4)
    for shape in life.shape_interval:
        profile = optimize.minimize_scalar(
            lambda scale, shape=shape: -log_likelihood(rows, shape, scale), bounds=(50, 200)
        )
        assert 2 * (profile.fun - best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.03)


def test_the_transformers(public_data):
    file = public_data / "transformers" / "power_transformer.csv"
    if not file.exists():
        pytest.skip("the transformers are absent")
    life = fit_life(read_lives(file)).types["all"]
    assert (round(life.shape, 3), round(life.scale, 2)) == (3.466, 81.44)
    assert (life.failures, life.censored, life.notes) == (318, 1332, [])


def test_intervals_cover_on_logs_with_planned_replacements_and_late_entry():
    rng, hits = np.random.default_rng(2), []
    for _ in range(40):
        log = simulate(rng, 150, 2.5, 1500, days=2000, planned=1400, oldest=1400)
        life = fit_life(read_lives(log, until=START + 2000)).types["all"]
        intervals = np.array([life.shape_interval, life.scale_interval]).T
        hits.append((intervals[0] < (2.5, 1500)) & (intervals[1] > (2.5, 1500)))
    assert (np.sum(hits, axis=0) >= 35).all()


@pytest.mark.parametrize("recovery", [0, 0.4, 1])
def test_what_a_repair_takes_off_the_age_is_recovered(recovery):
    rng = np.random.default_rng(3)
    log = simulate(rng, 500, 3, 600, days=3000, repair_every=300, recovery=recovery)
    life = fit_life(read_lives(log)).types["all"]
    assert life.recovery == pytest.approx(recovery, abs=0.06)
    assert life.recovery_interval[0] <= recovery <= life.recovery_interval[1]
    assert (life.shape, life.scale) == pytest.approx((3, 600), rel=0.08)


@given(st.lists(st.tuples(st.floats(0, 100), st.integers(0, 9)), max_size=40), st.floats(0, 1))
def test_ages_after_repairs_follow_the_rule_step_by_step(rows, recovery):
    repairs, expected = [], []
    for index, (_, dice) in enumerate(rows):
        new = index == 0 or dice == 0
        repairs.append(0 if new else repairs[-1] + 1)
        expected.append(0 if new else (expected[-1] + rows[index - 1][0]) * (1 - recovery))
    time = np.array([length for length, _ in rows])
    spans = Spans(0 * time, time, time, 0 * time + 1, np.array(repairs, int))
    assert spans.start_ages(recovery) == pytest.approx(expected)


def test_a_type_with_few_failures_borrows_and_says_so():
    rng = np.random.default_rng(4)
    many = stopped(rng, 200, 4, 100, 110)
    rows = {
        "time": [*many["time"], 900, 1000, 1000, 1000, *[300] * 30, 0],
        "event": [*many["event"], 1, 0, 0, 0, *[0] * 31],
        "type": ["many"] * 200 + ["one"] * 4 + ["none"] * 30 + ["unused"],
    }
    with pytest.warns(MendgymWarning, match="'none': It has no failures.* other types"):
        types = fit(rows)
    assert types["many"].prior is None
    assert types["many"].shape == pytest.approx(fit(many)["all"].shape)
    assert types["one"].shape == pytest.approx(types["many"].shape, rel=0.3)
    assert 900 < types["one"].scale < 1600
    assert types["none"].survival(300) > 0.9  # its own 30 survivors outweigh the others' scale
    assert types["none"].shape == pytest.approx(types["many"].shape, rel=0.1)
    assert types["unused"].scale == pytest.approx(types["many"].scale)
    assert np.ptp(types["one"].shape_interval) > 3 * np.ptp(types["many"].shape_interval)


def test_without_any_failure_the_prior_is_stated():
    rows = {"time": [10, 20, 30], "event": [0, 0, 0]}
    assert "assumed" in fit(rows)["all"].prior
    life = fit(rows, prior_shape=3, prior_scale=500)["all"]
    assert (life.shape, life.scale) == pytest.approx((3, 500), rel=0.01)
    assert "as stated" in life.prior
    with pytest.raises(InputError, match="--prior-scale"):
        fit(rows, prior_scale=-1)
    with pytest.raises(InputError, match="no unit was watched"):
        fit({"time": [0, 0], "event": [0, 0]})


@pytest.mark.parametrize(
    "rows",
    [
        {"time": [50] * 8, "event": [1] * 8},
        {"from": [40] * 8, "to": [60] * 8},
        {"from": [0] * 8, "to": [60] * 8},
        {"time": [50] * 8, "event": [1] * 8, "entry": [50] * 7 + [0]},
    ],
)
def test_failures_that_settle_no_weibull_lean_on_the_prior(rows):
    life = fit(rows)["all"]
    assert "do not settle" in life.prior and 5 < life.scale < 100


@pytest.mark.parametrize(("shape", "words"), [(0.6, "below 1: new"), (1.05, "near or below 1")])
def test_a_shape_near_or_below_one_is_told(shape, words):
    life = fit(stopped(np.random.default_rng(5), 400, shape, 100, 150))["all"]
    assert not life.wears_out and not life.fits_badly
    assert words in life.notes[0] and "buys nothing" in life.notes[0]


def test_a_bad_fit_is_told_and_a_good_one_is_not():
    rng = np.random.default_rng(6)
    bathtub = np.minimum(400 * rng.weibull(0.6, 300), 100 * rng.weibull(6, 300))
    assert "fits badly" in fit({"time": bathtub})["all"].notes[0]
    low = bathtub // 10 * 10
    assert fit({"from": low, "to": low + 10})["all"].fits_badly
    assert not fit(inspected(rng, 2000))["all"].fits_badly
    assert not fit({"time": np.round(20 * rng.weibull(3, 20_000))})["all"].fits_badly


def test_kaplan_meier_agrees_with_scipy():
    rows = stopped(np.random.default_rng(7), 50, 2, 100, np.linspace(20, 140, 50).round())
    rows["time"] = np.ceil(rows["time"])
    curve = kaplan_meier(read_lives(rows).spans)
    expected = stats.ecdf(stats.CensoredData.right_censored(rows["time"], rows["event"] == 0)).sf
    assert curve.chance == pytest.approx(expected.evaluate(curve.age), abs=1e-5)
    band = expected.confidence_interval(method="log-log")
    assert curve.low[:-1] == pytest.approx(band.low.evaluate(curve.age[:-1]))


def test_the_curve_finds_the_truth_under_late_entry_and_inspections():
    curve = kaplan_meier(read_lives(inspected(np.random.default_rng(8), 3000)).spans)
    law = stats.weibull_min(2.5, scale=100)
    assert curve.chance == pytest.approx(law.sf(curve.age) / law.sf(curve.start), abs=0.04)


def test_a_lone_young_failure_does_not_take_the_curve_to_zero():
    rows = {"time": [2, *range(30, 60)], "event": [1] * 31, "entry": [0] + [20] * 30}
    curve = kaplan_meier(read_lives(rows).spans)
    assert (curve.start, curve.chance[14]) == pytest.approx((20, 0.5))
