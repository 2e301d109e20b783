"""Random and awkward records: every fit ends, holds no NaN, and ignores the unit of time."""

import math

import numpy as np
import pytest

import reference
from checks import close_to, codes, log_uniform, quiet_fit
from qfast import MMc


def random_problem(seed):
    """Counts, times and keywords. Half of the records come from no queue at all."""
    rng = np.random.default_rng(seed)
    rows = int(log_uniform(rng, 2, 120))
    gaps = np.exp(rng.choice([0, 0, 1.5]) * rng.normal(size=rows)) * log_uniform(rng, 0.01, 5)
    times = np.cumsum(gaps)
    servers = rng.choice([1, 2, 5, 20, math.inf])
    if rng.random() < 0.5:
        queue = MMc(min(servers, 10) * log_uniform(rng, 0.1, 1.5), 1, servers)
        counts = queue.simulate_snapshots(times, initial=rng.integers(10), rng=rng)
    else:
        noise = rng.poisson(log_uniform(rng, 0.1, 10), rows)
        spike = noise + 40 * (np.arange(rows) == rows // 2)
        shapes = [noise, spike, np.sort(noise), np.sort(noise)[::-1], np.full(rows, noise[0])]
        counts = shapes[rng.integers(len(shapes))]
    keywords = {"servers": servers}
    if servers < math.inf and rng.random() < 0.25:
        keywords["capacity"] = max(servers + 1, counts.max())
    if servers < math.inf and rng.random() < 0.2:
        keywords["abandonment"] = True
    if len(keywords) == 1 and np.ptp(counts) and rng.random() < 0.2:
        keywords["likelihood"] = "ou"
    return counts, times, keywords


def assert_sound(fit):
    assert fit.converged
    assert math.isfinite(fit.loglik)
    assert (fit.stderr > 0).all()
    assert not fit.cov().isna().any(axis=None)
    limits = fit.conf_int()
    assert ((limits["low"] <= fit.params) & (fit.params <= limits["high"])).all()
    if np.isinf(limits["high"]).any():
        assert "unidentified" in codes(fit)


def assert_sound_metrics(fit):
    metrics = fit.metrics()
    assert (metrics["stderr"] >= 0).all()
    assert metrics["estimate"].between(metrics["low"], metrics["high"]).all()


def assert_same_in_another_unit(fit, scaled, scale):
    assert scaled.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert codes(scaled) == codes(fit)
    if "unidentified" not in codes(fit):
        assert (scaled.params * scale).tolist() == close_to(fit.params.tolist(), 1e-4)
        assert scaled.conf_int().to_numpy() * scale == close_to(fit.conf_int().to_numpy(), 1e-4)


@pytest.mark.parametrize("seed", range(60))
def test_a_random_record(seed):
    counts, times, keywords = random_problem(seed)
    fit = quiet_fit(counts, times, **keywords)
    assert_sound(fit)
    assert_sound_metrics(fit)
    assert_same_in_another_unit(fit, quiet_fit(counts, 3600 * times, **keywords), 3600)


def test_a_short_record_that_lets_patience_run_to_extremes():
    fit = quiet_fit([8, 12, 17, 15], servers=5, abandonment=True)
    assert_sound(fit)
    assert "nan" not in fit.summary().split()


@pytest.mark.parametrize("scale", [1e-200, 1e-9, 3600, 1e200])
@pytest.mark.parametrize("likelihood", ["exact", "ou"])
@pytest.mark.long
def test_extreme_units_of_time(scale, likelihood):
    counts, times = reference.record("uneven")
    fit = reference.fit("uneven", likelihood)
    scaled = quiet_fit(counts, scale * times, servers=5, likelihood=likelihood)
    assert_same_in_another_unit(fit, scaled, scale)
    assert (scaled.stderr * scale).tolist() == close_to(fit.stderr.tolist(), 1e-5)
    waits = [each.metrics().loc["mean_wait"].to_numpy() for each in (fit, scaled)]
    assert waits[1] / scale == close_to(waits[0], 1e-4)
