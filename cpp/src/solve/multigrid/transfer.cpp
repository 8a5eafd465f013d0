#include "solve/multigrid/transfer.hpp"

#include "support/memory.hpp"

namespace sojourn::multigrid {

Transfer::Transfer(Level& fine, const Axes& axes, std::span<const Coarsening> coarsening, Stencil stencil,
                   Context& context)
    : fine_(fine), stencil_(std::move(stencil)), cells_(fine.lattice.size) {
    Lattice lattice = fine.lattice.coarser(axes, coarsening, cells_.data());
    const auto numbers = static_cast<double>(8 + stencil_.slot_count() + stencil_.steps().size());
    require_memory(static_cast<double>(lattice.size) * numbers * sizeof(float), "the multigrid");
    flows_ = Field<float>((lattice.size + tile_width) * stencil_.slot_count());
    totals_ = Field<float>(lattice.size);
    std::vector<Patch> patches = cut_into_patches(lattice, axes);
    coarse_ = std::make_unique<Level>(std::move(lattice), std::move(patches), context);
    coarse_->home = cells_[fine.home];
    is_straight_.resize(fine.patches.size());
    std::vector<Reach> reaches(fine.patches.size());
    fine.for_patches([&](const Patch& patch) {
        Reach reach;
        bool is_straight = true;
        for (const Strip strip : patch.strips) {
            const std::int32_t* cells = &cells_[strip.first];
            for (int lane = 0; lane < strip.count; ++lane) {
                reach.add({cells[lane], cells[lane] + tile_width / 2});
                is_straight &= cells[lane] == cells[lane % 2] + lane / 2;
            }
        }
        reaches[&patch - fine.patches.data()] = reach;
        is_straight_[&patch - fine.patches.data()] = static_cast<char>(is_straight);
    });
    slabs_ = fine.slabs_for([&](const Patch& patch) { return reaches[&patch - fine.patches.data()]; });
    send(coarse_->states.data(), [states = fine.states.data()](Index point) { return states[point]; });
    close_empty_targets();
}

std::vector<Patch> Transfer::cut_into_patches(const Lattice& lattice, const Axes& axes) {
    const std::vector<Code>& steps = stencil_.steps();
    const auto key_of = [&](Code code) { return code - axes.along(code); };
    offsets_.resize(lattice.size / tile_width * steps.size());
    open_.resize(offsets_.size());
    std::vector<Patch> patches;
    // A step keeps the lines' order, so each search goes on from the last.
    std::vector<std::size_t> searches(steps.size());
    for (const Line& line : lattice.lines) {
        if (patches.empty() || patches.back().end - patches.back().begin >= block_length) {
            patches.emplace_back().begin = line.first;
            patches.back().steps = steps;
        }
        Patch& patch = patches.back();
        for (int place = 0; place < line.length; place += tile_width) {
            patch.strips.push_back({line.first + place, std::min(tile_width, line.length - place), 0, 0});
            patch.end = line.first + place + tile_width;
        }
        patch.reach.add({line.first, patch.end});
        for (std::size_t step = 0; step < steps.size(); ++step) {
            const Code key = key_of(line.code) + key_of(steps[step]);  // A reset finds its own line, so it is open.
            std::size_t& found = searches[step];
            while (found + 1 < lattice.lines.size() && lattice.lines[found].code < key) ++found;
            const Line& target = lattice.lines[found];
            if (key_of(target.code) != key) continue;
            const auto shift = static_cast<int>(line.code + steps[step] - target.code);
            patch.reach.add({target.first - tile_width, target.first + target.length + tile_width});
            for (int place = 0; place < line.length; place += tile_width) {
                const int begin = std::clamp(-shift - place, 0, tile_width);
                const int end = std::clamp(std::min(line.length, target.length - shift) - place, begin, tile_width);
                const std::size_t entry = (line.first + place) / tile_width * steps.size() + step;
                open_[entry] = static_cast<LaneMask>((1U << end) - (1U << begin));
                offsets_[entry] = target.first + shift - line.first;
            }
        }
    }
    return patches;
}

void Transfer::close_empty_targets() {
    const std::size_t steps = stencil_.steps().size();
    Index filled = 0;
    for (Index cell = 0; cell < coarse_->lattice.size; ++cell) filled += static_cast<Index>(coarse_->states[cell] > 0);
    if (filled == coarse_->lattice.points) return;
    for (std::size_t entry = 0; entry < open_.size(); ++entry) {
        const auto target = static_cast<Index>(entry / steps) * tile_width + offsets_[entry];
        for (int lane = 0; lane < tile_width; ++lane)
            if (has_lane(open_[entry], lane) && coarse_->states[target + lane] == 0) open_[entry] ^= 1U << lane;
    }
}

void Transfer::add_flows(const Patch& patch) {
    std::vector<float*> sums(patch.steps.size());
    std::ranges::transform(patch.steps, sums.begin(), [&](Code step) {
        const int slot = stencil_.slot_of(step);
        return slot == Stencil::no_step ? nullptr : flows_of(slot);
    });
    for_strips(patch, [&, occupation = fine_.occupation.data()](Strip strip, const Members& members) {
        const Rates weights = members.terms([=](Index point) { return occupation[point]; });
        members.send(weights, totals_.data());
        for (const Arc& arc : patch.arcs_of(strip)) {
            if (sums[arc.step] == nullptr) continue;
            Rates flows;
            for (int lane = 0; lane < tile_width; ++lane) flows[lane] = weights[lane] * arc.rates[lane];
            members.send(flows, sums[arc.step]);
        }
    });
}

void Transfer::fit_rates(Patch& patch, float variance) {
    const auto steps = static_cast<int>(stencil_.steps().size());
    std::vector<Rates> means(stencil_.slot_count());
    std::vector<Rates> rates(steps);
    patch.arcs.clear();
    for (Strip& strip : patch.strips) {
        Rates reciprocals;
        for (int lane = 0; lane < tile_width; ++lane) {
            coarse_->occupation[strip.first + lane] = totals_[strip.first + lane];
            reciprocals[lane] = 1 / (totals_[strip.first + lane] + tiny);
        }
        for (int slot = 0; slot < stencil_.slot_count(); ++slot) {
            float* flows = flows_of(slot) + strip.first;
            Rates& mean = means[slot];
#pragma omp simd
            for (int lane = 0; lane < tile_width; ++lane) mean[lane] = flows[lane] * reciprocals[lane];
            std::fill_n(flows, tile_width, 0.0F);
        }
        const Index entry = Index{strip.first} / tile_width * steps;
        stencil_.fit(means.data(), &open_[entry], variance, rates.data());
        strip.arcs_begin = static_cast<std::int32_t>(patch.arcs.size());
        for (int step = 0; step < steps; ++step) {
            if (rates[step] == Rates{}) continue;
            Arc& arc = patch.arcs.emplace_back(
                Arc{{}, patch.steps[step] == reset_step ? reset_offset(strip.first) : offsets_[entry + step], step});
            std::ranges::copy(rates[step], arc.rates);
        }
        strip.arcs_end = static_cast<std::int32_t>(patch.arcs.size());
    }
}

void Transfer::coarsen_chain(float variance) {
    coarse_->for_patches([&](const Patch& patch) { std::fill(&totals_[patch.begin], &totals_[patch.end], 0.0F); });
    fine_.for_patches(slabs_, false, [&](const Patch& patch) { add_flows(patch); });
    coarse_->for_patches([&](Patch& patch) { fit_rates(patch, variance); });
}

void Transfer::gather_residuals() {
    coarse_->for_patches([&](const Patch& patch) {
        for (float* vector : {coarse_->scratch.data(), coarse_->values.data()})
            std::fill(vector + patch.begin, vector + patch.end, 0.0F);
    });
    send(coarse_->scratch.data(), [residuals = fine_.scratch.data()](Index point) { return residuals[point]; });
}

void Transfer::share_values() {
    float* factors = coarse_->values.data();
    coarse_->for_patches([&](const Patch& patch) {
        for (Index cell = patch.begin; cell < patch.end; ++cell) factors[cell] /= coarse_->occupation[cell] + tiny;
    });
    receive(factors, [shares = fine_.costs.data(), weights = fine_.occupation.data()](Index point, float factor) {
        shares[point] = weights[point] * factor;
    });
}

void Transfer::rescale_occupation() {
    float* factors = totals_.data();
    coarse_->for_patches([&](const Patch& patch) {
        for (Index cell = patch.begin; cell < patch.end; ++cell)
            factors[cell] = coarse_->occupation[cell] / (factors[cell] + tiny);
    });
    receive(factors, [weights = fine_.occupation.data()](Index point, float factor) { weights[point] *= factor; });
}

}  // namespace sojourn::multigrid
