// How the customers of a replication move: arrivals, completions, blocking, displacement and abandonment.
#include "simulate/customers/replication.hpp"
#include "simulate/customers/times.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn::customers {

void Replication::link(List& list, int job) noexcept {
    jobs_[job].previous = list.last;
    jobs_[job].next = none;
    (list.last == none ? list.first : jobs_[list.last].next) = job;
    list.last = job;
}

void Replication::unlink(List& list, int job) noexcept {
    const Job& own = jobs_[job];
    (own.previous == none ? list.first : jobs_[own.previous].next) = own.next;
    (own.next == none ? list.last : jobs_[own.next].previous) = own.previous;
}

const Way& Replication::draw_way(const std::vector<Way>& ways, Stream& stream) {
    if (ways.size() == 1) return ways.front();
    double left = stream.uniform();
    const Way* drawn = &ways.back();
    for (const Way& way : ways) {
        const double share = census_.value(way.share, "a probability of routing");
        if (share < -1e-12)
            throw ModelError("the probabilities of routing are negative, or add up to more than 1, in state " +
                             census_.show() + ".");
        drawn = left >= 0 && left < share ? &way : drawn;
        left -= share;
    }
    return *drawn;
}

bool Replication::has_room(int queue) {
    for (const int place : queues_[queue].rooms) {
        const Room& room = network_->rooms[place];
        double present = 0;
        for (const int each : room.queues) present += census_[network_->queues[each].present];
        if (present >= room.size) return false;
    }
    return census_.holds(network_->queues[queue].may_join);
}

/// Returns a place among the way's queues, given `has_room_` for each. A full one is chosen only if all are full.
int Replication::route(const Way& way, int decision) {
    if (decision == none) return 0;
    const bool any_room = std::ranges::find(has_room_, 1) != has_room_.end();
    available_.clear();
    for (int place = 0; place < std::ssize(way.queues); ++place)
        if (has_room_[place] != 0 || !any_room) available_.push_back(place);
    return choose(decision);
}

void Replication::arrive(int source) {
    const Source& own = network_->sources[source];
    SourceState& state = sources_[source];
    timers_.set(source, now_ + state.times.exponential() / state.rate);
    const Way& way = draw_way(own.ways, state.ways);
    read_script(way.joint);
    has_room_.clear();
    bool is_truncated = !way.queues.empty() && script_ == nullptr;
    for (const int queue : way.queues) {
        has_room_.push_back(has_room(queue) ? 1 : 0);
        const Queue& next = network_->queues[queue];
        is_truncated = is_truncated && has_room_.back() != 0 && !census_.holds(next.is_within_truncation) &&
                       (next.admission == none || !spec_->decisions[next.admission].rule);
    }
    if (is_truncated) return;
    if (!way.queues.empty()) {
        const int place = route(way, own.decision);
        if (!offer_arrival(way.queues[place], has_room_[place] != 0)) return;
        note_pick(own.decision, place);
    }
    if (!own.branches.empty()) fire(own, state.ways);
    ++counts_[queues_.size() * counts_of_a_queue + services_.size() + source];
    let_pools_act(Acting::as_needed);
}

/// An arrival from outside. Returns false if a truncation stops it, and then nothing has happened.
bool Replication::offer_arrival(int queue, bool has_room) {
    const Queue& own = network_->queues[queue];
    const std::vector<int>& displacements = queues_[queue].displacements;
    const auto nobody = static_cast<int>(displacements.size());
    std::vector<int> possible;
    for (int place = 0; place < nobody && !has_room; ++place)
        if (can_displace(network_->displacements[displacements[place]])) possible.push_back(place);
    const bool can_enter = has_room || !possible.empty();
    if (own.admission != none) available_.assign({0, 1});
    const bool is_admitted = can_enter && (own.admission == none || choose(own.admission) == 0);
    if (is_admitted && has_room && !census_.holds(own.is_within_truncation)) return false;
    int chosen = nobody;
    if (is_admitted && !has_room) {
        available_ = std::move(possible);
        available_.push_back(nobody);
        chosen = choose(own.displacing);
    }
    if (chosen != nobody) {
        const Displacement& displacement = network_->displacements[displacements[chosen]];
        pay(displacement.cost);
        count(displacement.queue, displaced);
        const Index customer = leave(victim_in(displacement.queue), Fate::displaced);
        if (displacement.then != none) join(displacement.then, customer);
    }
    note_pick(own.admission, is_admitted ? 0 : 1);
    if (!has_room && (is_admitted || !can_enter)) note_pick(own.displacing, chosen);
    if (is_admitted && (has_room || chosen != nobody)) {
        count(queue, arrived);
        join(queue, customers_++);
    } else {
        lose(queue);
    }
    return true;
}

bool Replication::can_displace(const Displacement& displacement) {
    double& present = census_.raw(network_->queues[displacement.queue].present);
    if (present == 0) return false;
    --present;
    bool can = displacement.then == none || has_room(displacement.then);
    const double moved = displacement.then == none ? 0 : 1;
    double& onward = census_.raw(network_->queues[std::max(displacement.then, 0)].present);
    onward += moved;
    can = can && has_room(displacement.by);
    onward -= moved;
    ++present;
    return can;
}

/// The last to have joined the line, else one who is blocked, else the longest served in the latest phase.
int Replication::victim_in(int queue) const {
    int victim = queues_[queue].line.last;
    if (victim != none) return victim;
    for (const int service : queues_[queue].services)
        for (const List& blocked : services_[service].blocked)
            if (blocked.first != none) return blocked.last;
    for (const int service : queues_[queue].services) {
        const int longest = services_[service].jobs.first;
        if (longest != none && (victim == none || jobs_[longest].phase > jobs_[victim].phase)) victim = longest;
    }
    return victim;
}

