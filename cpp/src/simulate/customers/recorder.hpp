// What one replication records of single customers: the waits in one queue, and the log of visits.
#pragma once
#include <unordered_map>
#include <vector>

#include "simulate/customers/network.hpp"
#include "support/memory.hpp"

namespace sojourn::customers {

/// Throws TooLarge, naming `what`, unless `more` elements can be added.
template <class Element>
void require_growth(const std::vector<Element>& vector, std::size_t more, const char* what) {
    if (vector.size() + more > vector.capacity())
        require_memory(3.0 * static_cast<double>(vector.capacity() * sizeof(Element)), what);
}

class Recorder {
  public:
    /// One customer's stay in one queue. By default it is not recorded.
    struct Visit {
        double joined = 0;
        Index row = none;       ///< In the log.
        bool is_timed = false;  ///< Whether its wait counts.
        bool has_started = false;
    };

    /// `plan` must outlive it.
    Recorder(const Plan& plan, Index replication) : plan_(&plan), replication_(static_cast<double>(replication)) {}

    Visit join(int queue, Index customer, double now);
    /// Only a visit's first call counts, since an interrupted service starts again.
    void end_wait(Visit& visit, Fate fate, double now);
    void finish_service(const Visit& visit, double now);
    void leave(Visit& visit, int service, Fate fate, double now);

    /// Whether every wait and visit that it records has ended.
    [[nodiscard]] bool is_complete() const noexcept { return open_waits_ + open_visits_ == 0; }
    /// Appends its rows.
    void report(Findings& findings) const;

  private:
    struct WaitRange {
        double least = infinity, most = 0, served = 0, others = 0;
    };

    const Plan* plan_;
    double replication_;
    Index open_waits_ = 0, open_visits_ = 0;
    double waits_ = 0, wait_sum_ = 0, waits_given_up_ = 0;
    std::unordered_map<std::uint64_t, WaitRange> wait_ranges_;
    std::vector<double> log_;
};

}  // namespace sojourn::customers
