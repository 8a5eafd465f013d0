#include "space/reachable.hpp"

#include <algorithm>
#include <optional>
#include <utility>

#include "model/outcomes.hpp"
#include "model/successors.hpp"
#include "sojourn/support/errors.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"
#include "support/row_set.hpp"

namespace sojourn {
namespace {

/// The batches that are expanded between two rounds of insertion.
constexpr Index batches_at_once = 32;

using PointSet = RowSet<std::int32_t>;

void require_room_to_grow(Index states, std::size_t width) {
    const std::string what = "a model of more than " + show_count(static_cast<double>(states)) + " reachable states";
    if (2 * states > StateSpace::max_size) throw TooLarge(what + " is too large.");
    require_memory(static_cast<double>(states) * static_cast<double>(96 + 16 * width), what);
}

/// Lists the successors that are not yet known. Each thread needs its own.
class Explorer {
  public:
    Explorer(const ModelSpec& spec, const PointSet& known)
        : spec_(spec),
          known_(known),
          successors_(spec, Successors::capacity),
          outcomes_(spec),
          state_(spec.variables.size()),
          target_(state_.size()) {}

    void expand(Index begin, Index end, std::vector<Coordinate>& found) {
        const std::size_t width = state_.size();
        const auto rows = known_.rows().subspan(begin * width, (end - begin) * width);
        batch_.assign(rows.begin(), rows.end());
        successors_.load(batch_);
        found.clear();
        const auto note = [&](std::span<const Coordinate> point, auto... /*ignored*/) {
            if (!known_.contains(point)) found.insert(found.end(), point.begin(), point.end());
        };
        for (int lane = 0; lane < end - begin; ++lane) {
            successors_.program().get_state(lane, state_);
            successors_.for_each_branch([&](const Option*, const Event& event, const Branch& branch, int number) {
                if (successors_.targets(number)[lane] < 0 || successors_.is_dormant(event, lane)) return;
                successors_.target_point(event, branch, lane, target_);
                if (branch.chance)
                    outcomes_.for_each(event, branch, state_, target_, note);
                else
                    note(target_);
            });
            if (spec_.stages.empty()) continue;
            state_.back() = successors_.stage(lane).next_if_idle;
            if (state_.back() >= 0 && !known_.contains(state_) && may_idle(lane)) note(state_);
        }
    }

  private:
    [[nodiscard]] double total_rate(const std::vector<Event>& events, int first, int lane) const {
        double total = 0;
        for_each_numbered(events, first, [&](const Event& event, int number) {
            if (successors_.can_fire(number, event.branches.size(), lane)) total += successors_.rate(event, lane);
        });
        return total;
    }

    /// Whether the probabilities add up to less than 1 under some policy, or a truncation blocks what a rule may pick.
    [[nodiscard]] bool may_idle(int lane) {
        double least = total_rate(spec_.events, 0, lane);
        for (const Control& control : spec_.controls) {
            double own = infinity;
            for (int pick = 0; pick < std::ssize(control.options); ++pick) {
                if (!successors_.is_available(control, pick, lane)) continue;
                const int first = successors_.first_branch(control, pick);
                own = std::min(own, total_rate(control.options[pick].events, first, lane));
            }
            least += own < infinity ? own : 0;
        }
        return 1 - least > least_idle_probability / 2 || successors_.is_truncated(lane);
    }

    const ModelSpec& spec_;
    const PointSet& known_;
    Successors successors_;
    Outcomes outcomes_;
    std::vector<Coordinate> batch_, state_, target_;
};

std::vector<Bounds> box_around(std::span<const std::int32_t> rows, std::size_t width) {
    std::vector<Bounds> box(width, {infinity, -infinity});
    for (std::size_t row = 0; row < rows.size(); row += width) {
        for (std::size_t variable = 0; variable < width; ++variable) {
            const double value = rows[row + variable];
            box[variable] = {std::min(box[variable].lower, value), std::max(box[variable].upper, value)};
        }
    }
    return box;
}

/// By variable, the mean length of the runs along it, from a sample of the states.
std::vector<double> run_lengths_in(const PointSet& states, std::size_t width) {
    std::vector<double> ends(width, 1);
    double sample = 1;
    for (Index row = 0; row < states.size(); row += states.size() / 509 + 1, ++sample) {
        const auto own = states.row(row);
        std::vector<Coordinate> point(own.begin(), own.end());
        for (std::size_t variable = 0; variable < width; ++variable) {
            ++point[variable];
            ends[variable] += states.contains(point) ? 0 : 1;
            --point[variable];
        }
    }
    for (double& each : ends) each = sample / each;
    return ends;
}

}  // namespace

StateSpace reachable_states(std::span<const ModelSpec* const> specs, std::span<const Coordinate> seeds,
                            Context& context) {
    const ModelSpec& spec = *specs.front();
    const std::size_t width = spec.variables.size();
    PointSet states(width);
    const auto insert_all = [&](std::span<const Coordinate> points) {
        for (std::size_t row = 0; row < points.size(); row += width) {
            const std::span<const Coordinate> point = points.subspan(row, width);
            if (states.is_full() && !states.contains(point)) require_room_to_grow(states.size(), width);
            states.insert(point);
        }
    };
    insert_all(seeds);
    std::vector<std::optional<Explorer>> explorers(context.threads() * specs.size());
    std::vector<std::vector<Coordinate>> found(batches_at_once);
    for (Index begin = 0; begin < states.size();) {
        const Index end = std::min(states.size(), begin + batches_at_once * Successors::capacity);
        const Index batches = (end - begin + Successors::capacity - 1) / Successors::capacity;
        for (std::size_t piece = 0; piece < specs.size(); ++piece) {
            run_tasks(context, batches > 2 ? context.threads() : 1, batches, [&](Index batch, int worker) {
                std::optional<Explorer>& explorer = explorers[worker * specs.size() + piece];
                if (!explorer) explorer.emplace(*specs[piece], states);
                const Index first = begin + batch * Successors::capacity;
                explorer->expand(first, std::min(end, first + Successors::capacity), found[batch]);
            });
            for (Index batch = 0; batch < batches; ++batch) insert_all(found[batch]);
        }
        begin = end;
    }
    const std::vector<Bounds> box = box_around(states.rows(), width);
    return {states.rows(), box, layout_for_runs(spec, box, run_lengths_in(states, width))};
}

}  // namespace sojourn
