"""The parametric bootstrap, and bias correction by simulation."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import reference
from checks import FALSE_ALARM, close_to, quiet_fit
from qfast import FitWarning, MMc


def refitted_by_hand(queue, name, records, likelihood="exact"):
    """Estimates from records with the times and first count of a reference record."""
    (counts, times), rng = reference.record(name), np.random.default_rng(1)
    drawn = (queue.simulate_snapshots(times, initial=counts[0], rng=rng) for _ in range(records))
    keywords = {"servers": queue.servers, "likelihood": likelihood}
    return np.array([quiet_fit(each, times, **keywords).params for each in drawn])


@pytest.mark.long
def test_replicates_are_distributed_as_fits_to_simulated_records():
    fit = reference.fit("small")
    replicates = fit.bootstrap(600, rng=2, workers=1)[fit.params.index].to_numpy()
    by_hand = refitted_by_hand(fit.queue, "small", 600)
    for combination in ([1, 0], [0, 1], [1, -1]):
        samples = np.log(replicates) @ combination, np.log(by_hand) @ combination
        assert stats.ks_2samp(*samples).pvalue > FALSE_ALARM


def test_replicates_spread_as_the_standard_errors_say():
    fit = reference.fit("impatient")
    spread = fit.bootstrap(400, rng=3, workers=1)[fit.params.index].std()
    # The standard deviation of n normal draws has a relative error of 1 / sqrt(2 n); allow 5.
    assert spread.tolist() == close_to(fit.stderr.tolist(), 5 / math.sqrt(800))


def test_each_replicate_carries_the_metrics_of_its_own_rates():
    fit = reference.refit("impatient", fixed={"service_rate": 0.3})
    for row in fit.bootstrap(3, rng=4).to_dict("records"):
        rates = {name: row.pop(name) for name in fit.params.index}
        assert row == close_to(fit.queue.replace(**rates).metrics().to_dict(), 1e-12)


def test_each_group_restarts_from_its_own_first_count():
    # Every run drains from 200. Continuing the one before would leave almost nothing to observe.
    queue, rng = MMc(1, 1, math.inf), np.random.default_rng(5)
    counts = np.concatenate(
        [queue.simulate_snapshots(range(5), initial=200, rng=rng) for _ in range(30)]
    )
    fit = quiet_fit(counts, groups=np.arange(150) // 5, servers=math.inf)
    spread = fit.bootstrap(200, rng=rng, workers=1)["service_rate"].std()
    assert spread == close_to(fit.stderr["service_rate"], 5 / math.sqrt(400))


def test_limits_are_order_statistics_of_the_replicates():
    fit, draws = reference.fit("shop"), {"resamples": 199, "rng": 6, "workers": 1}
    ordered = np.sort(fit.bootstrap(**draws), axis=0)
    rates, metrics = fit.conf_int(0.9, "bootstrap", **draws), fit.metrics(0.9, "bootstrap", **draws)
    for side, rank in (("low", 10), ("high", 190)):
        assert [*rates[side], *metrics[side]] == ordered[rank - 1].tolist()


def test_too_few_resamples_bring_a_warning():
    with pytest.warns(FitWarning, match="10 resamples are too few"):
        reference.fit("shop").conf_int(method="bootstrap", resamples=10, rng=7)


def test_replicates_are_distinct_and_do_not_depend_on_the_threads():
    fit = reference.fit("shop")
    alone = fit.bootstrap(64, rng=8, workers=1)
    assert alone["arrival_rate"].nunique() == 64
    assert fit.bootstrap(64, rng=8, workers=2).equals(alone)
    assert fit.bootstrap(64, rng=8).equals(alone)
    assert not set(fit.bootstrap(64, rng=9)["arrival_rate"]) & set(alone["arrival_rate"])


@pytest.mark.parametrize(
    "make_executor",
    [
        lambda: ThreadPoolExecutor(2),
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "processes"],
)
@pytest.mark.long
def test_an_executor_gives_the_same_replicates_and_stays_open(make_executor):
    fit = reference.fit("uneven")
    with make_executor() as executor:
        assert fit.bootstrap(64, rng=8, workers=executor).equals(
            fit.bootstrap(64, rng=8, workers=1)
        )
        assert executor.submit(abs, -1).result() == 1


@pytest.mark.filterwarnings("ignore:.*no steady state")
@pytest.mark.long
def test_records_simulated_at_the_corrected_rates_give_back_the_estimates():
    fit = reference.fit("shop", "ou")
    table = fit.bias_correction(1000, rng=10, workers=1)
    assert table["estimate"].to_dict() == fit.params.to_dict()
    assert table["bias"].equals(table["estimate"] - table["corrected"])
    again = refitted_by_hand(fit.queue.replace(**table["corrected"]), "shop", 400, "ou")
    # The share below a median has variance 1 / 4n, here and in the correction; allow 5 errors.
    below = (again < fit.params.to_numpy()).mean(axis=0)
    assert below == pytest.approx(0.5, abs=5 * math.sqrt(1 / 1600 + 1 / 4000))


@pytest.mark.long
def test_correction_removes_the_bias_of_ou_with_few_servers():
    queue, times, rng = MMc(0.75, 0.175, 5), np.arange(240), np.random.default_rng(11)
    records = (queue.simulate_snapshots(times, rng=rng) for _ in range(40))
    fits = (quiet_fit(counts, servers=5, likelihood="ou") for counts in records)
    rates = np.array([fit.bias_correction(60, rng=rng, workers=1).iloc[1] for fit in fits])
    too_low, _, still_too_low = (rates < 0.175).sum(axis=0)
    # Without bias, each record is as likely to give too low a service rate as too high a one.
    least, most = stats.binom.interval(1 - FALSE_ALARM, 40, 0.5)
    assert least <= still_too_low <= most < too_low


def test_the_exact_likelihood_needs_little_correction():
    fit = reference.fit("small")
    bias = fit.bias_correction(200, rng=12, workers=1)["bias"]
    # A median of n draws has an error of 1.25 / sqrt(n) standard deviations; allow 5.
    assert (abs(bias) < 5 * 1.25 / math.sqrt(200) * fit.stderr).all()
