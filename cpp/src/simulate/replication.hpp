// One run of a network: its customers, and the events that move them. What the pools do is in pools.cpp, and what
// users add in own_events.cpp.
#pragma once
#include <optional>
#include <span>
#include <unordered_map>
#include <vector>

#include "model/outcomes.hpp"
#include "simulate/census.hpp"
#include "simulate/times.hpp"

namespace sojourn::customers {

class Replication {
  public:
    /// The first three must outlive it.
    Replication(const ModelSpec& spec, const Network& network, const Plan& plan, Index number);

    /// Goes on for at most so many events.
    void advance(Index effort);
    [[nodiscard]] bool finished() const noexcept { return is_finished_; }
    [[nodiscard]] double progress() const noexcept { return std::min(now_ / (plan_->warmup + plan_->time), 1.0); }
    /// Appends this run's rows.
    void report(Findings& findings) const;

  private:
    using Stream = simulation::Stream;

    /// One visit to a queue. Its timer is the end of its patience, of its phase or of its service.
    struct Job {
        int queue = 0;
        int previous = none, next = none;
        int service = none;  // Under preemption it stays after an interruption.
        int phase = 0;
        int way = none;  // By which it is blocked.
        bool is_served = false, has_started = false, is_timed = false;
        double joined = 0, began = 0, ends = 0;
        double patience = infinity, work = 0;  // What is left of each while it does not run, at a scale of 1.
        Index customer = 0, turn = 0;
        Index row = none;  // In the log.
    };
    struct List {
        int first = none, last = none;
    };
    struct QueueState {
        Stream patience;
        List line;  // Those who are not in the hands of a pool without preemption, as they joined.
        int waiting = 0;
        int preempting = 0;       // The servers of preemptive pools that it has.
        std::vector<int> served;  // The jobs that those work on.
        std::vector<int> rooms, services, displacements;
        bool is_reallocated = false;
        double scale = 1;  // Of its patience.
    };
    struct ServiceState {
        Stream times, ways;
        List jobs;                  // As they started.
        std::vector<List> blocked;  // By way.
        int unfilled = 0;
        double scale = 1;  // Of its time.
    };
    /// A time whose mean varies: the patience of a queue, or the time of a service.
    struct TimeScale {
        int place = 0;
        bool is_patience = false;
        NodeId scale = no_node;
    };
    struct PoolState {
        int first = 0, end = 0;  // Its services.
        int servers = 0, busy = 0;
        int flag = 0;
        bool has_freed = false, is_first_of_joint = false;
        bool is_aloof = false;  // It is preemptive, and its rule reads nothing that a pool decides.
    };
    struct SourceState {
        Stream times, ways;
        double left = 0;  // Of a standard exponential time, while the rate is 0.
        double rate = 0;
    };
    struct WaitRange {
        double least = infinity, most = 0, served = 0, others = 0;
    };
    enum class Acting : std::uint8_t { as_needed, all, preemptive };
    enum Count : std::uint8_t { arrived, lost, abandoned, displaced, removed, counts_of_a_queue };

    static std::vector<TimeScale> time_scales_in(const Network& network);
    [[nodiscard]] std::vector<NodeId> watched() const;

    void link(List& list, int job) noexcept;
    void unlink(List& list, int job) noexcept;
    void set_timer(int job, double time) { timers_.set(static_cast<int>(sources_.size()) + job, time); }
    [[nodiscard]] double timer_of(int job) const { return timers_.time_of(static_cast<int>(sources_.size()) + job); }
    void count(int queue, Count kind) noexcept { ++counts_[queue * counts_of_a_queue + kind]; }
    void pay(NodeId cost) { paid_ += census_.value(cost, "a cost"); }

    void pass_mark();
    void begin_piece();
    void refresh();
    void read_script(int joint);
    int choose(int decision);
    void note_pick(int decision, int alternative) noexcept;
    const Way& draw_way(const std::vector<Way>& ways, Stream& stream);
    bool has_room(int queue);
    int route(const Way& way, int decision);

    void arrive(int source);
    bool knock(int queue, bool has_room);
    bool can_push(const Displacement& displacement);
    [[nodiscard]] int victim_in(int queue) const;
    void wake(int job);
    bool complete(int job);
    bool unblock();
    void join(int queue, Index customer);
    void lose(int queue);
    Index leave(int job, Fate fate);
    void end_wait(Job& job, Fate fate);

    void fire(const Source& source, Stream& stream);
    void move_to(std::span<Coordinate> target, std::span<const Coordinate> state);
    void set_controls();
    void rescale(const TimeScale& time_scale, double mean);

    void let_pools_act(Acting acting);
    bool follow_script(int joint);
    bool carries_on(int pool);
    void take_turn(int pool);
    [[nodiscard]] int next_in_line(int queue) const noexcept;
    void start(int service);
    void begin_work(int job, int service);
    void set_phase(int job, int phase);
    void time_service(int job);
    void note_reallocation(int queue);
    void withdraw(int pool);
    void reallocate(int queue);

    const ModelSpec* spec_;
    const Network* network_;
    const Plan* plan_;
    Index number_;
    std::vector<TimeScale> time_scales_;
    Census census_;
    std::optional<Outcomes> outcomes_;
    Stream choices_;
    Timers timers_;  // Those of the sources, then of the jobs.
    std::vector<Job> jobs_;
    std::vector<int> unused_jobs_;
    std::vector<QueueState> queues_;
    std::vector<ServiceState> services_;
    std::vector<PoolState> pools_;
    std::vector<SourceState> sources_;
    std::vector<int> changing_sources_, reallocated_, acting_, scripted_, available_, has_room_, is_cut_;
    std::vector<std::size_t> first_pick_;  // By decision, its place among the counts.
    const Script* script_ = nullptr;
    int blocked_ = 0;

    double now_ = 0, next_mark_ = 0, piece_ends_ = 0;
    Index cycles_ = 0, customers_ = 0, turns_ = 0, events_ = 0, later_events_ = 0;
    int piece_ = none;
    bool is_measuring_ = false, is_over_ = false, is_finished_ = false;
    double paid_ = 0;
    std::vector<double> counts_, averages_;

    Index timed_ = 0, logged_ = 0;  // The visits that are still followed.
    double waits_ = 0, wait_sum_ = 0, waits_given_up_ = 0;
    std::unordered_map<std::uint64_t, WaitRange> wait_ranges_;
    std::vector<double> log_;
};

}  // namespace sojourn::customers
