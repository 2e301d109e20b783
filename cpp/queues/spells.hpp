#pragma once

#include <span>
#include <vector>

#include "numerics/random.hpp"
#include "queues/birth_death.hpp"

namespace qfast {

// Jobs in order of arrival. One that was there at the start has the start -inf, and one that is
// there at the end has the end +inf.
struct Spells {
    std::vector<double> starts;
    std::vector<double> ends;
    std::vector<std::uint8_t> abandoned;
};

// First come, first served, with chains[k] in force from edges[k] to edges[k + 1]. When servers
// close, the latest arrivals in service go back to the head of the line. Lost jobs have no spell.
Spells simulate_spells(std::span<const BirthDeath> chains, std::span<const double> edges,
                       Count initial, RandomStream& random);

}  // namespace qfast
