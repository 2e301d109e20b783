#pragma once

#include "likelihoods/likelihood.hpp"
#include "queues/birth_death.hpp"

namespace qfast {

// Readings of a queue's length, run after run.
struct SnapshotRecord {
    std::vector<Count> counts;
    Vector gaps;  // since the previous reading; infinite at the first of a run

    [[nodiscard]] bool starts_run(std::size_t k) const { return gaps[k] == infinity; }
};

// What is known of the queue. A point is the logs of the arrival and service rates, then of the
// abandonment rate if there is one.
struct SnapshotModel {
    Count servers = 1;
    Count capacity = unlimited;
    bool abandonment = false;

    [[nodiscard]] BirthDeath chain(Point point) const;
};

// What the likelihoods of snapshots share: where to start, and how to draw another record.
class SnapshotLikelihood : public Likelihood {
  public:
    SnapshotLikelihood(SnapshotRecord record, SnapshotModel model);

    [[nodiscard]] std::size_t dimension() const final { return model_.abandonment ? 3 : 2; }
    [[nodiscard]] std::vector<Vector> starts(Point known) const final;

  protected:
    [[nodiscard]] const SnapshotRecord& record() const { return record_; }
    [[nodiscard]] const SnapshotModel& model() const { return model_; }

    // The queue itself, at the same times and from the same first readings.
    [[nodiscard]] SnapshotRecord simulate_record(Point point, RandomStream& random) const;

  private:
    SnapshotRecord record_;
    SnapshotModel model_;
};

// The sum of log P(previous count -> count; gap), given each run's first reading.
std::unique_ptr<Likelihood> exact_snapshot_likelihood(SnapshotRecord record, SnapshotModel model);

// Ross, Taimre and Pollett's Gaussian approximation, which ignores queueing.
std::unique_ptr<Likelihood> ou_snapshot_likelihood(SnapshotRecord record, SnapshotModel model);

}  // namespace qfast
