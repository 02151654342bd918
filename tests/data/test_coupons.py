"""The synthetic example, against ppdm Table B.2 and its own stated truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mendgym.data import CYCLES_PER_DAY, make_coupons, make_repair_records
from mendgym.errors import InputError

MEASURED_LIVES = np.array([26_478, 22_563, 23_342, 23_750, 19_250])


def test_lives_and_cracks_match_the_papers_coupons():
    coupons = make_coupons(600, interval=1000, noise=0)
    lives = np.array([coupon.time[-1] for coupon in coupons])
    assert lives.mean() == pytest.approx(MEASURED_LIVES.mean(), rel=0.02)
    assert lives.std() == pytest.approx(MEASURED_LIVES.std(ddof=1), rel=0.1)
    assert 20 < np.quantile(lives / CYCLES_PER_DAY, 0.05) < np.median(lives / CYCLES_PER_DAY) < 32
    cracks = [np.interp(14_000, coupon.time, coupon.signals[:, 0]) for coupon in coupons]
    assert np.mean(cracks) == pytest.approx(3.1, abs=0.3)


def test_four_channels_follow_the_crack_and_one_does_not():
    noisy, clean = make_coupons(10), make_coupons(10, noise=0)
    crack = np.concatenate([coupon.signals[:, 0] for coupon in clean])
    signals = np.concatenate([coupon.signals for coupon in noisy])
    *following, temperature = np.abs(np.corrcoef(crack, signals.T)[0, 1:])
    assert 0.85 < min(following) <= max(following) < 0.999
    assert temperature < 0.15


def test_a_seed_fixes_each_coupon():
    assert_array_equal(make_coupons(2, seed=5)[1].signals, make_coupons(4, seed=5)[1].signals)
    assert make_coupons(1, seed=5)[0].time[-1] != make_coupons(1, seed=6)[0].time[-1]


def test_records_are_the_lives_that_the_histories_show():
    plain, repaired = make_coupons(8, noise=0), make_coupons(8, noise=0, repairs=1)
    records = make_repair_records(8)
    assert_allclose(records.life, [coupon.time[-1] for coupon in plain])
    assert_allclose(records.rul_before, records.life - 14_000)
    assert_allclose(records.rul_after, [coupon.time[-1] - 14_000 for coupon in repaired], atol=1)
    for coupon in repaired:
        healed = coupon.time[1:][np.diff(coupon.signals[:, 0]) < 0]
        assert healed.tolist() == coupon.repairs.tolist() == [14_000]


def test_recovery_fades_as_asked():
    records = make_repair_records(300, repairs=2, recovery=0.6, decay=0.5, interval=1000)
    means = [records.recovery[records.repairs == n].mean() for n in (0, 1)]
    assert means == pytest.approx([0.6, 0.6 * np.exp(-0.5)], abs=0.02)


@pytest.mark.parametrize(
    ("keywords", "part"), [({"n_units": 0}, "n_units"), ({"nois": 2}, "Did you mean 'noise'")]
)
def test_bad_settings(keywords, part):
    with pytest.raises(InputError, match=part):
        make_coupons(**keywords)
