"""The chain against enumeration of every path, and EM against known parameters."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import weibull_min

from mendgym.data import Histories, History
from mendgym.prognostics import fit
from mendgym.prognostics.semimarkov import recursions
from mendgym.prognostics.semimarkov.chain import Chain
from mendgym.prognostics.semimarkov.durations import TAIL, Durations
from mendgym.prognostics.semimarkov.hsmm import broad_gaussian
from mendgym.prognostics.semimarkov.learning import Series, em_step, first_guess, learn

CELLS = np.array([0, 1, 1, 2, 4, 5, 6])  # one cell has two rows, and one has none
LONGEST = 32


def small_chain(kind):
    shape, scale = np.array([1.5, 2.0, 3.0]), np.array([2.0, 3.0, 2.5])
    durations = Durations(
        shape, shape * np.log(scale), np.zeros(3), np.array([1.0, 3, 6]), np.full(3, 1.5), 1
    )
    if kind == "ageing":
        durations = replace(durations, ageing=np.array([0, 0.5, -0.8]), n_ages=9)
    if kind == "histogram":
        table = np.array([[0, 0.5, 0.2, 0.3], [0, 0.1, 0, 0.9], [0, 0.3, 0.3, 0.4]])
        durations = replace(durations, histogram=table)
    return Chain(np.array([0.7, 0.2, 0.1]), durations, 1.0, 40)


def every_path(chain):
    """Durations [paths, 3], with 0 for states before the first, and each path's log prior."""
    log_pmf = chain.durations.tables(LONGEST)[0]
    stays = np.indices((LONGEST,) * 3).reshape(3, -1).T
    stays = stays[(stays[:, 2] > 0) & ((stays[:, 1] > 0) | (stays[:, 0] == 0))]
    entry = np.minimum(stays.cumsum(axis=1) - stays, log_pmf.shape[1] - 1)
    prior = np.where(stays > 0, log_pmf[np.arange(3), entry, stays], 0).sum(axis=1)
    return stays, prior + np.log(chain.start)[(stays > 0).argmax(axis=1)]


def posterior(chain, loglik, failed=False):
    """The paths that fit these rows, their states at the rows, and their log joint density."""
    cells, (stays, prior) = CELLS[: len(loglik)], every_path(chain)
    life = stays.sum(axis=1)
    fits = life == cells[-1] + 1 if failed else life > cells[-1]
    states = (cells[:, None] >= stays[fits].cumsum(axis=1)[:, None]).sum(axis=2)
    return stays[fits], states, prior[fits] + loglik[np.arange(len(cells)), states].sum(axis=1)


@pytest.fixture(params=["weibull", "ageing", "histogram"])
def chain(request):
    return small_chain(request.param)


@pytest.fixture(params=[1, 60, 2000], ids=["mild", "sharp", "underflowing"])
def loglik(request):
    return -request.param * np.random.default_rng(request.param).random((len(CELLS), 3))


@pytest.mark.parametrize("failed", [True, False])
def test_likelihood_and_smoothing_match_enumeration(chain, loglik, failed):
    tables = chain.durations.tables(CELLS[-1] + 2)
    laid, evidence = recursions.by_exit(tables[0]), recursions.accumulate(loglik, CELLS)
    entered = recursions.forward(evidence, np.log(chain.start), tables[0], laid, False)
    counted = np.zeros((2, *tables[0].shape))
    total, occupied = recursions.smooth(evidence, entered, *tables, laid, failed, 1.0, counted)

    stays, states, joint = posterior(chain, loglik, failed)
    weights = np.exp(joint - logsumexp(joint))
    assert total == pytest.approx(logsumexp(joint), abs=1e-8)
    for state in range(3):
        np.testing.assert_allclose(occupied[state, CELLS], weights @ (states == state), atol=1e-8)
        ended = (stays[:, state] > 0) & (failed | (stays.cumsum(axis=1)[:, state] <= CELLS[-1]))
        expected = np.bincount(stays[ended, state], weights[ended], counted.shape[-1])
        np.testing.assert_allclose(counted[0, state].sum(axis=0), expected, atol=1e-8)


def test_forecast_and_filter_match_enumeration(chain, loglik):
    ahead, in_state = chain.filter(CELLS.astype(float), loglik)
    forecast = chain.forecast(CELLS.astype(float), loglik)
    for row, cell in enumerate(CELLS):
        stays, states, joint = posterior(chain, loglik[: row + 1])
        weights, left = np.exp(joint - logsumexp(joint)), stays.sum(axis=1) - 1 - cell
        np.testing.assert_allclose(ahead[row, :20], np.bincount(left, weights)[:20], atol=1e-8)
        np.testing.assert_allclose(in_state[row], np.bincount(states[:, -1], weights, 3), atol=1e-8)
        # A failure is spread over its cell, of which half is still to come in the present one.
        assert forecast.mean[row] == pytest.approx(weights @ np.maximum(left, 1 / 8), abs=1e-6)


