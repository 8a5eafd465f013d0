#include "simulate/customers/recorder.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <utility>

namespace sojourn::customers {
namespace {

/// Waits that agree in all but these bits share a range, which is then at most 0.4% wide.
constexpr unsigned merged_bits = 44;

enum LogColumn : std::uint8_t { started_at = 4, finished_at, left_at, served_by, ended_as, log_width };

}  // namespace

Recorder::Visit Recorder::join(int queue, Index customer, double now) {
    Visit visit{now};
    if (queue == plan_->timed_queue) {
        visit.is_timed =
            plan_->span == infinity || std::fmod(now + plan_->period - plan_->from, plan_->period) < plan_->span;
        open_waits_ += visit.is_timed ? 1 : 0;
    }
    if (plan_->logs_visits) {
        constexpr double never = std::numeric_limits<double>::quiet_NaN();
        require_growth(log_, log_width, "the table of customers");
        visit.row = std::ssize(log_);
        ++open_visits_;
        log_.insert(log_.end(), {replication_, static_cast<double>(customer), static_cast<double>(queue), now, never,
                                 never, never, none, static_cast<double>(Fate::present)});
    }
    return visit;
}

void Recorder::end_wait(Visit& visit, Fate fate, double now) {
    if (std::exchange(visit.has_started, true)) return;
    if (visit.row != none && fate == Fate::served) log_[visit.row + started_at] = now;
    if (!visit.is_timed) return;
    const double wait = now - visit.joined;
    --open_waits_;
    ++waits_;
    wait_sum_ += wait;
    waits_given_up_ += fate == Fate::abandoned ? 1 : 0;
    WaitRange& range = wait_ranges_[std::bit_cast<std::uint64_t>(wait) >> merged_bits];
    range.least = std::min(range.least, wait);
    range.most = std::max(range.most, wait);
    ++(fate == Fate::served ? range.served : range.others);
}

void Recorder::finish_service(const Visit& visit, double now) {
    if (visit.row != none) log_[visit.row + finished_at] = now;
}

void Recorder::leave(Visit& visit, int service, Fate fate, double now) {
    end_wait(visit, fate, now);
    if (visit.row == none) return;
    log_[visit.row + left_at] = now;
    log_[visit.row + served_by] = service;
    log_[visit.row + ended_as] = static_cast<double>(fate);
    --open_visits_;
}

void Recorder::report(Findings& findings) const {
    if (plan_->timed_queue != none)
        findings.wait_totals.insert(findings.wait_totals.end(),
                                    {waits_, wait_sum_, waits_given_up_, static_cast<double>(open_waits_)});
    require_growth(findings.wait_ranges, 5 * wait_ranges_.size(), "the waits of all replications");
    for (const auto& [key, range] : wait_ranges_)
        findings.wait_ranges.insert(findings.wait_ranges.end(),
                                    {replication_, range.least, range.most, range.served, range.others});
    require_growth(findings.visits, log_.size(), "the table of customers");
    findings.visits.insert(findings.visits.end(), log_.begin(), log_.end());
}

}  // namespace sojourn::customers
