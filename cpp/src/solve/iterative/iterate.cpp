#include "solve/iterative/iterate.hpp"

#include <cmath>

#include "operator/sweep.hpp"
#include "solve/greedy.hpp"
#include "solve/tolerance.hpp"

namespace sojourn {

Iterate::Iterate(const Mdp& mdp, double discount, double scale, double tolerance, Values start, Context& context)
    : mdp_(mdp),
      discount_(discount),
      scale_(scale),
      tolerance_(tolerance),
      is_warm_(!start.empty()),
      values_(start.empty() ? Values(mdp.size()) : std::move(start)),
      context_(context) {
    if (!mdp.spec->stages.empty()) stages_.emplace(mdp, context);
}

void Iterate::begin(std::string_view method) {
    method_ = method;
    iterations_ = 0;
    failed_proofs_ = 0;
    avoided_ = nullptr;
}

Bounds Iterate::measure(Values* residuals) {
    avoided_ = nullptr;
    const Backup job{
        .h = values_.data(), .out = residuals != nullptr ? residuals->data() : nullptr, .discount = discount_};
    if (!stages_) return mdp_.transitions.backup(job, context_);
    stages_->settle(values_);
    return stages_->back_up_timed(job);
}

DeadEnds* Iterate::dead_ends() {
    if (discount_ > 0 || stages_) return nullptr;
    if (!dead_ends_) dead_ends_.emplace(mdp_, context_);
    return dead_ends_->empty() ? nullptr : &*dead_ends_;
}

Bounds Iterate::set_dead_ends_aside(Bounds range, Values& residuals, double gain) {
    DeadEnds* ends = dead_ends();
    const std::optional<Bounds> rest = ends != nullptr ? ends->set_aside(values_, residuals, gain) : std::nullopt;
    avoided_ = rest ? ends : nullptr;
    return rest.value_or(range);
}

Bounds Iterate::measure_without_dead_ends(Values& residuals) {
    if (dead_ends() == nullptr) return measure();
    if (residuals.empty()) residuals = Values(mdp_.size());
    return set_dead_ends_aside(measure(&residuals), residuals, 0);
}

void Iterate::hold_dead_ends() {
    if (avoided_ != nullptr) avoided_->hold(values_);
}

double Iterate::residual(Index state) const {
    Row row;
    mdp_.transitions.read(state, row);
    std::vector<std::int32_t> picks(mdp_.transitions.pick_count());
    return pick_greedily(row, values_.data(), 1, 0, picks) - discount_ * values_[state];
}

Bounds Iterate::proven_range() {
    if (avoided_ != nullptr) return avoided_->bound(values_);
    if (!stages_) return mdp_.transitions.bound(values_, discount_, context_);
    stages_->settle(values_);
    return stages_->bound(values_, discount_);
}

Bounds Iterate::headline_bounds(Bounds range, double own) const {
    if (discount_ == 0) return range;
    if (!(width_of(range) < infinity)) return {};
    const auto bound = [&](double residual, double direction) {
        const double shared = residual / discount_;
        return scale_ * (own + shared + direction * 8 * epsilon * (std::abs(own) + std::abs(shared)));
    };
    const Bounds bounds{bound(range.lower, -1), bound(range.upper, 1)};
    return width_of(bounds) < infinity ? bounds : Bounds{};  // An overflow proves nothing.
}

double Iterate::gap(Bounds range) const {
    const Bounds bounds = headline_bounds(range);
    if (width_of(bounds) == 0) return 0;
    return width_of(bounds) /
           (tolerance_ * (holds_zero(bounds) ? std::abs(middle_of(bounds)) / 4 : least_size(bounds)));
}

bool Iterate::is_narrow(Bounds range) {
    const Bounds bounds = headline_bounds(range);
    if (width_of(bounds) <= tolerance_ * least_size(bounds)) return width_of(bounds) < infinity;
    if (!accepts_zero_ || !holds_zero(bounds) || !(width_of(bounds) < infinity)) return false;
    // Looking at the policy takes many sweeps' time, so the last look decides whether another is worth it.
    if (width_of(bounds) > 100 * zero_tolerance * largest_cost_ && largest_cost_ > 0) return false;
    const DeterministicPolicy picks = greedy_picks(mdp_.transitions, values_.data(), 1, 0, context_);
    largest_cost_ = largest_cost_paid(mdp_, picks, context_);
    return width_of(bounds) <= zero_tolerance * largest_cost_;
}

Status Iterate::judge(Bounds range, Index iterations, double rounding) {
    iterations_ += iterations;
    proof_.reset();
    const double now = std::min(gap(range), 1 / epsilon);
    first_gap_ = std::max(first_gap_, now);
    const double fraction = now > 1 ? 1 - std::log(now) / std::log(first_gap_) : 1;
    context_.report({method_, fraction, headline_bounds(range), iterations_});
    if (is_narrow(range)) {
        Bounds proven{range.lower - rounding, range.upper + rounding};
        if (!is_narrow(proven)) proven = proven_range();
        if (is_narrow(proven)) {
            proof_ = proven;
            return Status::converged;
        }
        // The allowance for rounding takes up the tolerance.
        if (++failed_proofs_ > 8 && width_of(range) <= width_of(proven) / 8) return Status::stalled;
    }
    if (!context_.out_of_time()) return Status::running;
    if (rounding < infinity) proof_ = {range.lower - rounding, range.upper + rounding};
    return Status::out_of_time;
}

Answer Iterate::certify() && {
    Bounds range = proof_ ? *proof_ : proven_range();
    if (!(width_of(range) < infinity)) {
        values_ = Values(mdp_.size());
        range = proven_range();
    }
    Answer answer;
    answer.bounds = headline_bounds(range);
    answer.converged = is_narrow(range);
    answer.out_of_time = !answer.converged && context_.out_of_time();
    if (!answer.converged && !proof_) {
        // Values of zero prove that the answer is within the costs' own range, which poor values may not.
        const Bounds plain = headline_bounds(mdp_.transitions.bound(Values(mdp_.size()), 0, context_), 0);
        answer.bounds = {std::max(answer.bounds.lower, plain.lower), std::min(answer.bounds.upper, plain.upper)};
    }
    answer.headline = answer.converged && holds_zero(answer.bounds) ? 0 : middle_of(answer.bounds);
    // The policy is within half the range of the headline, which leaves the other half for ties.
    answer.tie_slack = answer.converged ? width_of(range) / 2 : 0;
    // A stage loses its slack at every firing.
    if (stages_) answer.tie_slack /= 1 + timed_exit_rate() * static_cast<double>(mdp_.spec->stages.size() - 1);
    if (discount_ == 0) {
        anchor(values_, mdp_.start, context_);
    } else {
        // Under slight discounting the shared part of the values would round their differences away.
        if (discount_ < 1e-7 * timed_exit_rate())
            answer.picks = greedy_picks(mdp_.transitions, values_.data(), 1, answer.tie_slack, context_);
        const double own = values_[mdp_.start];
        for_chunks(context_, values_.size(), [&](Index begin, Index end) {
            for (Index state = begin; state < end; ++state)
                values_[state] = answer.headline + scale_ * (values_[state] - own);
        });
    }
    answer.values = std::move(values_);
    if (avoided_ != nullptr && answer.converged) avoided_->complete(answer);
    return answer;
}

}  // namespace sojourn
