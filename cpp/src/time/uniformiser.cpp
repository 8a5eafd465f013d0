#include "time/uniformiser.hpp"

#include <cmath>
#include <utility>

#include "operator/open_signal.hpp"
#include "operator/stage_sweeps.hpp"
#include "operator/sweep.hpp"
#include "sojourn/support/errors.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

/// A longer span is taken in parts, so that the weights stay few.
constexpr double most_ticks = 65536;
/// The more often the clock ticks, the less it helps a controller to know how often it will. So in a short span the
/// clock starts at this many ticks a span. Each tick then slows it by a factor, which keeps the series short.
constexpr double foreseen_ticks = 8, slowing = 0.7;
constexpr Index most_slowings = 16;
/// A long series measures its residuals again after this many sweeps, and ends sooner if they have evened out.
constexpr Index sweeps_between_looks = 64;
/// In ticks. A longer span would never finish, and is refused.
constexpr double longest_span = 1e13;

double size_of(Bounds range) { return std::max(-range.lower, range.upper); }

Index parts_of(double duration, double rate, bool counts_steps) {
    if (!(duration >= 0 && duration * rate < longest_span))
        throw ModelError("a time of " + show(duration) + " is too long to follow at rates of up to " + show(rate) +
                         "; for the long run, use sj.Average().");
    return static_cast<Index>(counts_steps ? std::round(duration) : std::ceil(duration * rate / most_ticks));
}

}  // namespace

Values values_of(std::span<const double> numbers) {
    Values values(std::ssize(numbers));
    std::ranges::copy(numbers, values.data());
    return values;
}

Uniformiser::Uniformiser(const Mdp& mdp, const PassageOptions& options, Context& context)
    : mdp_(mdp),
      transitions_(mdp.transitions),
      tiles_(transitions_.tiles(context)),
      kernels_(active_kernels()),
      options_(options),
      counts_steps_(mdp.spec->clock == Clock::steps),
      threads_(context.threads_for(transitions_.work())) {
    if (!open_signals(*mdp.spec).empty()) throw ModelError("a decision that sees a signal needs a rule here.");
    require_memory(8.0 * static_cast<double>(mdp.size()) * sizeof(double), "following the model through time");
    term_ = Values(mdp.size());
    next_ = Values(mdp.size());
    if (options_.stopped && std::ssize(*options_.stopped) != mdp.size())
        throw ModelError("the stopped states need one entry for each state.");
    const StageSweeps stages(mdp, context);
    const double fastest = stages.timed_exit_rate() + options_.discount_rate;
    if (!counts_steps_ && fastest > 0) rate_ = 1.03 * fastest;
    std::vector<std::size_t> ends;
    for (const auto& stage : stages.tiles()) {
        for (const std::span<const Tile> tiles : stage)
            slices_.push_back(
                {tiles, tiles.front().first, tiles.back().first + tiles.back().count, std::ssize(slices_)});
        ends.push_back(slices_.size());
    }
    std::size_t begin = 0;
    for (const std::size_t end : ends)
        stages_.emplace_back(slices_.data() + std::exchange(begin, end), slices_.data() + end);
    ranges_.resize(stages_.front().size());
    costs_ = tiles_.cost_range();
}

void Uniformiser::share_out(std::span<const Slice> slices, const std::function<void(const Slice&)>& body) const {
    run_team(threads_, [&](const Worker& worker) {
        const Index count = std::ssize(slices);
        for (Index slice = count * worker.index / worker.team; slice < count * (worker.index + 1) / worker.team;
             ++slice)
            body(slices[slice]);
    });
}

Bounds Uniformiser::hull() const {
    const Bounds range = hull_of(ranges_);
    if (!(range.upper - range.lower < infinity)) throw ModelError("the values overflow; scale the costs down.");
    return range;
}

