import math

import numpy as np
import pytest
from scipy import stats

import reference
from checks import close_to, quiet_fit
from qfast import InputError, MMc

PAIR = ["arrival_rate", "service_rate"]


@pytest.mark.parametrize(("name", "level"), [("shop", 0.95), ("large", 0.5)])
def test_the_boundary_is_a_closed_contour_of_the_likelihood(name, level):
    fit = reference.fit(name)
    region = fit.region(*PAIR, level, points=12)
    assert region.bounded
    assert region.confidence_level == level
    assert region.boundary.iloc[0].equals(region.boundary.iloc[-1])
    falls = [fit.loglik - fit.loglik_at(corner) for _, corner in region.boundary.iterrows()]
    assert falls == pytest.approx([stats.chi2.ppf(level, 2) / 2] * 13, abs=1e-5)


def test_a_third_rate_is_at_its_best_along_the_boundary():
    fit = reference.fit("impatient")
    boundary = fit.region("abandonment_rate", "arrival_rate", points=6).boundary
    for corner in boundary.to_dict("records"):
        fall = fit.loglik - reference.refit("impatient", fixed=corner).loglik
        assert fall == pytest.approx(stats.chi2.ppf(0.95, 2) / 2, abs=1e-5)


@pytest.mark.parametrize("name", ["large", "impatient"])
def test_the_wald_boundary_is_the_ellipse_of_the_covariance(name):
    fit = reference.fit(name)
    offsets = (fit.region(*PAIR, method="wald").boundary - fit.params[PAIR]).to_numpy()
    distances = np.sum(offsets @ np.linalg.inv(fit.cov().loc[PAIR, PAIR]) * offsets, axis=1)
    assert distances == close_to(stats.chi2.ppf(0.95, 2), 1e-9)


@pytest.mark.parametrize("method", ["profile", "wald"])
@pytest.mark.parametrize("names", [PAIR, PAIR[::-1]])
def test_contains_agrees_with_the_boundary(method, names):
    fit = reference.fit("small")
    region, centre = fit.region(*names, method=method, points=8), fit.params[names].to_numpy()
    for offset in region.boundary.to_numpy() - centre:
        assert region.contains(*centre + 0.99 * offset)
        assert not region.contains(*centre + 1.01 * offset)
    assert not region.contains(0, 0)


def test_the_region_spans_the_profile_intervals_of_the_same_fall():
    fit = reference.fit("large")
    boundary = fit.region(*PAIR).boundary
    limits = fit.conf_int(stats.chi2.cdf(stats.chi2.ppf(0.95, 2), 1))
    # A polygon of 64 corners misses at most 1 - cos(pi / 64) = 0.12% of the width of an ellipse.
    width = limits["high"] - limits["low"]
    assert (boundary.max() - boundary.min()).tolist() == close_to(width.tolist(), 2e-3)


def test_unidentified_rates_have_an_open_region():
    fit = quiet_fit([0, 4, 0, 4, 0, 4, 0], servers=math.inf)
    region = fit.region(*PAIR)
    assert not region.bounded
    assert region.contains(2e6, 1e6)
    assert not region.contains(9e6, 1e6)
    with pytest.raises(InputError, match="no finite covariance"):
        fit.region(*PAIR, method="wald")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["arrival_rate", "arrival_rate"], "two different parameters"),
        (["arrival_rate", "abandonment_rate"], "a parameter must be one of"),
        ([*PAIR, 0.95, "bootstrap"], "method must be one of"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        reference.fit("shop").region(*arguments)


def test_a_wald_region_beside_a_third_parameter_that_is_flat():
    counts = MMc(1, 1, 30).simulate_snapshots(np.arange(300), rng=1)  # nobody ever waits
    flat, plain = (quiet_fit(counts, servers=30, abandonment=each) for each in (True, False))
    regions = [fit.region(*PAIR, method="wald").boundary for fit in (flat, plain)]
    assert regions[0].max().to_numpy() == close_to(regions[1].max().to_numpy(), 1e-2)
