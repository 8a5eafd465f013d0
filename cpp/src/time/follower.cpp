#include <numeric>

#include "sojourn/support/errors.hpp"
#include "support/floating_point.hpp"
#include "time/uniformiser.hpp"

namespace sojourn {

struct Follower::State {
    State(std::shared_ptr<const Mdp> model, DeterministicPolicy first, std::span<const double> start,
          const PassageOptions& options, Context& context)
        : mdp(std::move(model)),
          picks(std::move(first)),
          uniformiser(*mdp, options, context),
          matrix(mdp->transitions.matrix(picks, context)),
          vector(values_of(start)),
          times(mdp->size()) {}

    std::shared_ptr<const Mdp> mdp;
    DeterministicPolicy picks;
    Uniformiser uniformiser;
    PolicyMatrix matrix;
    Values vector, times;
};

Follower::Follower(std::shared_ptr<const Mdp> mdp, DeterministicPolicy picks, std::span<const double> vector,
                   const PassageOptions& options, Context& context) {
    const DefaultFloatingPoint floating_point;
    if (std::ssize(vector) != mdp->size()) throw ModelError("the vector needs one entry for each state.");
    state_ = std::make_unique<State>(std::move(mdp), std::move(picks), vector, options, context);
}

Follower::~Follower() = default;

const Values& Follower::vector() const noexcept { return state_->vector; }

void Follower::change(std::span<const std::int32_t> states, std::span<const std::int32_t> picks) {
    const DefaultFloatingPoint floating_point;
    const std::size_t columns = state_->mdp->transitions.pick_count();
    const auto is_outside = [&](Index state) { return state < 0 || state >= state_->mdp->size(); };
    if (picks.size() != states.size() * columns || std::ranges::any_of(states, is_outside))
        throw ModelError("the changes of the policy do not fit the model.");
    for (std::size_t row = 0; row < states.size(); ++row)
        std::ranges::copy(picks.subspan(row * columns, columns), state_->picks[states[row]].begin());
    state_->matrix.update(states, state_->picks);
}

PassageError Follower::backward(double duration, bool with_costs, Context& context) {
    const DefaultFloatingPoint floating_point;
    auto& [mdp, picks, uniformiser, matrix, vector, own_times] = *state_;
    const PassageError error = uniformiser.backward(&matrix, vector, vector, duration, with_costs, context);
    uniformiser.settle(&matrix, vector, with_costs);
    return error;
}

double Follower::forward(double duration, std::span<double> times, std::span<double> firings, Context& context) {
    const DefaultFloatingPoint floating_point;
    auto& [mdp, picks, uniformiser, matrix, vector, own_times] = *state_;
    std::size_t branches = 0;
    for_each_event(*mdp->spec, [&](const Event& event) { branches += event.branches.size(); });
    if ((!times.empty() && std::ssize(times) != mdp->size()) || (!firings.empty() && firings.size() != branches))
        throw ModelError("the totals do not fit the model.");
    matrix.transpose(uniformiser.slices(), context);
    std::ranges::fill(own_times.span(), 0.0);
    uniformiser.drain(matrix, vector, own_times);
    uniformiser.forward(matrix, vector, duration, own_times, context);
    if (!times.empty()) active_kernels().flows->add_scaled(times.data(), 1, own_times.data(), mdp->size());
    if (!firings.empty()) matrix.count_firings(own_times, firings, context);
    return std::transform_reduce(own_times.data(), own_times.data() + mdp->size(), matrix.costs().data(), 0.0);
}

}  // namespace sojourn
