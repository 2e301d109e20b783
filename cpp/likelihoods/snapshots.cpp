#include "likelihoods/snapshots.hpp"

#include <algorithm>

#include "queues/simulation.hpp"

namespace qfast {
namespace {

double median_gap(const SnapshotRecord& record) {
    // An even sample of a long record is enough for a starting value.
    const std::size_t stride = 1 + record.gaps.size() / 4096;
    Vector gaps;
    for (std::size_t k = 0; k < record.gaps.size(); k += record.starts_run(k) ? 1 : stride) {
        if (!record.starts_run(k)) {
            gaps.push_back(record.gaps[k]);
        }
    }
    const auto middle = gaps.begin() + std::ssize(gaps) / 2;
    std::ranges::nth_element(gaps, middle);
    return *middle;
}

// Time averages over the gaps that are not unusually long, in units of the median gap.
struct Moments {
    double duration = 0;
    double drift = 0;     // of the count
    double activity = 0;  // variance of the changes: arrivals plus departures, if gaps are short
    double leaving = 0;   // departures per unit of service rate
    double variance = 0;  // of the count
    double feedback = 0;  // slope of `leaving` on the count
};

// Abandonment starts at this multiple of the service rate.
constexpr double first_impatience = 0.5;

Moments moments_of(const SnapshotRecord& record, const SnapshotModel& model, double unit) {
    const BirthDeath shape{.service = 1,
                           .abandonment = model.abandonment ? first_impatience : 0,
                           .servers = model.servers};
    const auto total = [&](const auto& f) {
        double sum = 0;
        for (std::size_t k = 1; k < record.counts.size(); ++k) {
            if (const double gap = record.gaps[k] / unit; gap <= 8) {
                sum += f(record.counts[k - 1], record.counts[k], gap);
            }
        }
        return sum;
    };
    Moments m;
    m.duration = total([](Count, Count, double gap) { return gap; });
    const auto over_time = [&](const auto& f) {
        return total([&](Count a, Count b, double gap) { return gap * (f(a) + f(b)); }) /
               (2 * m.duration);
    };
    m.drift =
        total([](Count a, Count b, double) { return static_cast<double>(b - a); }) / m.duration;
    m.activity = total([&](Count a, Count b, double gap) {
                     const double change = static_cast<double>(b - a) - m.drift * gap;
                     return change * change;
                 }) /
                 m.duration;
    const double mean = over_time([](Count n) { return static_cast<double>(n); });
    const auto centred = [mean](Count n) { return static_cast<double>(n) - mean; };
    m.leaving = over_time([&](Count n) { return shape.death(n); });
    m.variance = over_time([&](Count n) { return centred(n) * centred(n); });
    const double covariance =
        over_time([&](Count n) { return centred(n) * (shape.death(n) - m.leaving); });
    m.feedback = m.variance > 0 ? covariance / m.variance : 1;
    return m;
}

}  // namespace

BirthDeath SnapshotModel::chain(Point point) const {
    return {.arrival = std::exp(point[log_arrival]),
            .service = std::exp(point[log_service]),
            .abandonment = abandonment ? std::exp(point[log_abandonment]) : 0,
            .servers = servers,
            .capacity = capacity};
}

SnapshotLikelihood::SnapshotLikelihood(SnapshotRecord record, SnapshotModel model)
    : record_(std::move(record)), model_(model) {
    const auto is_gap = [](double gap) { return gap < infinity; };
    if (record_.counts.size() != record_.gaps.size() ||
        std::ranges::none_of(record_.gaps, is_gap) || !record_.starts_run(0)) {
        throw std::invalid_argument("a record needs a gap for each count, and one transition");
    }
}

// Arrivals - departures = drift, and arrivals + departures = activity.
std::vector<Vector> SnapshotLikelihood::starts(Point known) const {
    const double unit = median_gap(record_);
    const Moments m = moments_of(record_, model_, unit);
    const double few = 0.5 / m.duration;  // half an event in the whole record
    const double leaving = std::max(m.leaving, few);

    // Changes level off at twice the variance as gaps grow; undo that as for an AR(1) process.
    const double forgotten = m.variance > 0 ? std::min(m.activity / (2 * m.variance), 0.9) : 0;
    const double events = m.activity * (forgotten > 0 ? -std::log1p(-forgotten) / forgotten : 1);
    const double departures = std::max({(events - m.drift) / 2, few - m.drift, events / 20, few});
    // Faster than this, readings are all but independent and the likelihood has no slope to follow.
    const double fastest = 2.5 / std::max(m.feedback, 1e-12);

    std::vector<Vector> points;
    for (const double factor : {1.0, 0.15}) {
        double service = factor * std::min(departures / leaving, fastest);
        if (!std::isnan(known[log_service])) {
            service = std::exp(known[log_service]) * unit;
        } else if (!std::isnan(known[log_arrival])) {
            const double arrival = std::exp(known[log_arrival]) * unit;
            service = std::max({arrival - m.drift, arrival / 20, few}) / leaving;
        }
        const double arrival = std::max({service * leaving + m.drift, service * leaving / 20, few});
        Vector point{arrival, service, std::max(service, few / leaving) * first_impatience};
        point.resize(dimension());
        for (std::size_t i = 0; i < point.size(); ++i) {
            point[i] = std::isnan(known[i]) ? std::log(point[i]) - std::log(unit) : known[i];
        }
        if (points.empty() || point != points.back()) {
            points.push_back(point);
        }
    }
    return points;
}

SnapshotRecord SnapshotLikelihood::simulate_record(Point point, RandomStream& random) const {
    const BirthDeath chain = model_.chain(point);
    SnapshotRecord drawn = record_;
    for (std::size_t k = 1; k < drawn.counts.size(); ++k) {
        if (!drawn.starts_run(k)) {
            drawn.counts[k] = advance(chain, drawn.counts[k - 1], drawn.gaps[k], random);
        }
    }
    return drawn;
}

}  // namespace qfast
