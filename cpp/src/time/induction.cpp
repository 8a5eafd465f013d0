#include <cmath>

#include "sojourn/support/errors.hpp"
#include "support/floating_point.hpp"
#include "support/memory.hpp"
#include "time/moving_policy.hpp"
#include "time/uniformiser.hpp"

namespace sojourn {
namespace {

/// A step is aimed at this share of the error allowed, so that few are taken back.
constexpr double aimed_share = 0.5;
constexpr double most_shrinking = 0.2, most_growth = 2;
/// The budget is released as the induction goes on, from this share at its start.
constexpr double first_release = 0.5;
/// Where the budget is used up, a step may still take this share of it, so that the steps never become very short.
constexpr double least_room = 1.0 / 32;
/// As a share of the time at which it ends. Rounding could not tell the ends of a much shorter one apart.
constexpr double shortest_step = 1e-9;

/// The next step's length over the last one's, which used this share of the error allowed. The error goes with the
/// square of the length. A small one may only mean that no state switched, so the steps grow more slowly than that.
double step_factor(double used) {
    if (used <= 0) return most_growth;
    return std::clamp(std::pow(aimed_share / used, used > aimed_share ? 0.5 : 0.25), most_shrinking, most_growth);
}

}  // namespace

struct Induction::State {
    /// The work within one piece.
    struct Piece {
        Uniformiser uniformiser;
        MovingPolicy policy;
        Context& context;
    };

    void cross_steps(Piece& piece, double begin, double end);
    void cross_time(Piece& piece, double begin, double end);
    /// Steps back from `time` into the spare vectors. Returns the largest share of its room that any state's bounds
    /// use.
    double try_step(Piece& piece, double time, double duration, PassageError& step_errors);
    void record_changes(double time);

