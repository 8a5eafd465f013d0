#include "solve/multigrid/hierarchy.hpp"

#include <atomic>
#include <bit>
#include <cmath>

#include "solve/iterative/anderson.hpp"
#include "support/memory.hpp"

namespace sojourn::multigrid {
namespace {

/// The last level is solved by elimination.
constexpr Index most_points_at_bottom = 200;
/// For the codes, the vectors and the arcs. Each coarse level checks its own memory.
constexpr double top_bytes_per_state = 56;

/// An evaluation ends once no residual exceeds this share of their first range.
constexpr float evaluated_share = 0.06F;
constexpr int most_evaluating_cycles = 8;

/// The target of the first branch that sets every variable to a constant.
Index find_home(const Mdp& mdp) {
    const ModelSpec& spec = *mdp.spec;
    Index home = no_state;
    std::vector<Coordinate> state(spec.variables.size());
    for_each_event(spec, [&](const Event& event) {
        for (const Branch& branch : event.branches) {
            std::size_t fixed = 0;
            for (const Update& update : branch.updates) {
                const Node& value = spec.graph[update.value];
                if (update.relative || value.op != Op::constant || !(std::abs(value.value) < max_coordinate)) continue;
                state[update.variable] = static_cast<Coordinate>(value.value);
                ++fixed;
            }
            if (home == no_state && fixed == state.size()) home = mdp.space.rank(state);
        }
    });
    return home;
}

/// What a block's kernels load, apart from the `home`. Resets lead there from anywhere, and would leave no two blocks
/// that can be swept at once.
Reach reach_of(const Block& block, Index home) {
    if (home == no_state) return {block.lowest, block.highest};
    Reach reach{block.begin, block.end + tile_width};
    for (const Tile& tile : block.tiles) {
        const auto add = [&](Index first, int lanes) { reach.add({first, first + lanes - 1}); };
        const std::int32_t* link = tile.links;
        const auto add_targets = [&](const Step* header) {
            for (const Step& step : std::span(header + 1, header->count)) {
                if (step.gathered != 0) {
                    for (int lane = 0; lane < tile.pattern->width; ++lane, ++link)
                        if (tile.first + *link != home) add(tile.first + *link, 1);
                } else if (const Index first = tile.first + *link++;
                           !std::has_single_bit(step.leaves) || first + std::countr_zero(step.leaves) != home) {
                    add(first, tile_width);
                }
            }
        };
        for_each_header(*tile.pattern, add_targets, add_targets);
    }
    return reach;
}

Level top_level(const Mdp& mdp, std::span<const Block> blocks, const Axes& axes, Index home, Context& context) {
    require_memory(top_bytes_per_state * static_cast<double>(mdp.size()), "the multigrid");
    std::vector<Patch> patches;
    for (const Block& block : blocks) {
        Patch& patch = patches.emplace_back();
        patch.begin = block.begin;
        patch.end = block.end;
        // A gathered transition becomes arcs, whose spare lanes reach further.
        const Reach reach = reach_of(block, home);
        patch.reach = {reach.lowest - tile_width, reach.highest + tile_width};
    }
    return {Lattice::of(mdp.space, axes), std::move(patches), context};
}

}  // namespace

Hierarchy::Hierarchy(const Mdp& mdp, std::span<const Block> blocks, Axes axes, Merging merging, Context& context)
    : axes_(std::move(axes)),
      merging_(merging),
      context_(context),
      max_exit_rate_(mdp.transitions.max_exit_rate()),
      home_(find_home(mdp)),
      top_(top_level(mdp, blocks, axes_, home_, context)),
      codes_(mdp.size()) {
    top_.home = std::max<Index>(home_, 0);
    top_.for_patches([&](const Patch& patch) {
        std::fill(&top_.states[patch.begin], &top_.states[patch.end], 1.0F);
        std::fill(&top_.occupation[patch.begin], &top_.occupation[patch.end], 2.0F);
        const Line* line = &top_.lattice.lines[mdp.space.run_of(patch.begin)];
        for (Index state = patch.begin; state < patch.end; ++line)
            for (const Index end = std::min<Index>(patch.end, line->first + line->length); state < end; ++state)
                codes_[state] = line->code + state - line->first;
    });
}

LaneMask Hierarchy::lanes_that_reset(const Tile& tile, const GreedyPolicy::Move& move) const {
    LaneMask resets = 0;
    for (int lane = 0; lane < tile.count; ++lane) {
        if (!has_lane(move.lanes, lane) || tile.first + lane + move.offset(lane) != home_) continue;
        // The home's neighbours reach it by ordinary steps.
        const Point step = axes_.unpack(codes_[home_] - codes_[tile.first + lane]);
        if (std::ranges::any_of(step, [](int size) { return std::abs(size) > 1; })) resets |= 1U << lane;
    }
    return resets;
}

bool Hierarchy::load_patch(const Policy& policy, Patch& patch) const {
    const auto add_rates = active_kernels().stencils->add_rates;
    patch.strips.clear();
    patch.arcs.clear();
    Lanes padded{};
    policy(patch.begin / block_length, [&](const Tile& tile, std::span<const GreedyPolicy::Move> moves) {
        const auto first_arc = static_cast<std::int32_t>(patch.arcs.size());
        const Code* codes = &codes_[tile.first];
        const bool is_straight = codes[tile.count - 1] - codes[0] == tile.count - 1;
        const auto add = [&](const GreedyPolicy::Move& move, LaneMask lanes, std::int32_t offset, Code code) {
            const auto step = static_cast<std::int32_t>(std::ranges::find(patch.steps, code) - patch.steps.begin());
            if (step == std::ssize(patch.steps)) patch.steps.push_back(code);
            auto arc = patch.arcs.begin() + first_arc;
            while (arc != patch.arcs.end() && (arc->step != step || arc->offset != offset)) ++arc;
            // The kernel reads every lane, which a narrow tile need not store.
            const double* rates = move.rates;
            if (tile.pattern->width < tile_width) {
                std::copy_n(rates, tile.count, padded.begin());
                rates = padded.data();
            }
            add_rates(arc != patch.arcs.end() ? *arc : patch.arcs.emplace_back(Arc{{}, offset, step}), rates,
                      1 / max_exit_rate_, lanes);
        };
        for (const GreedyPolicy::Move& move : moves) {
            const auto step_in = [&](int lane) { return codes[lane + move.offset(lane)] - codes[lane]; };
            const LaneMask resets = home_ == no_state ? 0 : lanes_that_reset(tile, move);
            if (resets != 0) add(move, resets, reset_offset(tile.first), reset_step);
            // The lanes that share their offset and their step make one arc.
            for (LaneMask left = move.lanes ^ resets; left != 0 && patch.steps.size() <= max_steps;) {
                const int lead = std::countr_zero(left);
                const std::int32_t offset = move.offset(lead);
                const Code code = step_in(lead);
                LaneMask lanes = left;
                if (move.gathered || !is_straight || step_in(std::bit_width(left) - 1) != code)
                    for (int lane = lead + 1; lane < tile.count; ++lane)
                        if (has_lane(left, lane) && (move.offset(lane) != offset || step_in(lane) != code))
                            lanes ^= 1U << lane;
                left ^= lanes;
                add(move, lanes, offset, code);
            }
        }
        patch.strips.push_back({tile.first, tile.count, first_arc, static_cast<std::int32_t>(patch.arcs.size())});
    });
    return patch.steps.size() <= max_steps;
}

bool Hierarchy::load(const Policy& policy) {
    std::atomic<bool> fits = true;
    top_.for_patches([&](Patch& patch) {
        if (fits && !load_patch(policy, patch)) fits = false;
    });
    if (!fits) return false;
    for (const Patch& patch : top_.patches) {
        for (const Code step : patch.steps) {
            if (std::ranges::find(steps_, step) != steps_.end()) continue;
            if (steps_.size() == 4 * max_steps) return false;
            steps_.push_back(step);
            transfers_.clear();  // Their stencils lack it.
        }
    }
    return true;
}

bool Hierarchy::is_bottom(std::size_t depth) {
    const bool is_narrow =
        std::ranges::all_of(axes_.long_axes(), [&](int axis) { return (axes_.extent(axis) - 1) >> depth < 2; });
    return depth > 0 && (is_narrow || level(depth).lattice.points <= most_points_at_bottom);
}

bool Hierarchy::add_level() {
    Level& fine = level(transfers_.size());
    std::vector<Coarsening> coarsening(axes_.count(), Coarsening::halved);
    const std::bitset<max_axes> phases = merging_ == Merging::phases ? phase_axes(axes_, steps_) : 0;
    for (int axis = 0; axis < axes_.count(); ++axis) {
        if (axes_.is_long(axis)) continue;
        const bool merges = phases[axis] || (merging_ != Merging::none && fine.mixes(axes_, axis));
        coarsening[axis] = merges ? Coarsening::merged : Coarsening::kept;
    }
    const std::span<const Code> steps = transfers_.empty() ? steps_ : fine.patches.front().steps;
    Stencil stencil(axes_, coarsening, steps, fit_phase_offsets(fine, axes_, coarsening, steps));
    if (stencil.steps().size() > max_steps) return false;
    transfers_.push_back(std::make_unique<Transfer>(fine, axes_, coarsening, std::move(stencil), context_));
    return true;
}

bool Hierarchy::rebuild(double killing_rate, float variance) {
    // The occupation must weigh the far states too, so its process is killed sooner than that of a correction.
    const auto killing = static_cast<float>(std::max(killing_rate, 3e-3 * crossing_rate()) / max_exit_rate_);
    std::size_t depth = 0;
    for (; !is_bottom(depth); ++depth) {
        level(depth).balance(depth == 0 ? 2 : 4, killing);
        if (depth == transfers_.size() && !add_level()) return false;
        // Too little variance overcorrects, which compounds over many levels.
        transfers_[depth]->coarsen_chain(depth < 3 ? variance : std::max(variance, 0.46F));
    }
    Level& last = level(depth);
    bottom_.emplace(last.assemble(killing), Grid{}, LinearSolver::Accuracy::componentwise, context_);
    const std::vector<double> states(last.states.data(), last.states.data() + last.lattice.size);
    std::vector<double> occupation(states.size());
    bottom_->solve_transposed(states, occupation, 1e-6);
    std::ranges::copy(occupation, last.occupation.data());
    while (depth-- > 0) transfers_[depth]->rescale_occupation();
    return true;
}

/// Solves for a level's values, which start at zero and end at zero at home. Returns the gain.
float Hierarchy::cycle(std::size_t depth, float killing_rate) {  // NOLINT(misc-no-recursion): once for each level
    Level& here = level(depth);
    if (depth == transfers_.size()) {
        // Under killing, a constant added to the values stands for a gain.
        const std::vector<double> costs(here.costs.data(), here.costs.data() + here.lattice.size);
        std::vector<double> values(costs.size());
        bottom_->solve(costs, values, 1e-6);
        for (Index point = 0; point < here.lattice.size; ++point)
            here.values[point] = here.states[point] > 0 ? static_cast<float>(values[point] - values[here.home]) : 0;
        return static_cast<float>(killing_rate * values[here.home]);
    }
    Transfer& transfer = *transfers_[depth];
    float gain = 0;
    for (int visit = 0; visit < 2; ++visit) {
        here.relax(false, gain, killing_rate);
        here.find_residuals(gain, killing_rate);
        transfer.restrict(here.scratch.data(), 0.0F, 1.0F);
        gain += cycle(depth + 1, killing_rate);
        transfer.prolong(here.values.data(), 1.0F);
        here.relax(true, gain, killing_rate);
        here.relax(false, gain, killing_rate);
        here.for_patches([values = here.values.data(), origin = here.values[here.home]](const Patch& patch) {
            for (Index point = patch.begin, end = patch.end; point < end; ++point) values[point] -= origin;
        });
    }
    return gain;
}

/// Solves the transposed equation for a level's values, which start at zero.
void Hierarchy::adjoint_cycle(std::size_t depth,
                              float killing_rate) {  // NOLINT(misc-no-recursion): once for each level
    Level& here = level(depth);
    if (depth == transfers_.size()) {
        const std::vector<double> sources(here.scratch.data(), here.scratch.data() + here.lattice.size);
        std::vector<double> values(sources.size());
        bottom_->solve_transposed(sources, values, 1e-6);
        std::ranges::copy(values, here.values.data());
        return;
    }
    for (int visit = 0; visit < 2; ++visit) {
        here.push(true, killing_rate);
        here.push(false, killing_rate);
        transfers_[depth]->gather_residuals();
        adjoint_cycle(depth + 1, killing_rate);
        transfers_[depth]->share_values();
        here.push(false, killing_rate, here.costs.data());
        here.push(true, killing_rate);
    }
}

float Hierarchy::set_killing_rate(double killing_rate) {
    // With less, single precision would lose the differences of the values beside their common part.
    const auto killing = static_cast<float>(std::max(killing_rate, 3e-5 * crossing_rate()) / max_exit_rate_);
    bottom_->update([&](Chain& chain) { std::ranges::fill(chain.killing_rate, killing); });
    return killing;
}

void Hierarchy::start_top(Field<float>& vector, const Values& numbers, double offset, double scale) {
    top_.for_patches([&](const Patch& patch) {
        for (Index state = patch.begin; state < patch.end; ++state) {
            const double number = scale * (numbers[state] - offset);
            vector[state] = std::abs(number) > 1e-20 ? static_cast<float>(number) : 0;
            top_.values[state] = 0;
        }
    });
}

void Hierarchy::add_top_values(double scale, Values& sums) {
    top_.for_patches([&](const Patch& patch) {
        for (Index state = patch.begin; state < patch.end; ++state) sums[state] += scale * top_.values[state];
    });
}

double Hierarchy::correct_linearly(const Values& residuals, double gain, double width, Values& values) {
    start_top(top_.costs, residuals, gain, 1 / width);
    const float change = cycle(0, set_killing_rate(0));
    add_top_values(width / max_exit_rate_, values);
    return width * change;
}

void Hierarchy::correct_transposed(const Values& imbalance, double size, double killing_rate, Values& times) {
    start_top(top_.scratch, imbalance, 0, 1 / size);
    adjoint_cycle(0, set_killing_rate(killing_rate));
    add_top_values(size / max_exit_rate_, times);
}

bool Hierarchy::is_wild(std::size_t depth, float change, float killing_rate) {
    // The exact correction is no more than the residuals can add up to before the killing.
    const float* first = level(depth).values.data();
    const auto is_large = [limit = 4 / killing_rate](float value) { return !(std::abs(value) < limit); };
    return !(std::abs(change) < 4) || std::count_if(first, first + level(depth).lattice.size, is_large) > 0;
}

std::optional<double> Hierarchy::evaluate(const Values& residuals, double gain, double width, double killing_rate,
                                          Values& values) {
    const float killing = set_killing_rate(killing_rate);
    start_top(top_.costs, residuals, gain, 1 / width);
    Values mixture(values.size());
    Anderson anderson(values.size(), top_.home, 3, context_);
    const auto copy = [&](const auto* from, auto* to) {
        top_.for_patches(
            [=](const Patch& patch) { std::copy(from + patch.begin, from + patch.end, to + patch.begin); });
    };
    double change = 0;
    for (int count = 0; count < most_evaluating_cycles; ++count, context_.poll()) {
        top_.find_residuals(static_cast<float>(change), killing);
        std::atomic<bool> is_done = true;
        top_.for_patches([&](const Patch& patch) {
            const auto is_large = [](float residual) { return std::abs(residual) > evaluated_share; };
            if (is_done && std::any_of(&top_.scratch[patch.begin], &top_.scratch[patch.end], is_large)) is_done = false;
        });
        if (is_done) break;
        anderson.before(mixture);
        transfers_.front()->restrict(top_.scratch.data(), 0.0F, 1.0F);
        change += cycle(1, killing);
        transfers_.front()->prolong(top_.values.data(), 1.0F);
        for (int sweep = 0; sweep < 6; ++sweep) top_.relax(sweep % 2 == 0, static_cast<float>(change), killing);
        // Mixing moves the home's value to 0, which under killing moves every residual too.
        change += killing * top_.values[top_.home];
        copy(top_.values.data(), mixture.data());
        anderson.after(mixture, change);
        copy(mixture.data(), top_.values.data());
    }
    if (is_wild(0, static_cast<float>(change), killing)) return {};
    add_top_values(width / max_exit_rate_, values);
    return width * change;
}

std::optional<double> Hierarchy::correct(const Values& residuals, double gain, double width, double killing_rate,
                                         Values& values) {
    const float killing = set_killing_rate(killing_rate);
    transfers_.front()->restrict(residuals.data(), gain, 1 / width);
    const float change = cycle(1, killing);
    if (is_wild(1, change, killing)) return {};
    transfers_.front()->prolong(values.data(), width / max_exit_rate_);
    return width * change;
}

}  // namespace sojourn::multigrid
