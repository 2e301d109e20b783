#pragma once

#include "likelihoods/likelihood.hpp"

namespace qfast {

// Pairs of consecutive probes, with times in service times.
struct ProbeRecord {
    Vector sojourns;  // of the earlier one
    Vector gaps;
    Vector waits;    // of the later one
    Vector weights;  // empty if all are 1
    double half_width = 0;
    double log_service_time = 0;  // in the rate's unit
    // Whether a wait off the atoms counts by its density, rather than by its window's probability.
    bool is_exact = true;
};

// Chen and others' likelihood: the sum of log P(the work at the next probe is within the half width
// of its wait). A point is the logarithm of the cross traffic's rate.
std::unique_ptr<Likelihood> probe_likelihood(ProbeRecord record);

}  // namespace qfast
