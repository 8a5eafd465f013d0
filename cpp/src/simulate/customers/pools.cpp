// What the pools of a replication do after an event.
#include "simulate/customers/replication.hpp"
#include "simulate/customers/times.hpp"

namespace sojourn::customers {

/// Finds what can make a pool act. Its services must be known.
void Replication::set_up_pool(int pool) {
    const Pool& own = network_->pools[pool];
    PoolState& state = pools_[pool];
    std::vector<int> inputs;
    if (own.preemptive) std::ranges::copy(census_.inputs(own.decision), std::back_inserter(inputs));
    for (int service = state.first; service < state.end; ++service)
        inputs.push_back(network_->queues[network_->services[service].queue].present);
    state.flag = census_.listen(inputs);
    const auto is_read = [&](const Service& service) {
        return service.turn != none || std::ranges::count(inputs, service.phases.front()) > 0;
    };
    state.ignores_allocations = own.preemptive && !own.acts_always && own.joint == none &&
                                spec_->decisions[own.decision].rule &&
                                std::ranges::none_of(network_->services, is_read);
    state.is_first_of_joint =
        std::ranges::find(network_->pools, own.joint, &Pool::joint) - network_->pools.begin() == pool;
}

void Replication::let_pools_act(Acting acting) {
    while (blocked_ > 0 && unblock()) {
    }
    acting_.clear();
    for (int pool = 0; pool < std::ssize(pools_); ++pool) {
        const Pool& own = network_->pools[pool];
        const bool has_freed = std::exchange(pools_[pool].has_freed, false);
        const bool is_due = census_.take(pools_[pool].flag) || has_freed || own.acts_always || acting == Acting::all;
        if (acting == Acting::preemptive ? own.preemptive : is_due && !keeps_its_service(pool)) acting_.push_back(pool);
    }
    for (const int pool : acting_)
        if (network_->pools[pool].preemptive) withdraw(pool);
    // A solved policy sets its preemptive pools once the others have started their services.
    const bool is_scripted = script_ != nullptr && follow_script(none);
    if (std::ranges::any_of(acting_, [&](int pool) { return network_->pools[pool].joint != none; }))
        std::ranges::sort(acting_, {}, [&](int pool) { return std::pair(network_->pools[pool].preemptive, pool); });
    scripted_.clear();
    for (const int pool : acting_) {
        const Pool& own = network_->pools[pool];
        if (own.joint != none && pools_[pool].is_first_of_joint) {
            read_script(own.joint);
            if (script_ != nullptr && follow_script(own.joint)) scripted_.push_back(own.joint);
        }
        script_ = nullptr;
        if (own.preemptive ? std::ranges::find(scripted_, own.joint) == scripted_.end() : !is_scripted)
            fill_free_servers(pool);
    }
    for (const int queue : reallocated_) reallocate(queue);
    reallocated_.clear();
}

/// Makes the script's starts in the preemptive pools of one joint decision, or with `none` in all pools without
/// preemption. Returns false, and makes none, if they do not fit: the policy may be another network's.
bool Replication::follow_script(int joint) {
    const std::vector<int>& starts = script_->starts;
    const auto left_in = [&](int queue) {
        int left = queues_[queue].waiting;
        for (const int service : queues_[queue].services) left -= starts[service];
        return left;
    };
    const auto is_left_to_others = [&](int queue) {
        return joint == none && std::ranges::any_of(queues_[queue].services, [&](int service) {
                   return network_->pools[network_->services[service].pool].preemptive;
               });
    };
    for (std::size_t pool = 0; pool < pools_.size(); ++pool) {
        const Pool& own = network_->pools[pool];
        if (joint == none ? own.preemptive : own.joint != joint) continue;
        int started = 0;
        bool could_serve = false;
        for (int service = pools_[pool].first; service < pools_[pool].end; ++service) {
            const int queue = network_->services[service].queue;
            const int left = left_in(queue);
            if (left < 0) return false;
            started += starts[service];
            could_serve = could_serve ||
                          (left > 0 && !is_left_to_others(queue) && network_->services[service].may_start == no_node);
        }
        const int free = std::max(pools_[pool].servers - pools_[pool].busy, 0);
        if (started > free || (started < free && could_serve && !own.idling)) return false;
    }
    for (int service = 0; service < std::ssize(starts); ++service)
        for (int count = 0; count < starts[service]; ++count) start(service);
    return true;
}

/// Returns whether a lone preemptive server would pick what it is doing, which is far quicker than to act.
bool Replication::keeps_its_service(int pool) {
    const PoolState& state = pools_[pool];
    if (!state.ignores_allocations || state.servers != 1 || state.busy != 1) return false;
    available_.resize(state.end - state.first);
    int count = 0;
    for (int place = state.first; place < state.end; ++place) {
        const QueueState& queue = queues_[network_->services[place].queue];
        available_[count] = place - state.first;
        count += static_cast<int>(queue.waiting + queue.preempting > 0);
    }
    if (count == 1 && network_->pools[pool].picks_always) return true;
    const std::span<const Share> shares =
        census_.shares(network_->pools[pool].decision, std::span(available_).first(count));
    return shares.size() == 1 && census_[network_->services[state.first + shares[0].alternative].phases.front()] > 0;
}

void Replication::fill_free_servers(int pool) {
    const Pool& own = network_->pools[pool];
    const PoolState& state = pools_[pool];
    const int idle = state.end - state.first;
    while (state.busy < state.servers) {
        available_.clear();
        for (int place = state.first; place < state.end; ++place) {
            const Service& service = network_->services[place];
            if (queues_[service.queue].waiting == 0 || !census_.holds(service.may_start)) continue;
            available_.push_back(place - state.first);
            if (service.turn != none)
                census_.raw(service.turn) = static_cast<double>(jobs_[next_in_line(service.queue)].turn);
        }
        if (available_.empty()) return;
        int pick = available_.front();
        if (available_.size() > 1 || !own.picks_always) {
            if (own.may_pass) available_.push_back(idle);
            pick = choose(own.decision);
        }
        if (pick == idle) return;
        start(state.first + pick);
    }
}

/// The earliest to have joined who has no server yet.
int Replication::next_in_line(int queue) const noexcept {
    int job = queues_[queue].line.first;
    for (int skipped = 0; skipped < queues_[queue].preempting; ++skipped) job = jobs_[job].next;
    return job;
}

/// Under preemption this only counts the server. `reallocate` gives it a customer once all pools have acted.
void Replication::start(int service) {
    const Service& own = network_->services[service];
    QueueState& queue = queues_[own.queue];
    ++pools_[own.pool].busy;
    --queue.waiting;
    census_.add(own.phases.front(), 1, now_);
    if (network_->pools[own.pool].preemptive) {
        ++queue.preempting;
        note_reallocation(own.queue);
        return;
    }
    const int job = next_in_line(own.queue);
    if (jobs_[job].is_served) std::erase(queue.served, job);
    unlink(queue.line, job);
    link(services_[service].jobs, job);
    begin_work(job, service);
}

void Replication::note_reallocation(int queue) {
    if (!std::exchange(queues_[queue].is_reallocated, true)) reallocated_.push_back(queue);
}

/// Work that was interrupted under the same service resumes. Any other is drawn afresh.
void Replication::begin_work(int job, int service) {
    Job& own = jobs_[job];
    recorder_.end_wait(own.visit, Fate::served, now_);
    if (!own.is_served) own.patience = (timer_of(job) - now_) / queues_[own.queue].scale;
    own.is_served = true;
    own.began = now_;
    ServiceState& state = services_[service];
    own.ends =
        now_ + state.scale * (own.service == service ? own.work : draw(network_->services[service].time, state.times));
    own.service = service;
    schedule_service(job);
}

void Replication::set_phase(int job, int phase) {
    const std::vector<int>& phases = network_->services[jobs_[job].service].phases;
    census_.add(phases[std::exchange(jobs_[job].phase, phase)], -1, now_);
    census_.add(phases[phase], 1, now_);
}

void Replication::schedule_service(int job) {
    const Job& own = jobs_[job];
    const std::vector<double>& starts = network_->services[own.service].time.phase_starts;
    const double next = own.phase < std::ssize(starts) ? starts[own.phase] * services_[own.service].scale : infinity;
    set_timer(job, std::min(own.ends, own.began + next));
}

/// Frees every server of a preemptive pool, in the counts.
void Replication::withdraw(int pool) {
    for (int place = pools_[pool].first; place < pools_[pool].end; ++place) {
        const Service& service = network_->services[place];
        const auto count = static_cast<int>(census_[service.phases.front()]);
        if (count == 0) continue;
        census_.add(service.phases.front(), -count, now_);
        queues_[service.queue].waiting += count;
        queues_[service.queue].preempting -= count;
        note_reallocation(service.queue);
    }
    pools_[pool].busy = 0;
}

/// Gives a queue's preemptive servers to its earliest customers, and changes as few services as it can.
void Replication::reallocate(int queue) {
    QueueState& state = queues_[queue];
    state.is_reallocated = false;
    for (const int service : state.services) {
        const Service& own = network_->services[service];
        services_[service].unfilled =
            network_->pools[own.pool].preemptive ? static_cast<int>(census_[own.phases.front()]) : 0;
    }
    const int after = next_in_line(queue);
    for (const int job : state.served) {
        Job& own = jobs_[job];
        if ((after == none || own.turn < jobs_[after].turn) && services_[own.service].unfilled > 0) {
            --services_[own.service].unfilled;
            continue;
        }
        own.is_served = false;
        own.work = (own.ends - now_) / services_[own.service].scale;
        set_timer(job, now_ + state.scale * own.patience);
    }
    state.served.clear();
    for (int job = state.line.first; job != after; job = jobs_[job].next) {
        state.served.push_back(job);
        if (jobs_[job].is_served) continue;
        int service = jobs_[job].service;
        if (service == none || services_[service].unfilled == 0)
            service = *std::ranges::find_if(state.services, [&](int each) { return services_[each].unfilled > 0; });
        --services_[service].unfilled;
        begin_work(job, service);
    }
}

}  // namespace sojourn::customers
