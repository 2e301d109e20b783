#include "likelihoods/snapshots.hpp"

#include <utility>

#include "queues/simulation.hpp"

namespace qfast {

BirthDeath SnapshotModel::chain(std::size_t regime, const LogRates::Values& logs) const {
    return {.arrival = std::exp(logs[log_arrival]),
            .service = std::exp(logs[log_service]),
            .abandonment = log_rates.rates() > 2 ? std::exp(logs[log_abandonment]) : 0,
            .servers = servers[regime],
            .capacity = capacity};
}

SnapshotPlan::SnapshotPlan(const SnapshotRows& rows, SnapshotModel model)
    : model_(std::move(model)) {
    const std::size_t size = rows.counts.size();
    const std::size_t regimes = model_.log_rates.regimes();
    if (rows.gaps.size() != size || (!rows.regimes.empty() && rows.regimes.size() != size) ||
        model_.servers.size() != regimes ||
        std::ranges::any_of(rows.regimes, [&](std::uint32_t r) { return r >= regimes; })) {
        throw std::invalid_argument("each row needs a gap and a regime, and each regime servers");
    }
    gaps_.reserve(size);
    stretches_.reserve(size);
    bounds_.reserve(size + 1);
    double gap = 0;
    for (std::size_t row = 0; row < size; ++row) {
        gap += rows.gaps[row];
        if (gap < infinity) {
            const std::uint32_t regime = rows.regimes.empty() ? 0 : rows.regimes[row];
            if (stretches_.size() == bounds_.back() || stretches_.back().regime != regime) {
                stretches_.push_back({.regime = regime, .length = 0});
            }
            stretches_.back().length += rows.gaps[row];
        }
        if (rows.counts[row] != SnapshotRows::missing) {
            gaps_.push_back(std::exchange(gap, 0));
            bounds_.push_back(stretches_.size());
        }
    }
    if (bounds_.back() == 0 || !starts_run(0)) {
        throw std::invalid_argument("a record needs a first reading, and one transition");
    }
}

SnapshotRecord SnapshotRecord::from_rows(const SnapshotRows& rows, SnapshotModel model) {
    SnapshotRecord record{.plan = std::make_shared<SnapshotPlan>(rows, std::move(model)),
                          .counts = {rows.counts.begin(), rows.counts.end()}};
    std::erase(record.counts, SnapshotRows::missing);
    return record;
}

SnapshotRecord SnapshotLikelihood::simulate_record(Point point, RandomStream& random) const {
    std::vector<BirthDeath> chains(model().servers.size());
    for (std::size_t regime = 0; regime < chains.size(); ++regime) {
        chains[regime] = chain_at(point, regime);
    }
    SnapshotRecord drawn = record_;
    Count count = 0;
    for (std::size_t k = 0; k < drawn.counts.size(); ++k) {
        count = plan().starts_run(k) ? drawn.counts[k] : count;
        for (const auto& [regime, length] : plan().stretches_before(k)) {
            count = advance(chains[regime], count, length, random);
        }
        drawn.counts[k] = count;
    }
    return drawn;
}

}  // namespace qfast
