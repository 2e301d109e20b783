#pragma once

#include "queues/birth_death.hpp"

namespace qfast {

// Long-run averages. Times and the chance of waiting are over admitted jobs, those who later give
// up included; the two shares are of all arrivals. An overloaded queue has infinite means.
struct SteadyState {
    double utilization = 0;  // busy share of the servers; in overload the offered load, 1 or more
    double mean_in_system = 0;
    double mean_in_queue = 0;
    double mean_sojourn = 0;
    double mean_wait = 0;
    double wait_probability = 0;
    double mean_service = 0;
    double mean_arrival_rate = 0;
    double loss_share = 0;
    double abandonment_share = 0;
};

SteadyState steady_state(const BirthDeath& chain);

}  // namespace qfast
