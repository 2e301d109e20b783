#pragma once

#include <optional>

#include "distributions/durations.hpp"
#include "likelihoods/likelihood.hpp"

namespace qfast {

// Events of a Poisson process and the time exposed to it, in each of a record's rows.
struct Exposures {
    Vector events;
    Vector times;
};

// A record in which arrivals, service and abandonment are each seen directly. All columns have one
// length. A point is the logarithms of the arrival rate, the service rate and cv, and the
// abandonment rate, without those that the model lacks.
struct JobRecord {
    Exposures arrivals;
    std::optional<Exposures> services;  // empty if their law is known
    std::optional<Exposures> abandonments;

    // Unless it is exponential, each row holds at most one service.
    Family family = Family::exponential;
    bool rows_are_jobs = true;
    // Whether the record was to hold this many arrivals, rather than to last this long.
    bool has_fixed_arrivals = false;
    double constant = 0;  // added to the log-likelihood
};

// The three parts are independent: events log(rate) - exposure rate for arrivals and for
// abandonment, and the likelihood of Durations for service.
std::unique_ptr<Likelihood> job_likelihood(JobRecord record);

}  // namespace qfast