void Replication::on_timer(int job) {
    const Job& own = jobs_[job];
    if (!own.is_served) {
        const Queue& queue = network_->queues[own.queue];
        read_script(queue.joint);
        pay(queue.abandon_cost);
        count(own.queue, abandoned);
        leave(job, Fate::abandoned);
    } else if (now_ < own.ends) {
        set_phase(job, own.phase + 1);
        schedule_service(job);
        return;
    } else if (!complete(job)) {
        return;
    }
    let_pools_act(Acting::as_needed);
}

/// Returns false if a truncation or a limit stops it, and then the service starts again.
bool Replication::complete(int job) {
    const int place = jobs_[job].service;
    const Service& service = network_->services[place];
    const Way& way = draw_way(service.ways, services_[place].ways);
    if (way.joint != none) set_phase(job, static_cast<int>(service.phases.size()) - 1);
    read_script(way.joint);

    const auto shift = [&](double by) {
        census_.raw(network_->queues[service.queue].present) += by;
        census_.raw(service.phases[jobs_[job].phase]) += by;
    };
    has_room_.clear();
    is_truncated_.clear();
    shift(-1);
    for (const int queue : way.queues) {
        const bool fits = has_room(queue);
        has_room_.push_back(fits || !service.may_be_full ? 1 : 0);
        const bool is_truncated =
            has_room_.back() != 0 && !(fits && census_.holds(network_->queues[queue].is_within_truncation));
        is_truncated_.push_back(is_truncated ? 1 : 0);
    }
    shift(1);
    const bool is_blocked = way.blocked != none && std::ranges::find(has_room_, 1) == has_room_.end();
    const bool has_choice = !is_blocked && std::ranges::find(is_truncated_, 0) != is_truncated_.end();
    const int next = has_choice ? route(way, service.decision) : 0;
    if (!way.queues.empty() && is_truncated_[next] != 0) {
        set_phase(job, 0);
        jobs_[job].began = now_;
        jobs_[job].ends = now_ + services_[place].scale * draw(service.time, services_[place].times);
        schedule_service(job);
        return false;
    }

    pay(service.cost);
    ++counts_[queues_.size() * counts_of_a_queue + place];
    recorder_.finish_service(jobs_[job].visit, now_);
    if (is_blocked) {
        set_timer(job, infinity);
        unlink(services_[place].jobs, job);
        jobs_[job].way = static_cast<int>(&way - service.ways.data());
        link(services_[place].blocked[jobs_[job].way], job);
        census_.add(service.phases[jobs_[job].phase], -1, now_);
        census_.add(way.blocked, 1, now_);
        ++blocked_;
        return true;
    }
    const bool is_lost = !way.queues.empty() && has_room_[next] == 0;
    if (is_lost) lose(way.queues[next]);
    const Index customer = leave(job, Fate::served);
    if (way.queues.empty()) return true;
    note_pick(service.decision, next);
    if (!is_lost) join(way.queues[next], customer);
    return true;
}

/// Moves the first blocked customer who has room, and returns whether there was one.
bool Replication::unblock() {
    for (std::size_t place = 0; place < services_.size(); ++place) {
        const Service& service = network_->services[place];
        for (std::size_t way = 0; way < service.ways.size(); ++way) {
            const int job = services_[place].blocked[way].first;
            if (job == none) continue;
            double& present = census_.raw(network_->queues[service.queue].present);
            --present;
            const std::vector<int>& queues = service.ways[way].queues;
            const auto next = std::ranges::find_if(queues, [&](int queue) { return has_room(queue); });
            ++present;
            if (next == queues.end()) continue;
            join(*next, leave(job, Fate::served));
            return true;
        }
    }
    return false;
}

void Replication::join(int queue, Index customer) {
    if (unused_jobs_.empty()) {
        require_growth(jobs_, 1, "a simulation whose queues keep growing");
        unused_jobs_.push_back(static_cast<int>(jobs_.size()));
        jobs_.emplace_back();
    }
    const int job = unused_jobs_.back();
    unused_jobs_.pop_back();
    jobs_[job] = {.queue = queue, .customer = customer, .turn = turns_++};
    if (is_measuring_) jobs_[job].visit = recorder_.join(queue, customer, now_);
    QueueState& state = queues_[queue];
    link(state.line, job);
    ++state.waiting;
    census_.add(network_->queues[queue].present, 1, now_);
    if (const std::optional<Time>& patience = network_->queues[queue].patience)
        set_timer(job, now_ + state.scale * draw(*patience, state.patience));
}

void Replication::lose(int queue) {
    pay(network_->queues[queue].lost_cost);
    count(queue, lost);
}

/// Ends a visit, and returns its customer.
Index Replication::leave(int job, Fate fate) {
    Job& own = jobs_[job];
    QueueState& queue = queues_[own.queue];
    recorder_.leave(own.visit, own.service, fate, now_);
    set_timer(job, infinity);
    census_.add(network_->queues[own.queue].present, -1, now_);
    if (!own.is_served) {
        unlink(queue.line, job);
        --queue.waiting;
    } else {
        const Service& service = network_->services[own.service];
        census_.add(own.way == none ? service.phases[own.phase] : service.ways[own.way].blocked, -1, now_);
        --pools_[service.pool].busy;
        pools_[service.pool].has_freed = true;
        blocked_ -= own.way == none ? 0 : 1;
        if (network_->pools[service.pool].preemptive) {
            unlink(queue.line, job);
            std::erase(queue.served, job);
            --queue.preempting;
        } else {
            unlink(own.way == none ? services_[own.service].jobs : services_[own.service].blocked[own.way], job);
        }
    }
    unused_jobs_.push_back(job);
    return own.customer;
}

}  // namespace sojourn::customers
