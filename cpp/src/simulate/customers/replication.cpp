#include "simulate/customers/replication.hpp"

#include <numeric>

#include "sojourn/support/errors.hpp"

namespace sojourn::customers {
namespace {

/// Customers are followed past the end for this many times the run's length, or this many events if that is more.
constexpr double longest_run_out = 20;
constexpr Index least_run_out_events = 100'000;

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

Replication::Replication(const ModelSpec& spec, const Network& network, const Plan& plan, std::span<const int> ranks,
                         Index number)
    : spec_(&spec),
      network_(&network),
      plan_(&plan),
      ranks_(ranks),
      recorder_(plan, number),
      time_scales_(time_scales_in(network)),
      census_(spec, watched()),
      choices_(simulation::combined(plan.seed, static_cast<std::uint64_t>(number))),
      pools_(network.pools.size()) {
    const std::uint64_t key = simulation::combined(plan.seed, static_cast<std::uint64_t>(number));
    const auto stream = [&](const std::string& name, const char* role) {
        return Stream(simulation::combined(simulation::combined(key, name), role));
    };
    for (const Queue& queue : network.queues) queues_.push_back({.patience = stream(queue.name, "patience")});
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
    for (int pool = 0; pool < std::ssize(pools_); ++pool) set_up_pool(pool);
    for (const Source& source : network.sources) {
        changing_sources_.push_back(static_cast<int>(sources_.size()));
        sources_.push_back({stream(source.name, "arrival"), stream(source.name, "route")});
        sources_.back().left = sources_.back().times.exponential();
    }
    job_of_timer_.assign(sources_.size(), none);
    timers_.reserve(sources_.size());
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
        if (timers_.next_time() >= next_boundary_) {
            pass_boundary();
        } else {
            now_ = timers_.next_time();
            ++(is_over_ ? later_events_ : events_);
            const int job = job_of_timer_[timers_.next()];
            if (job == none)
                arrive(timers_.next());
            else
                on_timer(job);
            refresh();
        }
        if (!is_over_) continue;
        const bool is_late =
            now_ > longest_run_out * (plan_->warmup + plan_->time) && later_events_ > least_run_out_events;
        is_finished_ = recorder_.is_complete() || is_late || now_ == infinity;
    }
}

void Replication::set_timer(int job, double time) {
    int& timer = jobs_[job].timer;
    if (timer == none) {
        if (time == infinity) return;
        if (unused_timers_.empty()) {
            unused_timers_.push_back(count_of(job_of_timer_));
            job_of_timer_.push_back(none);
            timers_.reserve(job_of_timer_.size());
        }
        timer = unused_timers_.back();
        unused_timers_.pop_back();
        job_of_timer_[timer] = job;
    }
    timers_.set(timer, time, ranks_[jobs_[job].queue]);
    if (time == infinity) unused_timers_.push_back(std::exchange(timer, none));
}

/// Passes the start of measuring, its end, or a change of the schedules.
void Replication::pass_boundary() {
    now_ = next_boundary_;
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
    next_boundary_ = is_over_ ? piece_ends_ : std::min(piece_ends_, is_measuring_ ? end : plan_->warmup);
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

void Replication::report(Findings& findings) const {
    findings.events += events_;
    findings.averages.insert(findings.averages.end(), averages_.begin(), averages_.end());
    recorder_.report(findings);
}

}  // namespace sojourn::customers