void Uniformiser::count_sweep(Context& context) {
    if (sweeps_++ % 16 != 0 && transitions_.work() < 100'000) return;
    context.poll();
    if (context.out_of_time()) throw NotConverged("max_seconds ran out.");
}

void Uniformiser::step_back(const Job& job, const Values& from, Values& to, const Slice& slice) const noexcept {
    const bool is_timed = slice.number < std::ssize(stages_.front());
    const double step = is_timed ? 1 / job.rate : 1;
    const double discount = is_timed ? options_.discount_rate : 0;
    if (job.policy != nullptr) {
        const double* costs = job.with_costs ? job.policy->costs().data() : nullptr;
        job.policy->apply(slice, {from.data(), to.data(), costs, step, discount});
    } else {
        kernels_.back_up(slice.tiles.data(), slice.tiles.data() + slice.tiles.size(),
                         {.h = from.data(),
                          .costs = tiles_.costs.data(),
                          .out = to.data(),
                          .keep = 1,
                          .step = step,
                          .discount = discount});
    }
    if (!is_timed || !options_.stopped) return;
    const std::uint8_t* stopped = options_.stopped->data();
    for (Index state = slice.begin; state < slice.end; ++state)
        to[state] = stopped[state] != 0 ? from[state] : to[state];
}

// No stage leads to itself, so each can be written in place.
void Uniformiser::settle(const PolicyMatrix* policy, Values& values, bool with_costs) const {
    for (std::size_t stage = 1; stage < stages_.size(); ++stage)
        for_stage(stage, [&](const Slice& slice) { step_back({policy, with_costs, 1}, values, values, slice); });
}

void Uniformiser::pass_through(const PolicyMatrix& policy, Values& distribution, const Values* held) const {
    for (std::size_t stage = stages_.size() - 1; stage > 0; --stage) {
        for_stage(stage, [&](const Slice& slice) {
            std::fill_n(distribution.data() + slice.begin, slice.length(), 0.0);
            policy.apply_transposed(slice, {distribution.data(), distribution.data()});
            if (held != nullptr) add(distribution.data() + slice.begin, 1, *held, slice);
        });
    }
}

void Uniformiser::add_visits(Values& times, double weight, const Values& flows) const {
    for (std::size_t stage = 1; stage < stages_.size(); ++stage)
        for_stage(stage, [&](const Slice& slice) { add(times.data() + slice.begin, weight, flows, slice); });
}

void Uniformiser::drain(const PolicyMatrix& policy, Values& distribution, Values& times) {
    const std::span<double> held = distribution.span().subspan(mdp_.timed_size());
    if (std::ranges::all_of(held, [](double mass) { return mass == 0; })) return;
    std::ranges::fill(term_.span(), 0.0);
    pass_through(policy, term_, &distribution);
    add_visits(times, 1, term_);
    for_timed([&](const Slice& slice) {
        policy.apply_transposed(slice, {term_.data(), next_.data()});
        add(distribution.data() + slice.begin, 1, next_, slice);
    });
    std::ranges::fill(held, 0.0);
}

PassageError Uniformiser::backward(const PolicyMatrix* policy, const Values& from, Values& to, double duration,
                                   bool with_costs, Context& context) {
    const Index parts = parts_of(duration, rate_, counts_steps_);
    if (parts == 0 && &to != &from) std::ranges::copy(from.span(), to.data());
    const Job job{policy, with_costs, rate_};
    PassageError error;
    for (Index part = 0; part < parts; ++part) {
        const Values& start = part == 0 ? from : to;
        error += counts_steps_ ? take_step(job, start, to, context)
                               : sum_series(job, start, to, duration / static_cast<double>(parts), context);
    }
    return error;
}

PassageError Uniformiser::take_step(const Job& job, const Values& from, Values& to, Context& context) {
    count_sweep(context);
    const Bounds before = range_of([&](const Slice& slice, Scratch&) {
        std::fill_n(term_.data() + slice.begin, slice.length(), 0.0);
        add(term_.data() + slice.begin, options_.discount_factor, from, slice);
        return term_.data() + slice.begin;
    });
    settle(job.policy, term_, job.with_costs);
    const Bounds after = range_of([&](const Slice& slice, Scratch&) {
        step_back(job, term_, to, slice);
        return to.data() + slice.begin;
    });
    PassageError error = rounding(job, before, after, size_of(before) + size_of(after), 1, 4);
    // Where a state is left for certain, its own value cancels, and takes the small values' digits with it.
    if (job.policy == nullptr || transitions_.max_exit_rate() > 1 / 1.03) error.relative = infinity;
    return error;
}

const TickWeights& Uniformiser::choose_clock(Job& job, double duration) {
    if (job.policy != nullptr || rate_ * duration >= foreseen_ticks) {
        weights_.set_poisson(rate_ * duration);
        return weights_;
    }
    job.rate = foreseen_ticks / duration;
    Index slowings = 0;
    double last_rate = job.rate;
    for (; slowings < most_slowings && slowing * last_rate >= rate_; ++slowings) last_rate *= slowing;
    slowing_weights_.resize(most_slowings + 1);
    TickWeights& weights = slowing_weights_[slowings];
    if (weights.empty()) weights.set_slowing(foreseen_ticks, slowing, slowings);
    return weights;
}

// With T for one step, the sum is that of P(N = n) T^n x. The range of the residuals of T^n x never grows with n, so
// one such range bounds all the terms that are left out.
PassageError Uniformiser::sum_series(Job job, const Values& from, Values& to, double duration, Context& context) {
    const TickWeights& weights = choose_clock(job, duration);
    const double first_rate = job.rate;
    const double ticks = first_rate * duration;
    const Bounds before = range_of([&](const Slice& slice, Scratch&) {
        std::copy_n(from.data() + slice.begin, slice.length(), term_.data() + slice.begin);
        std::fill_n(to.data() + slice.begin, slice.length(), 0.0);
        return term_.data() + slice.begin;
    });
    // A tail that the smallest value's rounding would hide is as good as none.
    const double smallest = std::max({before.lower, -before.upper, 0.0}) * std::exp(-options_.discount_rate * duration);
    const double allowed_tail = std::max(options_.tail * duration, epsilon * smallest);
    Bounds rise, first_rise;
    Index n = 0;
    do {
        count_sweep(context);
        job.rate = first_rate * weights.speed(n);
        settle(job.policy, term_, job.with_costs);
        const auto sweep = [&](const Slice& slice) {
            step_back(job, term_, next_, slice);
            add(to.data() + slice.begin, weights.at(n), term_, slice);
        };
        if (n % sweeps_between_looks == 0) {
            rise = range_of([&](const Slice& slice, Scratch& scratch) {
                sweep(slice);
                std::copy_n(next_.data() + slice.begin, slice.length(), scratch.data());
                add(scratch.data(), -1, term_, slice);
                return scratch.data();
            });
            rise = {rise.lower * weights.speed(n), rise.upper * weights.speed(n)};
            if (options_.discount_rate > 0) rise = {std::min(rise.lower, 0.0), std::max(rise.upper, 0.0)};
            if (n == 0) first_rise = rise;
        } else {
            for_timed(sweep);
        }
        std::swap(term_, next_);
    } while (weights.excess(++n) * (rise.upper - rise.lower) > allowed_tail);

    const double shift = weights.excess(n) * std::clamp(0.0, rise.lower, rise.upper);
    Bounds after = range_of([&](const Slice& slice, Scratch&) {
        add(to.data() + slice.begin, weights.above(n - 1), term_, slice);
        if (shift != 0)
            for (Index state = slice.begin; state < slice.end; ++state) to[state] += shift;
        return to.data() + slice.begin;
    });
    // The terms may pass through larger values than their sum has, but only as far as the costs can take them.
    const double visits = 1 + rate_ * static_cast<double>(stages_.size() - 1);
    const double reach =
        std::min(ticks * size_of(first_rise), job.with_costs ? duration * visits * size_of(costs_) : 0);
    after.upper = std::max(after.upper, before.upper + (before.upper > 0 ? reach : 0));
    after.lower = std::min(after.lower, before.lower - (before.lower < 0 ? reach : 0));
    PassageError error = rounding(job, before, after, first_rate * size_of(first_rise), duration, weights.roundings());
    error.tail = weights.excess(n) * (rise.upper - rise.lower);
    return error;
}

// A sweep errs by a rounding of the value, and by a few of each term of its residual. Steps do not magnify errors.
PassageError Uniformiser::rounding(const Job& job, Bounds before, Bounds after, double largest_residual,
                                   double duration, double operations) const {
    const Bounds values{std::min(before.lower, after.lower), std::max(before.upper, after.upper)};
    const Bounds costs = job.with_costs ? costs_ : Bounds{0, 0};
    const double allowance = (transitions_.max_terms() + 12) * epsilon / 2;
    const double flows = rate_ * (values.upper - values.lower) + options_.discount_rate * size_of(values);
    // A huge cost counts only where it is paid, and there the residual shows it, unless a reward hides it.
    const double paid =
        std::min(costs.upper - costs.lower, largest_residual + flows + 2 * std::min(costs.upper, -costs.lower));
    PassageError error{.absolute = operations * epsilon * size_of(values) +
                                   duration * (allowance * (paid + flows) + mdp_.folding.error),
                       .relative = infinity};
    if (const auto depth = static_cast<double>(stages_.size() - 1); depth > 0) {
        // Each stage starts from its last value, and its probabilities add up to 1 only but for rounding.
        const double size = size_of(values) + depth * (costs.upper - costs.lower);
        const double each = 2 * allowance * size + mdp_.folding.error;
        error.absolute +=
            depth * (rate_ * duration * each + least_idle_probability * size * std::min(rate_ * duration, 2.0));
        return error;
    }
    // A step keeps at least 1 part in 35 of a state's own value, so no term is much larger than the result.
    const bool one_sign = (costs.lower >= 0 && values.lower >= 0) || (costs.upper <= 0 && values.upper <= 0);
    if (one_sign && !mdp_.folding.may_cancel())
        error.relative = operations * epsilon + 70 * allowance * (rate_ * duration + 1) + mdp_.folding.relative;
    return error;
}

void Uniformiser::forward(const PolicyMatrix& policy, Values& distribution, double duration, Values& times,
                          Context& context) {
    const Index parts = parts_of(duration, rate_, counts_steps_);
    for (Index part = 0; part < parts; ++part) {
        if (counts_steps_)
            step_forward(policy, distribution, times, context);
        else
            sum_forward(policy, distribution, duration / static_cast<double>(parts), times, context);
    }
    std::ranges::fill(distribution.span().subspan(mdp_.timed_size()), 0.0);
}

void Uniformiser::step_forward(const PolicyMatrix& policy, Values& distribution, Values& times, Context& context) {
    count_sweep(context);
    pass_through(policy, distribution, nullptr);
    add_visits(times, 1, distribution);
    for_timed([&](const Slice& slice) {
        policy.apply_transposed(slice, {distribution.data(), next_.data()});
        add(times.data() + slice.begin, 1, distribution, slice);
        if (options_.discount_factor != 1)
            for (Index state = slice.begin; state < slice.end; ++state) next_[state] *= options_.discount_factor;
    });
    std::swap(distribution, next_);
}

// The clock has ticked n times for an expected time of P(N > n) / rate. The last term stands in for all later ones.
void Uniformiser::sum_forward(const PolicyMatrix& policy, Values& distribution, double duration, Values& times,
                              Context& context) {
    weights_.set_poisson(rate_ * duration);
    std::swap(distribution, term_);
    Index last = 1;
    while (weights_.excess(last) > options_.tail * duration * std::min(1.0, rate_)) ++last;
    const double negligible = 0.01 * options_.tail * duration / static_cast<double>(last);
    const auto time_after = [&](Index n) { return (n < last ? weights_.above(n) : weights_.excess(n)) / rate_; };
    const auto add_term = [&](Index n, const Values& term, const Slice& slice) {
        const double weight = n < last ? weights_.at(n) : weights_.above(n - 1);
        add(distribution.data() + slice.begin, n == 0 || n == last || weight > negligible ? weight : 0, term, slice);
        add(times.data() + slice.begin, time_after(n), term, slice);
    };
    for (Index n = 0; n <= last; ++n) {
        count_sweep(context);
        pass_through(policy, term_, nullptr);
        add_visits(times, time_after(n), term_);
        for_timed([&](const Slice& slice) {
            if (n == 0) std::fill_n(distribution.data() + slice.begin, slice.length(), 0.0);
            if (n < last)
                policy.apply_transposed(slice, {term_.data(), next_.data(), {}, 1 / rate_, options_.discount_rate});
            // Two terms at a time, so that the sums come from memory half as often.
            if (n % 2 != 0) return;
            add_term(n, term_, slice);
            if (n < last) add_term(n + 1, next_, slice);
        });
        std::swap(term_, next_);
    }
}

}  // namespace sojourn