    PassageOptions options;
    WidthBudget budget;
    Values lower, upper, next_lower, next_upper;
    PassageError error;
    DeterministicPolicy picks, accepted;  // Those last tried, and those of the last step that was kept.
    std::vector<std::int32_t> touched;    // The states in which the two may differ.
    PolicyChanges changes;
    double first_step = 0;  // Of the last piece.
    Index sweeps = 0;
};

void Induction::State::record_changes(double time) {
    if (accepted.empty()) accepted = picks;
    std::ranges::sort(touched);
    const std::size_t known = changes.states.size();
    for (const std::int32_t state : touched) {
        if (std::ranges::equal(picks[state], accepted[state])) continue;
        if (changes.states.size() == changes.states.capacity() && changes.states.size() > 1'000'000)
            require_memory(8.0 * static_cast<double>(changes.picks.size() + changes.states.size()), "the policy");
        changes.states.push_back(state);
        changes.picks.insert(changes.picks.end(), accepted[state].begin(), accepted[state].end());
        std::ranges::copy(picks[state], accepted[state].begin());
    }
    touched.clear();
    if (changes.states.size() == known) return;
    changes.times.push_back(time);
    changes.ends.push_back(std::ssize(changes.states));
}

// The policy of a step is greedy for the values after it, so `upper` is the optimum but for ties, which have no slack.
void Induction::State::cross_steps(Piece& piece, double begin, double end) {
    for (auto time = static_cast<Index>(end); time > static_cast<Index>(begin); --time) {
        for (Index state = 0; state < upper.size(); ++state) next_upper[state] = options.discount_factor * upper[state];
        piece.uniformiser.settle(nullptr, next_upper, true);
        piece.policy.follow(next_upper, touched);
        record_changes(static_cast<double>(time));
        const PassageError own =
            piece.uniformiser.backward(&piece.policy.matrix(), upper, upper, 1, true, piece.context);
        error += own;
        error += own;  // A tie may have been broken the wrong way by as much.
    }
    std::ranges::copy(upper.span(), lower.data());
}

double Induction::State::try_step(Piece& piece, double time, double duration, PassageError& step_errors) {
    Uniformiser& uniformiser = piece.uniformiser;
    const PassageError below = uniformiser.backward(nullptr, lower, next_lower, duration, true, piece.context);
    // The policy that suits the middle of the step loses a quarter as much as one that suits an end.
    uniformiser.for_timed([&](const Slice& slice) {
        double* middle = next_upper.data() + slice.begin;
        std::fill_n(middle, slice.length(), 0.0);
        uniformiser.add(middle, 0.5, lower, slice);
        uniformiser.add(middle, 0.5, next_lower, slice);
    });
    uniformiser.settle(nullptr, next_upper, true);
    piece.policy.follow(next_upper, touched);
    const PassageError above =
        uniformiser.backward(&piece.policy.matrix(), upper, next_upper, duration, true, piece.context);
    step_errors = {std::max(below.tail, above.tail), std::max(below.absolute, above.absolute),
                   std::max(below.relative, above.relative)};
    // No shorter step would help against the tail, rounding or the slack of ties.
    const double unavoidable = std::max(3 * options.tail * duration + step_errors.absolute, 1e-300);
    const double released = 1 - (1 - first_release) * (time - duration) / budget.length;
    const Bounds shares = uniformiser.range_of([&](const Slice& slice, Uniformiser::Scratch& scratch) {
        for (Index state = slice.begin; state < slice.end; ++state) {
            const double width = upper[state] - lower[state];
            const double whole = std::max(budget.absolute, budget.relative * std::abs(next_lower[state]));
            const double room = std::max(released * whole - width, least_room * whole) + unavoidable;
            scratch[state - slice.begin] = (next_upper[state] - next_lower[state] - width) / room;
        }
        return scratch.data();
    });
    return std::max(shares.upper, 0.0);
}

void Induction::State::cross_time(Piece& piece, double begin, double end) {
    double wanted = first_step > 0 ? 2 * first_step : 1 / piece.uniformiser.rate();
    for (double time = end; time > begin;) {
        const double steps_left = std::ceil((time - begin) / std::max(wanted, shortest_step * end));
        const double earlier = steps_left > 1 ? time - (time - begin) / steps_left : begin;
        const double duration = time - earlier;
        PassageError step_errors;
        const double used = try_step(piece, time, duration, step_errors);
        wanted = duration * step_factor(used);
        if (used > 1 && duration > 2 * shortest_step * end) continue;
        if (time == end) first_step = duration;
        std::swap(lower, next_lower);
        std::swap(upper, next_upper);
        error += step_errors;
        record_changes(time);
        time = earlier;
    }
}

Induction::Induction(std::span<const double> terminal, const PassageOptions& options, WidthBudget budget)
    : state_(std::make_unique<State>()) {
    state_->options = options;
    state_->budget = budget;
    for (Values* vector : {&state_->lower, &state_->upper, &state_->next_lower, &state_->next_upper})
        *vector = values_of(terminal);
}

Induction::~Induction() = default;

void Induction::cross(const Mdp& mdp, double begin, double end, Context& context) {
    const DefaultFloatingPoint floating_point;
    State& state = *state_;
    if (mdp.size() != state.lower.size()) throw ModelError("the pieces of a model must have the same states.");
    if (state.picks.empty()) state.picks = DeterministicPolicy(mdp.size(), mdp.transitions.pick_count());
    const bool counts_steps = mdp.spec->clock == Clock::steps;
    // A stage loses its slack at each visit.
    const double visits = 1 + mdp.transitions.max_exit_rate() * static_cast<double>(mdp.spec->stages.size());
    State::Piece piece{{mdp, state.options, context},
                       {mdp.transitions, state.picks, counts_steps ? 0 : state.options.tail / visits, context},
                       context};
    if (counts_steps)
        state.cross_steps(piece, begin, end);
    else
        state.cross_time(piece, begin, end);
    state.sweeps += piece.uniformiser.sweeps();
}

void Induction::restart(std::span<const double> lower, std::span<const double> upper) {
    if (std::ssize(lower) != state_->lower.size() || lower.size() != upper.size())
        throw ModelError("the bounds need one entry for each state.");
    state_->lower = values_of(lower);
    state_->upper = values_of(upper);
}

const Values& Induction::lower() const noexcept { return state_->lower; }
const Values& Induction::upper() const noexcept { return state_->upper; }
PassageError Induction::error() const noexcept { return state_->error; }
const DeterministicPolicy& Induction::picks() const noexcept { return state_->picks; }
const PolicyChanges& Induction::changes() const noexcept { return state_->changes; }
Index Induction::sweeps() const noexcept { return state_->sweeps; }

Values optimistic_values(const Mdp& mdp, std::span<const double> terminal, double duration,
                         const PassageOptions& options, Context& context) {
    const DefaultFloatingPoint floating_point;
    if (std::ssize(terminal) != mdp.size()) throw ModelError("the vector needs one entry for each state.");
    Values values = values_of(terminal);
    Uniformiser(mdp, options, context).backward(nullptr, values, values, duration, true, context);
    return values;
}

}  // namespace sojourn
