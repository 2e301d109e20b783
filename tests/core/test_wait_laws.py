"""The law of the next wait, for every pair of families."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate

from checks import close_to
from core_access import core_of, wait_terms
from laws import twin
from oracles import differences
from qfast import Distribution, GGc, fit_waits

SHAPES = {
    "exponential": ("exponential", 1),
    "gamma": ("gamma", 0.5),
    "gamma, shape 0.35": ("gamma", 1.7),
    "lognormal": ("lognormal", 1.3),
    "narrow lognormal": ("lognormal", 0.02),
    "weibull": ("weibull", 0.4),
    "weibull, shape 0.6": ("weibull", 1.75),
    "uniform": ("uniform", 0.4),
    "deterministic": ("deterministic", 0),
    "sample": None,
}
SAMPLE = np.array([0.2, 0.7, 0.7, 2.4])
PAIRS = [
    pair
    for pair in itertools.product(SHAPES, repeat=2)
    if not set(pair) <= {"deterministic", "sample"}
]


def law(name, mean):
    return (
        Distribution.empirical(SAMPLE * mean)
        if name == "sample"
        else Distribution(SHAPES[name][0], mean, SHAPES[name][1])
    )


def landmarks(name, mean):
    """Where the law has an end, an atom or a narrow peak."""
    if name == "narrow lognormal":
        return mean * np.exp(0.02 * np.arange(-9, 10, 3))
    return (
        SAMPLE * mean
        if name == "sample"
        else np.array([x for x in law(name, mean).support if x < math.inf])
    )


def between(gaps, services, low, high):
    """The chance of a change in this range, where one law is that gamma and the other has atoms."""
    if gaps in ("deterministic", "sample"):
        atoms, cdf = landmarks(gaps, 1.3), twin("gamma", 1, 1.7).cdf
        return np.mean(cdf(np.round(atoms + high, 13)) - cdf(np.round(atoms + low, 13)))
    atoms, cdf = landmarks(services, 1), twin("gamma", 1.3, 1.7).cdf
    return np.mean(cdf(np.round(atoms - low, 13)) - cdf(np.round(atoms - high, 13)))


@pytest.mark.parametrize(("gaps", "services"), PAIRS)
@pytest.mark.long
def test_the_atom_and_the_density_sum_to_one(gaps, services):
    # The tanh-sinh rule, between the places where the density may be kinked or infinite.
    before, terms = 1.5, wait_terms(law(gaps, 1.3), law(services, 1))
    kinks = np.subtract.outer(landmarks(services, 1), landmarks(gaps, 1.3)).ravel()
    cuts = np.unique([-before, 0, *kinks[kinks > -before], *4.0 ** np.arange(8)])
    steps = np.arange(-64, 65) / 16
    shares = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    weights = np.pi / 16 * np.cosh(steps) * shares * shares[::-1]
    total = math.exp(terms(before, None))
    # Floats cannot get near enough to a pole at an atom, so the last sliver's mass is SciPy's.
    other = {gaps, services} - {"deterministic", "sample"}
    sliver = 1e-6 * (other == {"gamma, shape 0.35"} and gaps != services)
    for low, high in itertools.pairwise(cuts):
        if sliver and (high if gaps in other else low) in kinks:
            low, high = (low, high - sliver) if gaps in other else (low + sliver, high)
            total += between(
                gaps, services, *((high, high + sliver) if gaps in other else (low - sliver, low))
            )
        changes = np.where(
            steps < 0, low + (high - low) * shares, high - (high - low) * shares[::-1]
        )
        total += (high - low) * weights @ np.exp([terms(None, change) for change in changes])
    assert total == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("gaps", "services"),
    list(
        itertools.product(
            ["exponential", "gamma", "lognormal", "weibull, shape 0.6", "uniform"], repeat=2
        )
    ),
)
@pytest.mark.long
def test_terms_against_scipys_quadrature(gaps, services):
    gap, service = (
        twin(SHAPES[name][0], mean, SHAPES[name][1]) for name, mean in ((gaps, 1.3), (services, 1))
    )
    terms = wait_terms(law(gaps, 1.3), law(services, 1))

    def mean_of(function, shorter, longer, shift):
        low, high = max(shorter.support()[0], 0), min(shorter.support()[1], 300)
        kinks = [x - shift for x in (*longer.support(), 1, 5) if low < x - shift < high]
        return integrate.quad(
            lambda x: shorter.pdf(x) * function(x + shift),
            low,
            high,
            points=kinks,
            epsabs=0,
            epsrel=1e-10,
        )[0]

    assert math.exp(terms(0.8, None)) == close_to(mean_of(gap.sf, service, gap, 0.8), 1e-8)
    assert math.exp(terms(None, -0.4)) == close_to(mean_of(gap.pdf, service, gap, 0.4), 1e-8)
    assert math.exp(terms(None, 0.9)) == close_to(mean_of(service.pdf, gap, service, 0.9), 1e-8)


def test_a_change_far_in_the_tails():
    # An exponential written as a gamma takes the general route, and must meet the closed form.
    general = wait_terms(Distribution("gamma", 1.3, 1), Distribution("weibull", 1, 1))
    assert general(None, 5000) == close_to(-5000 - math.log(2.3), 1e-11)
    assert general(5000, None) == close_to(-5000 / 1.3 + math.log(1.3 / 2.3), 1e-11)


def record(gaps, services, size):
    return GGc(law(gaps, 1.3), law(services, 1)).simulate_waits(size, rng=1)


@pytest.mark.filterwarnings("ignore::qfast.FitWarning")
@pytest.mark.parametrize(
    ("gaps", "services"),
    [
        ("exponential", "lognormal"),
        ("gamma, shape 0.35", "weibull"),
        ("uniform", "gamma"),
        ("exponential", "sample"),
    ],
)
def test_a_long_records_sum_is_that_of_its_terms(gaps, services):
    waits, laws = record(gaps, services, 5000), (law(gaps, 1.3), law(services, 1))
    terms = wait_terms(*laws)
    expected = sum(
        terms(a, None) if b == 0 else terms(None, b - a) for a, b in itertools.pairwise(waits)
    )
    assert fit_waits(waits, interarrival=laws[0], service=laws[1]).loglik == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.filterwarnings("ignore::qfast.FitWarning")
@pytest.mark.parametrize("tick", [None, 0.1])
@pytest.mark.parametrize(
    ("gaps", "services"),
    [
        ("exponential", "exponential"),
        ("exponential", "gamma"),
        ("exponential", "weibull, shape 0.6"),
        ("lognormal", "exponential"),
        ("gamma", "lognormal"),
        ("weibull", "gamma, shape 0.35"),
        ("uniform", "gamma"),
        ("lognormal", "uniform"),
        ("exponential", "deterministic"),
        ("deterministic", "gamma"),
        ("gamma", "sample"),
        ("exponential", "sample"),
    ],
)
def test_derivatives_against_differences(gaps, services, tick):
    waits = record(gaps, services, 150)
    families = [law(name, 1) if name == "sample" else SHAPES[name][0] for name in (gaps, services)]
    fit = fit_waits(
        waits if tick is None else tick * np.round(waits / tick),
        interarrival=families[0],
        service=families[1],
        resolution=tick,
    )
    likelihood, point = core_of(fit)
    is_rough = bool({gaps, services} & {"uniform", "deterministic"})
    point = point - (0.002 if is_rough else 0.05)  # slower rates leave every change possible
    found, step = likelihood.derivatives(point, -math.inf), 1e-6 if is_rough else 1e-3
    slopes = differences(lambda p: likelihood.value(p, -math.inf), point, step)
    np.testing.assert_allclose(found.gradient, slopes, rtol=1e-5, atol=1e-9 / step)
    np.testing.assert_allclose(likelihood.scores(point).sum(axis=0), found.gradient, atol=1e-5)
    if not is_rough:
        bends = differences(lambda p: likelihood.derivatives(p, -math.inf).gradient, point)
        np.testing.assert_allclose(found.hessian, bends, rtol=1e-5, atol=1e-4)