def test_viterbi_finds_the_likeliest_path(chain, loglik):
    _, states, joint = posterior(chain, loglik, failed=True)
    path = chain.viterbi(CELLS.astype(float), loglik, failed=True)
    np.testing.assert_array_equal(path, states[joint.argmax()])


def test_the_papers_measure_shifts_the_duration_without_renormalising():
    chain = small_chain("weibull")
    loglik = np.where(np.eye(3)[[0, 0, 1, 1, 1]], 0.0, -50.0)  # three cells into state 1
    pmf = np.exp(chain.durations.tables(40)[0][:, 0])
    stay = np.r_[pmf[1, :4].sum(), pmf[1, 4:]]
    ahead = chain.filter(np.arange(5.0), loglik, best_path=True)[0][-1]
    np.testing.assert_allclose(ahead[:20], np.convolve(stay, pmf[2])[:20], atol=1e-9)


def test_durations_are_weibull_with_a_scale_that_follows_age():
    durations = small_chain("ageing").durations
    pmf = np.exp(durations.tables(30)[0])
    scale = 3.0 * ((7 + 1) / 3) ** (0.5 / 2.0)
    expected = np.diff(weibull_min.cdf(np.arange(30), 2.0, scale=scale))
    np.testing.assert_allclose(pmf[1, 7, 1:], expected, atol=TAIL)
    np.testing.assert_allclose(pmf.sum(axis=2), 1, atol=1e-6)


SCALES, LEVELS = np.array([20.0, 12.0, 8.0]), np.array([0.0, 0.5, 1.0])


def simulated(count, seed=0, censor_at=None):
    rng, units = np.random.default_rng(seed), []
    for index in range(count):
        states = np.repeat(np.arange(3), np.ceil(SCALES * rng.weibull(3.0, 3)).astype(int))
        unit = History(str(index), np.arange(len(states)), rng.normal(LEVELS[states], 0.1))
        units.append(unit.head(censor_at or len(unit)))
    return units


def start_of(units):
    series = Series.of(units, [unit.signals[:, 0] for unit in units], 1.0)
    return series, first_guess(series, broad_gaussian(3), 3, 1.0, age_dependent=False)


def test_em_allows_for_the_units_that_failed_before_their_records_began():
    entries = np.random.default_rng(1).choice([0, 38, 38, 38, 38], 800)
    pairs = zip(simulated(800), entries, strict=True)
    units = [History("u", u.time[a:], u.signals[a:]) for u, a in pairs if len(u) > a]
    found = learn(*start_of(units), True, 40, 1e-6)
    life = (np.exp(found.chain.durations.tables(200)[0][:, 0]) @ np.arange(200)).sum()
    true = (weibull_min.mean(3.0) * SCALES + 0.5).sum()
    assert np.mean([unit.time[-1] + 1 for unit in units]) > true + 4
    assert life == pytest.approx(true, abs=1.2)


@pytest.mark.parametrize("censor_at", [None, 36])
@pytest.mark.parametrize("weibull", [True, False])
def test_em_recovers_known_parameters(weibull, censor_at):
    found = learn(*start_of(simulated(200, censor_at=censor_at)), weibull, 30, 1e-5)
    np.testing.assert_allclose(found.emissions.mean, LEVELS, atol=0.02)
    np.testing.assert_allclose(found.emissions.std, 0.1, atol=0.01)
    means = np.exp(found.chain.durations.tables(200)[0][:, 0]) @ np.arange(200)
    np.testing.assert_allclose(means, weibull_min.mean(3.0) * SCALES + 0.5, rtol=0.08)
    if weibull:
        np.testing.assert_allclose(found.chain.durations.shape, 3.0, rtol=0.2)


def test_a_weight_of_two_is_a_unit_seen_twice():
    units = simulated(6)
    series, guess = start_of(units)
    weighted = em_step(series, guess, True, np.array([2.0, 1, 1, 1, 1, 0]))
    repeated = em_step(start_of([units[0], *units[:5]])[0], guess, True, np.ones(6))
    assert weighted.loglik == pytest.approx(repeated.loglik)
    np.testing.assert_allclose(weighted.emissions.mean, repeated.emissions.mean)
    np.testing.assert_allclose(weighted.chain.durations.scale, repeated.chain.durations.scale)


def test_bic_finds_the_number_of_states_and_viterbi_the_states():
    model = fit(Histories(simulated(30), ["x"]), "hsmm", cells=38)
    assert model.summary() == "3 states"
    states = np.repeat([0, 1, 2], [15, 10, 9])
    unit = History("u", np.arange(34), np.random.default_rng(1).normal(LEVELS[states], 0.05))
    np.testing.assert_array_equal(model.viterbi(unit), states)
    np.testing.assert_array_equal(model.most_likely_state(unit), states)


def test_thousands_of_rows_a_unit_do_not_underflow():
    rng = np.random.default_rng(0)
    units = [
        History(str(n), np.arange(n), rng.normal(np.arange(n) / n, 0.01))
        for n in (4000, 5000, 6000)
    ]
    forecast = fit(Histories(units, ["x"]), states=6, cells=20).predict(units[1], start=2500)
    assert forecast.mean[0] == pytest.approx(2500, rel=0.2)
