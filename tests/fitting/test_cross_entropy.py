import itertools

import pytest

import reference
from checks import close_to, codes, quiet_fit
from qfast import CrossEntropy, InputError


def assert_at_newtons_optimum(fit, newton):
    assert fit.converged
    assert fit.loglik == pytest.approx(newton.loglik, abs=1e-6)
    assert fit.params.to_dict() == close_to(newton.params.to_dict(), 1e-4)
    assert fit.stderr.to_dict() == close_to(newton.stderr.to_dict(), 1e-2)


@pytest.mark.parametrize(("name", "likelihood"), reference.FITS)
def test_the_default_settings_reach_newtons_optimum(name, likelihood):
    fit = reference.refit(name, likelihood=likelihood, optimizer="cross-entropy", rng=1, workers=1)
    assert_at_newtons_optimum(fit, reference.fit(name, likelihood))


@pytest.mark.parametrize("name", ["shop", "small", "large"])
def test_the_papers_settings_reach_newtons_optimum(name):
    fit = reference.refit(name, likelihood="ou", optimizer=CrossEntropy.paper(), rng=2, workers=1)
    assert_at_newtons_optimum(fit, reference.fit(name, "ou"))


def test_the_papers_settings_are_the_published_ones():
    published = CrossEntropy(
        samples=20_000, elite=1000, tolerance=1e-5, max_rounds=5000, triangle=100
    )
    assert CrossEntropy.paper() == published


def test_the_search_finds_its_own_scale():
    counts, times = reference.record("small")
    keywords = {"servers": 50, "optimizer": "cross-entropy", "rng": 3, "workers": 1}
    fit = quiet_fit(counts, times * 1e9, **keywords)
    assert (fit.params * 1e9).to_dict() == close_to(reference.answers("small")["params"], 1e-4)


def test_a_fixed_rate_is_left_out_of_the_search():
    fixed = {"service_rate": 0.2}
    fit = reference.refit("shop", fixed=fixed, optimizer="cross-entropy", rng=4, workers=1)
    assert_at_newtons_optimum(fit, reference.refit("shop", fixed=fixed))


def test_the_result_depends_on_the_seed_and_not_on_the_threads():
    def search(seed, threads):
        fit = reference.refit("shop", optimizer="cross-entropy", rng=seed, workers=threads)
        return fit.params.tolist()

    assert search(5, 1) == search(5, 2) == search(5, 3) != search(6, 1)


def test_a_search_that_is_cut_short_says_so():
    fit = reference.refit("large", optimizer=CrossEntropy(samples=6, max_rounds=1), rng=7)
    assert not fit.converged
    assert "not_converged" in codes(fit)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"samples": 10, "elite": 10}, "elite is 10, but must be fewer than the 10 samples"),
        ({"elite": 1}, "elite must be a whole number from 2 up"),
        ({"samples": 2.5}, "samples must be a whole number"),
        ({"tolerance": 0}, "tolerance must be finite and positive"),
        ({"max_rounds": 0}, "max_rounds must be a whole number"),
        ({"triangle": -1}, "triangle must be finite and positive"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        CrossEntropy(**settings)


@pytest.mark.parametrize("optimizer", ["newton", "cross-entropy"])
def test_the_trace_climbs_from_the_start_to_the_estimates(optimizer):
    start = {"arrival_rate": 2.0, "service_rate": 0.6}
    fit = reference.refit("shop", optimizer=optimizer, start=start, rng=1, workers=1)
    assert fit.trace.iloc[0].to_dict() == close_to(start, 1e-12)
    assert fit.trace.iloc[-1].to_dict() == close_to(fit.params.to_dict(), 1e-12)
    heights = [fit.loglik_at(row) for _, row in fit.trace.iterrows()]
    assert len(set(heights)) > 3
    assert all(later > earlier - 1e-8 for earlier, later in itertools.pairwise(heights))
    assert fit.optimizer_stderr is None
