#include "simulate/replication.hpp"

#include <bit>
#include <limits>
#include <numeric>

#include "sojourn/support/errors.hpp"
#include "support/memory.hpp"

namespace sojourn::customers {
namespace {

/// Customers are followed past the end for this many times the run's length, or this many events if that is more.
constexpr double longest_aftermath = 20;
constexpr Index least_aftermath_events = 100'000;
/// Waits that agree in all but these bits share a range, which is then at most 0.4% wide.
constexpr unsigned merged_bits = 44;

enum LogColumn : std::uint8_t { started_at = 4, finished_at, left_at, served_by, ended_as, log_width };

template <class Element>
void require_growth(const std::vector<Element>& vector, std::size_t more, const char* what) {
    if (vector.size() + more > vector.capacity())
        require_memory(3.0 * static_cast<double>(vector.capacity() * sizeof(Element)), what);
}

}  // namespace

std::vector<Replication::TimeScale> Replication::time_scales_in(const Network& network) {
    std::vector<TimeScale> time_scales;
    for (int place = 0; place < std::ssize(network.queues); ++place)
        if (const std::optional<Time>& patience = network.queues[place].patience)
            time_scales.push_back({place, true, patience->scale});
    for (int place = 0; place < std::ssize(network.services); ++place)
        time_scales.push_back({place, false, network.services[place].time.scale});
    std::erase_if(time_scales, [](const TimeScale& time_scale) { return time_scale.scale == no_node; });
    return time_scales;
}

std::vector<NodeId> Replication::watched() const {
    std::vector<NodeId> nodes = network_->averaged;
    for (const Source& source : network_->sources) nodes.push_back(source.rate);
    for (const TimeScale& time_scale : time_scales_) nodes.push_back(time_scale.scale);
    return nodes;
}

Replication::Replication(const ModelSpec& spec, const Network& network, const Plan& plan, Index number)
    : spec_(&spec),
      network_(&network),
      plan_(&plan),
      number_(number),
      time_scales_(time_scales_in(network)),
      census_(spec, watched()),
      choices_(simulation::combined(plan.seed, static_cast<std::uint64_t>(number))),
      pools_(network.pools.size()) {
    const std::uint64_t key = simulation::combined(plan.seed, static_cast<std::uint64_t>(number));
    const auto stream = [&](const std::string& name, const char* role) {
        return Stream(simulation::combined(simulation::combined(key, name), role));
    };
    for (const Queue& queue : network.queues)
        queues_.push_back({stream(queue.name, "patience"), {}, 0, 0, {}, {}, {}, {}});
    for (int room = 0; room < std::ssize(network.rooms); ++room)
        for (const int queue : network.rooms[room].queues) queues_[queue].rooms.push_back(room);
    for (int place = 0; place < std::ssize(network.displacements); ++place)
        queues_[network.displacements[place].by].displacements.push_back(place);
    for (int place = 0; place < std::ssize(network.services); ++place) {
        const Service& service = network.services[place];
        services_.push_back(
            {stream(service.name, "time"), stream(service.name, "way"), {}, std::vector<List>(service.ways.size())});
        queues_[service.queue].services.push_back(place);
        PoolState& pool = pools_[service.pool];
        pool.first = pool.end == 0 ? place : pool.first;
        pool.end = place + 1;
    }
    for (int place = 0; place < std::ssize(pools_); ++place) {
        PoolState& pool = pools_[place];
        std::vector<int> inputs;
        if (network.pools[place].preemptive)
            std::ranges::copy(census_.inputs(network.pools[place].decision), std::back_inserter(inputs));
        for (int service = pool.first; service < pool.end; ++service)
            inputs.push_back(network.queues[network.services[service].queue].present);
        pool.flag = census_.listen(inputs);
        const Pool& own = network.pools[place];
        const auto is_read = [&](const Service& service) {
            return service.turn != none || std::ranges::count(inputs, service.phases.front()) > 0;
        };
        pool.is_aloof = own.preemptive && !own.acts_always && own.joint == none && spec.decisions[own.decision].rule &&
                        std::ranges::none_of(network.services, is_read);
        const auto first = std::ranges::find(network.pools, network.pools[place].joint, &Pool::joint);
        pool.is_first_of_joint = first - network.pools.begin() == place;
    }
    for (const Source& source : network.sources) {
        changing_sources_.push_back(static_cast<int>(sources_.size()));
        sources_.push_back({stream(source.name, "arrival"), stream(source.name, "route")});
        sources_.back().left = sources_.back().times.exponential();
        timers_.add_timer();
    }
    std::size_t columns = queues_.size() * counts_of_a_queue + services_.size() + sources_.size();
    for (std::size_t decision = 0; decision < spec.decisions.size(); ++decision) {
        first_pick_.push_back(columns);
        columns += network.scripts[decision].empty() ? spec.decisions[decision].alternatives.size() : 0;
    }
    counts_.resize(columns);
    begin_piece();
    std::erase_if(changing_sources_,
                  [&](int source) { return spec.graph[network.sources[source].rate].op == Op::constant; });
}

void Replication::advance(Index effort) {
    for (; effort > 0 && !is_finished_; --effort) {
        if (timers_.next_time() >= next_mark_) {
            pass_mark();
        } else {
            now_ = timers_.next_time();
            ++(is_over_ ? later_events_ : events_);
            const int job = timers_.next() - static_cast<int>(sources_.size());
            if (job < 0)
                arrive(timers_.next());
            else
                wake(job);
            refresh();
        }
        if (!is_over_) continue;
        const bool is_late =
            now_ > longest_aftermath * (plan_->warmup + plan_->time) && later_events_ > least_aftermath_events;
        is_finished_ = timed_ + logged_ == 0 || is_late || now_ == infinity;
    }
}

/// Passes the start of measuring, its end, or a change of the schedules.
void Replication::pass_mark() {
    now_ = next_mark_;
    const double end = plan_->warmup + plan_->time;
    if (!is_measuring_ && !is_over_ && now_ >= plan_->warmup) {
        is_measuring_ = true;
        census_.take_integrals(now_);
        std::ranges::fill(counts_, 0);
        paid_ = 0;
    } else if (is_measuring_ && now_ >= end) {
        is_measuring_ = false;
        is_over_ = true;
        averages_ = census_.take_integrals(now_);
        averages_.resize(averages_.size() - sources_.size() - time_scales_.size());
        averages_.insert(averages_.begin(), paid_);
        averages_.insert(averages_.end(), counts_.begin(), counts_.end());
        for (double& each : averages_) each /= plan_->time;
    } else if (now_ >= piece_ends_ && now_ < infinity) {
        later_events_ += is_over_ ? 1 : 0;
        begin_piece();
    }
    next_mark_ = is_over_ ? piece_ends_ : std::min(piece_ends_, is_measuring_ ? end : plan_->warmup);
}

void Replication::begin_piece() {
    const std::vector<Piece>& pieces = network_->pieces;
    piece_ = (piece_ + 1) % static_cast<int>(pieces.size());
    cycles_ += piece_ == 0 && now_ > 0 ? 1 : 0;
    piece_ends_ = pieces[piece_].end + (cycles_ > 0 ? static_cast<double>(cycles_) * pieces.back().end : 0);
    census_.add(network_->piece, piece_ - census_[network_->piece], now_);
    for (std::size_t pool = 0; pool < pools_.size(); ++pool)
        pools_[pool].servers = static_cast<int>(census_.value(network_->pools[pool].servers, "a number of servers"));
    read_script(pieces[piece_].joint);
    let_pools_act(pieces[piece_].is_epoch ? Acting::all : Acting::preemptive);
    refresh();
}

/// Brings the expressions up to date. A source whose rate changes keeps what is left of its exponential time.
void Replication::refresh() {
    if (!network_->controls.empty()) set_controls();
    const auto averaged = static_cast<int>(network_->averaged.size());
    for (int watch = 0; watch < averaged; ++watch) census_.refresh(watch, now_, "a cost, or a recorded expression,");
    for (const int place : changing_sources_) {
        if (!census_.refresh(averaged + place, now_, "a rate")) continue;
        SourceState& source = sources_[place];
        if (source.rate > 0) source.left = (timers_.time_of(place) - now_) * source.rate;
        source.rate = census_.watched(averaged + place);
        if (source.rate < 0)
            throw ModelError("the rate of '" + network_->sources[place].name + "' is negative in state " +
                             census_.show() + ".");
        timers_.set(place, source.rate > 0 ? now_ + source.left / source.rate : infinity);
    }
    int watch = averaged + static_cast<int>(sources_.size());
    for (const TimeScale& time_scale : time_scales_) {
        if (census_.refresh(watch, now_, "a mean time") || census_.watched(watch) == 0)
            rescale(time_scale, census_.watched(watch));
        ++watch;
    }
}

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

void Replication::read_script(int joint) {
    script_ = nullptr;
    if (joint == none) return;
    const std::vector<Script>& scripts = network_->scripts[joint];
    available_.resize(scripts.size() + 1);
    std::iota(available_.begin(), available_.end(), 0);
    if (const int pick = census_.pick(joint, available_, choices_); pick < std::ssize(scripts))
        script_ = &scripts[pick];
}

/// Picks among `available_`, by the script or else by the rule.
int Replication::choose(int decision) {
    if (script_ != nullptr) {
        for (const auto& [own, alternative] : script_->picks)
            if (own == decision && std::ranges::binary_search(available_, alternative)) return alternative;
        script_ = nullptr;
    }
    if (spec_->decisions[decision].rule) return census_.pick(decision, available_, choices_);
    if (available_.size() == 1) return available_.front();
    const std::string& name = spec_->decisions[decision].name;
    throw ModelError("the solved policy has no entry for '" + name + "' in state " + census_.show() +
                     ". To say what to do in the states that it does not cover, write policy.otherwise({'" + name +
                     "': rule}).");
}

void Replication::note_pick(int decision, int alternative) noexcept {
    if (decision != none) ++counts_[first_pick_[decision] + alternative];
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
    bool is_cut = !way.queues.empty() && script_ == nullptr;
    for (const int queue : way.queues) {
        has_room_.push_back(has_room(queue) ? 1 : 0);
        const Queue& next = network_->queues[queue];
        is_cut = is_cut && has_room_.back() != 0 && !census_.holds(next.is_within_cut) &&
                 (next.admission == none || !spec_->decisions[next.admission].rule);
    }
    if (is_cut) return;
    if (!way.queues.empty()) {
        const int place = route(way, own.decision);
        if (!knock(way.queues[place], has_room_[place] != 0)) return;
        note_pick(own.decision, place);
    }
    if (!own.branches.empty()) fire(own, state.ways);
    ++counts_[queues_.size() * counts_of_a_queue + services_.size() + source];
    let_pools_act(Acting::as_needed);
}

/// An arrival from outside. Returns false if a truncation stops it, and then nothing has happened.
bool Replication::knock(int queue, bool has_room) {
    const Queue& own = network_->queues[queue];
    const std::vector<int>& displacements = queues_[queue].displacements;
    const auto nobody = static_cast<int>(displacements.size());
    std::vector<int> pushes;
    for (int place = 0; place < nobody && !has_room; ++place)
        if (can_push(network_->displacements[displacements[place]])) pushes.push_back(place);
    const bool can_enter = has_room || !pushes.empty();
    if (own.admission != none) available_.assign({0, 1});
    const bool is_admitted = can_enter && (own.admission == none || choose(own.admission) == 0);
    if (is_admitted && has_room && !census_.holds(own.is_within_cut)) return false;
    int pushed = nobody;
    if (is_admitted && !has_room) {
        available_ = std::move(pushes);
        available_.push_back(nobody);
        pushed = choose(own.displacing);
    }
    if (pushed != nobody) {
        const Displacement& displacement = network_->displacements[displacements[pushed]];
        pay(displacement.cost);
        count(displacement.queue, displaced);
        const Index customer = leave(victim_in(displacement.queue), Fate::displaced);
        if (displacement.then != none) join(displacement.then, customer);
    }
    note_pick(own.admission, is_admitted ? 0 : 1);
    if (!has_room && (is_admitted || !can_enter)) note_pick(own.displacing, pushed);
    if (is_admitted && (has_room || pushed != nobody)) {
        count(queue, arrived);
        join(queue, customers_++);
    } else {
        lose(queue);
    }
    return true;
}

bool Replication::can_push(const Displacement& displacement) {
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

void Replication::wake(int job) {
    const Job& own = jobs_[job];
    if (!own.is_served) {
        const Queue& queue = network_->queues[own.queue];
        read_script(queue.joint);
        pay(queue.abandon_cost);
        count(own.queue, abandoned);
        leave(job, Fate::abandoned);
    } else if (now_ < own.ends) {
        set_phase(job, own.phase + 1);
        time_service(job);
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
    is_cut_.clear();
    shift(-1);
    for (const int queue : way.queues) {
        const bool fits = has_room(queue);
        has_room_.push_back(fits || !service.may_be_full ? 1 : 0);
        is_cut_.push_back(has_room_.back() != 0 && !(fits && census_.holds(network_->queues[queue].is_within_cut)) ? 1
                                                                                                                   : 0);
    }
    shift(1);
    const bool is_blocked = way.blocked != none && std::ranges::find(has_room_, 1) == has_room_.end();
    const bool has_choice = !is_blocked && std::ranges::find(is_cut_, 0) != is_cut_.end();
    const int next = has_choice ? route(way, service.decision) : 0;
    if (!way.queues.empty() && is_cut_[next] != 0) {
        set_phase(job, 0);
        jobs_[job].began = now_;
        jobs_[job].ends = now_ + services_[place].scale * draw(service.time, services_[place].times);
        time_service(job);
        return false;
    }

    pay(service.cost);
    ++counts_[queues_.size() * counts_of_a_queue + place];
    if (jobs_[job].row != none) log_[jobs_[job].row + finished_at] = now_;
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
        timers_.add_timer();
    }
    const int job = unused_jobs_.back();
    unused_jobs_.pop_back();
    Job& own = jobs_[job] = {.queue = queue, .joined = now_, .customer = customer, .turn = turns_++};
    QueueState& state = queues_[queue];
    link(state.line, job);
    ++state.waiting;
    census_.add(network_->queues[queue].present, 1, now_);
    if (const std::optional<Time>& patience = network_->queues[queue].patience)
        set_timer(job, now_ + state.scale * draw(*patience, state.patience));
    if (!is_measuring_) return;
    if (queue == plan_->timed_queue) {
        own.is_timed =
            plan_->span == infinity || std::fmod(now_ + plan_->period - plan_->from, plan_->period) < plan_->span;
        timed_ += own.is_timed ? 1 : 0;
    }
    if (plan_->logs_visits) {
        constexpr double never = std::numeric_limits<double>::quiet_NaN();
        require_growth(log_, log_width, "the table of customers");
        own.row = std::ssize(log_);
        ++logged_;
        log_.insert(log_.end(),
                    {static_cast<double>(number_), static_cast<double>(customer), static_cast<double>(queue), now_,
                     never, never, never, none, static_cast<double>(Fate::present)});
    }
}

void Replication::lose(int queue) {
    pay(network_->queues[queue].lost_cost);
    count(queue, lost);
}

/// Ends a visit, and returns its customer.
Index Replication::leave(int job, Fate fate) {
    Job& own = jobs_[job];
    QueueState& queue = queues_[own.queue];
    if (!own.has_started) end_wait(own, fate);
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
    if (own.row != none) {
        log_[own.row + left_at] = now_;
        log_[own.row + served_by] = own.service;
        log_[own.row + ended_as] = static_cast<double>(fate);
        --logged_;
    }
    unused_jobs_.push_back(job);
    return own.customer;
}

void Replication::end_wait(Job& job, Fate fate) {
    job.has_started = true;
    if (job.row != none && fate == Fate::served) log_[job.row + started_at] = now_;
    if (!job.is_timed) return;
    const double wait = now_ - job.joined;
    --timed_;
    ++waits_;
    wait_sum_ += wait;
    waits_given_up_ += fate == Fate::abandoned ? 1 : 0;
    WaitRange& range = wait_ranges_[std::bit_cast<std::uint64_t>(wait) >> merged_bits];
    range.least = std::min(range.least, wait);
    range.most = std::max(range.most, wait);
    ++(fate == Fate::served ? range.served : range.others);
}

void Replication::report(Findings& findings) const {
    findings.events += events_;
    findings.averages.insert(findings.averages.end(), averages_.begin(), averages_.end());
    if (plan_->timed_queue != none)
        findings.wait_totals.insert(findings.wait_totals.end(),
                                    {waits_, wait_sum_, waits_given_up_, static_cast<double>(timed_)});
    require_growth(findings.wait_ranges, 5 * wait_ranges_.size(), "the waits of all replications");
    for (const auto& [key, range] : wait_ranges_)
        findings.wait_ranges.insert(findings.wait_ranges.end(), {static_cast<double>(number_), range.least, range.most,
                                                                 range.served, range.others});
    require_growth(findings.visits, log_.size(), "the table of customers");
    findings.visits.insert(findings.visits.end(), log_.begin(), log_.end());
}

}  // namespace sojourn::customers
