import numpy as np
import pytest

import reference
from checks import close_to, codes

each_fit = pytest.mark.parametrize(("name", "likelihood"), reference.FITS)


@each_fit
def test_estimates_errors_and_maximum(name, likelihood):
    fit, expected = reference.fit(name, likelihood), reference.answers(name, likelihood)
    assert fit.converged
    assert fit.params.to_dict() == close_to(expected["params"], 1e-4)
    assert fit.stderr.to_dict() == close_to(expected["stderr"], 1e-2)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert fit.aic == pytest.approx(2 * len(expected["params"]) - 2 * expected["loglik"], abs=2e-6)


@each_fit
def test_log_likelihood_at_the_truth(name, likelihood):
    expected = reference.answers(name, likelihood)
    found = reference.fit(name, likelihood).loglik_at(expected["truth"])
    assert found == pytest.approx(expected["loglik_at_truth"], abs=1e-6)


@each_fit
def test_only_the_gaussian_likelihood_counts_the_first_reading(name, likelihood):
    counts, _ = reference.record(name)
    assert reference.fit(name, likelihood).nobs == len(counts) - (likelihood == "exact")


@each_fit
@pytest.mark.parametrize("factors", [(100, 100, 1), (0.01, 0.01, 100), (30, 0.03, 1), (1e-4, 9, 1)])
def test_a_poor_start_reaches_the_same_maximum(name, likelihood, factors):
    best = reference.fit(name, likelihood)
    start = best.params * np.array(factors[: len(best.params)])
    fit = reference.refit(name, likelihood=likelihood, start=start)
    assert fit.params.to_dict() == close_to(best.params.to_dict(), 1e-5)


@pytest.mark.parametrize("name", reference.PLAIN)
def test_quick_estimates_come_from_the_mean_count(name):
    mean = np.mean(reference.record(name)[0])
    expected = {"offered_load": mean, "intensity": mean / reference.model(name)["servers"]}
    assert reference.fit(name).quick_estimates == close_to(expected, 1e-12)


@pytest.mark.parametrize("name", ["small", "large", "uneven", "impatient"])
def test_a_sound_record_brings_no_warning(name):
    assert codes(reference.fit(name)) == []
