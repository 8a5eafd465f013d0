// What users add to a network: their events and controls, and mean times that vary.
#include <cmath>

#include "model/arithmetic.hpp"
#include "simulate/customers/replication.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn::customers {

/// All of an event's expressions, and its rule, read the state before it.
void Replication::fire(const Source& source, Stream& stream) {
    const auto branch_of = [&](int event) -> const Branch& { return spec_->events[event].branches.front(); };
    int event = source.branches.front();
    if (source.decision != none) {
        available_.clear();
        for (const int each : source.branches)
            if (census_.holds(branch_of(each).when)) available_.push_back(branch_of(each).alternative);
        std::ranges::sort(available_);
        const int pick = choose(source.decision);
        note_pick(source.decision, pick);
        event = *std::ranges::find(source.branches, pick, [&](int each) { return branch_of(each).alternative; });
    }
    const Branch& branch = branch_of(event);
    const std::vector<Coordinate> state = census_.state();
    std::vector<Coordinate> target = state;
    if (branch.cost != no_node) pay(branch.cost);
    for (const Update& update : branch.updates) {
        const double value = census_.value(update.value, "a step");
        if (!(is_near_integer(value) && std::abs(value) <= max_coordinate))
            throw ModelError("a step of '" + spec_->events[event].name + "' is " + show(value) + " in state " +
                             census_.show() + ", but must be an integer within " + show_count(max_coordinate) +
                             " of 0.");
        target[update.variable] = std::llround(value) + (update.relative ? state[update.variable] : 0);
    }
    if (branch.chance) {
        if (!outcomes_) outcomes_.emplace(*spec_);
        const std::shared_ptr<const OutcomeList> list = outcomes_->list(spec_->events[event], branch, state);
        const int outcome = simulation::place_at(stream.uniform(), list->probabilities);
        Outcomes::apply(*branch.chance, *list, outcome, state, target);
        if (!branch.chance->updates.empty()) outcomes_->confine(spec_->events[event], branch, *list, state, target);
        paid_ += list->costs[outcome];
    }
    move_to(target, state);
}

/// Those who are taken out of a queue are the last to have joined its line.
void Replication::move_to(std::span<Coordinate> target, std::span<const Coordinate> state) {
    for (int queue = 0; queue < std::ssize(queues_); ++queue) {
        const int present = network_->queues[queue].present;
        for (; target[present] > state[present]; --target[present]) join(queue, customers_++);
        for (; target[present] < state[present]; ++target[present]) {
            count(queue, removed);
            leave(queues_[queue].line.last, Fate::removed);
        }
    }
    for (int variable = 0; variable < std::ssize(state); ++variable)
        if (target[variable] != state[variable]) census_.set(variable, static_cast<double>(target[variable]), now_);
}

/// A rule that picks at random shares the time among the options, as in the solver.
void Replication::set_controls() {
    for (const Control& control : network_->controls) {
        available_.clear();
        for (int option = 0; option < std::ssize(control.whens); ++option)
            if (census_.holds(control.whens[option])) available_.push_back(option);
        if (available_.empty())
            throw ModelError("control '" + spec_->decisions[control.decision].name +
                             "' has no available option in state " + census_.show() + ".");
        const std::span<const Share> shares = census_.shares(control.decision, available_);
        for (int option = 0; option < std::ssize(control.shares); ++option) {
            const auto own = std::ranges::find(shares, option, &Share::alternative);
            const double share = own == shares.end() ? 0 : own->probability;
            if (share != census_[control.shares[option]]) census_.set(control.shares[option], share, now_);
        }
    }
}

/// A mean that changes is a change of speed, so it rescales what is left of the times that are running.
void Replication::rescale(const TimeScale& time_scale, double mean) {
    if (mean <= 0) {
        const std::string what = time_scale.is_patience
                                     ? "the patience of '" + network_->queues[time_scale.place].name
                                     : "the time until '" + network_->services[time_scale.place].name;
        throw ModelError(what + "' must be positive, but is " + show(mean) + " in state " + census_.show() + ".");
    }
    const int queue = time_scale.is_patience ? time_scale.place : network_->services[time_scale.place].queue;
    const double factor =
        mean / std::exchange(time_scale.is_patience ? queues_[queue].scale : services_[time_scale.place].scale, mean);
    const auto rescaled = [&](double time) { return now_ + (time - now_) * factor; };
    const auto rescale_service = [&](int job) {
        jobs_[job].began = rescaled(jobs_[job].began);
        jobs_[job].ends = rescaled(jobs_[job].ends);
        schedule_service(job);
    };
    if (time_scale.is_patience) {
        for (int job = queues_[queue].line.first; job != none; job = jobs_[job].next)
            if (!jobs_[job].is_served) set_timer(job, rescaled(timer_of(job)));
        return;
    }
    for (int job = services_[time_scale.place].jobs.first; job != none; job = jobs_[job].next) rescale_service(job);
    for (const int job : queues_[queue].served)
        if (jobs_[job].service == time_scale.place) rescale_service(job);
}

}  // namespace sojourn::customers
