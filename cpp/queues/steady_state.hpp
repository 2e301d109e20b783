#pragma once

#include <array>
#include <utility>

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

inline constexpr auto steady_state_fields =
    std::to_array<std::pair<const char*, double SteadyState::*>>({
        {"utilization", &SteadyState::utilization},
        {"mean_in_system", &SteadyState::mean_in_system},
        {"mean_in_queue", &SteadyState::mean_in_queue},
        {"mean_sojourn", &SteadyState::mean_sojourn},
        {"mean_wait", &SteadyState::mean_wait},
        {"wait_probability", &SteadyState::wait_probability},
        {"mean_service", &SteadyState::mean_service},
        {"mean_arrival_rate", &SteadyState::mean_arrival_rate},
        {"loss_share", &SteadyState::loss_share},
        {"abandonment_share", &SteadyState::abandonment_share},
    });

}  // namespace qfast
