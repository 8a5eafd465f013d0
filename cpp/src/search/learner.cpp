#include "search/learner.hpp"

#include <algorithm>

#include "support/parallel.hpp"

namespace sojourn::search {

Learner::Learner(ModelSpec spec, Process process, std::vector<Input> inputs, std::vector<std::pair<int, int>> terms,
                 int paths, std::uint64_t seed)
    : spec_(std::move(spec)),
      process_(std::move(process)),
      inputs_(std::move(inputs)),
      weights_(rows(), inputs_.size()),
      critic_(std::move(terms), inputs_.size()) {
    validate(spec_);
    for (int path = 0; path < paths; ++path)
        paths_.push_back({simulation::Stream(simulation::combined(simulation::combined(seed, "search"), path))});
    restart();
}

void Learner::restart() {
    for (Path& path : paths_) path.restart(spec_);
}

Round Learner::run(std::span<const double> policy, const Rollout& rollout, int rollouts, Context& context) {
    for (std::size_t entry = 0; entry < policy.size(); ++entry)
        weights_.set_policy(entry / features(), entry % features(), static_cast<float>(policy[entry]));
    for (Path& path : paths_)
        path = {path.stream, path.state, path.turn, std::vector<double>(rows() * features()), path.state, path.state};
    walkers_.resize(std::max<std::size_t>(walkers_.size(), context.threads()));

    const Index paths = std::ssize(paths_);
    const Index width = rollout.samples * static_cast<Index>(spec_.variables.size() + features() + 2 * rows());
    Round round{paths_[0].gradient, paths_[0].state, paths_[0].state, {}, std::vector<float>(rollouts * paths * width)};
    critic_.expect(rollouts * paths * rollout.samples);
    for (Index done = 0; done < rollouts && (done == 0 || !context.out_of_time()); ++done) {
        run_tasks(context, context.threads(), paths, [&](Index path, int thread) {
            if (!walkers_[thread]) walkers_[thread] = std::make_unique<Walker>(spec_, process_, inputs_);
            const Index number = done * paths + path;
            walkers_[thread]->walk(paths_[path], rollout, weights_,
                                   std::span(round.samples).subspan(number * width, width), critic_,
                                   number * rollout.samples);
        });
        round.steps += paths * rollout.steps;
    }
    for (const Path& path : paths_) {
        std::ranges::transform(round.gradient, path.gradient, round.gradient.begin(), std::plus());
        std::ranges::transform(round.least, path.least, round.least.begin(), std::ranges::min);
        std::ranges::transform(round.most, path.most, round.most.begin(), std::ranges::max);
        round.totals.insert(round.totals.end(), {path.time, path.cost, path.corrected, path.restarts});
    }
    return round;
}

void Learner::fit(std::span<const double> ridges, double memory, double kappa, Context& context) {
    critic_.fit(ridges, memory, kappa, weights_, context);
}

}  // namespace sojourn::search
