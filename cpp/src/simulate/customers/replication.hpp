// One run of a network. The clock is in replication.cpp, the customers' moves in routing.cpp, what the pools do in
// pools.cpp, and what users add in own_events.cpp.
#pragma once
#include <optional>
#include <span>
#include <vector>

#include "model/outcomes.hpp"
#include "simulate/calendar.hpp"
#include "simulate/customers/census.hpp"
#include "simulate/customers/recorder.hpp"

namespace sojourn::customers {

class Replication {
  public:
    /// The arguments must outlive it. Events at the same time happen in the order of the `ranks` of their queues.
    Replication(const ModelSpec& spec, const Network& network, const Plan& plan, std::span<const int> ranks,
                Index number);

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
        int timer = none;
        int way = none;  // By which it is blocked.
        bool is_served = false;
        double began = 0, ends = 0;
        double patience = infinity, work = 0;  // What is left of each while it does not run, at a scale of 1.
        Index customer = 0, turn = 0;
        Recorder::Visit visit = {};
    };
    struct List {
        int first = none, last = none;
    };
    struct QueueState {
        Stream patience;
        List line = {};  // In order of joining, all but those who hold a server that cannot be preempted.
        int waiting = 0;
        int preempting = 0;            // The servers of preemptive pools that it has.
        std::vector<int> served = {};  // The jobs that those work on.
        std::vector<int> rooms = {}, services = {}, displacements = {};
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
        bool ignores_allocations = false;  // It is preemptive, and its rule reads nothing that a pool decides.
    };
    struct SourceState {
        Stream times, ways;
        double left = 0;  // Of a standard exponential time, while the rate is 0.
        double rate = 0;
    };
    enum class Acting : std::uint8_t { as_needed, all, preemptive };
    enum Count : std::uint8_t { arrived, lost, abandoned, displaced, removed, counts_of_a_queue };

    static std::vector<TimeScale> time_scales_in(const Network& network);
    [[nodiscard]] std::vector<NodeId> watched() const;

    /// An infinite time stops it.
    void set_timer(int job, double time);
    [[nodiscard]] double timer_of(int job) const {
        return jobs_[job].timer == none ? infinity : timers_.time_of(jobs_[job].timer);
    }
    void count(int queue, Count kind) noexcept { ++counts_[queue * counts_of_a_queue + kind]; }
    void pay(NodeId cost) { paid_ += census_.value(cost, "a cost"); }

    void pass_boundary();
    void begin_piece();
    void refresh();
    void read_script(int joint);
    int choose(int decision);
    void note_pick(int decision, int alternative) noexcept;

    void link(List& list, int job) noexcept;
    void unlink(List& list, int job) noexcept;
    const Way& draw_way(const std::vector<Way>& ways, Stream& stream);
    bool has_room(int queue);
    int route(const Way& way, int decision);
    void arrive(int source);
    bool offer_arrival(int queue, bool has_room);
    bool can_displace(const Displacement& displacement);
    [[nodiscard]] int victim_in(int queue) const;
    void on_timer(int job);
    bool complete(int job);
    bool unblock();
    void join(int queue, Index customer);
    void lose(int queue);
    Index leave(int job, Fate fate);

    void fire(const Source& source, Stream& stream);
    void move_to(std::span<Coordinate> target, std::span<const Coordinate> state);
    void set_controls();
    void rescale(const TimeScale& time_scale, double mean);

    void set_up_pool(int pool);
    void let_pools_act(Acting acting);
    bool follow_script(int joint);
    bool keeps_its_service(int pool);
    void fill_free_servers(int pool);
    [[nodiscard]] int next_in_line(int queue) const noexcept;
    void start(int service);
    void begin_work(int job, int service);
    void set_phase(int job, int phase);
    void schedule_service(int job);
    void note_reallocation(int queue);
    void withdraw(int pool);
    void reallocate(int queue);

    const ModelSpec* spec_;
    const Network* network_;
    const Plan* plan_;
    std::span<const int> ranks_;
    Recorder recorder_;
    std::vector<TimeScale> time_scales_;
    Census census_;
    std::optional<Outcomes> outcomes_;
    Stream choices_;
    simulation::EventCalendar timers_;
    // The sources have the first timers. A job holds one only while it runs, so that a long line costs no time.
    std::vector<int> job_of_timer_, unused_timers_;
    std::vector<Job> jobs_;
    std::vector<int> unused_jobs_;
    std::vector<QueueState> queues_;
    std::vector<ServiceState> services_;
    std::vector<PoolState> pools_;
    std::vector<SourceState> sources_;
    std::vector<int> changing_sources_, reallocated_, acting_, scripted_, available_, has_room_, is_truncated_;
    std::vector<std::size_t> first_pick_;  // By decision, its place among the counts.
    const Script* script_ = nullptr;
    int blocked_ = 0;

    double now_ = 0, next_boundary_ = 0, piece_ends_ = 0;
    Index cycles_ = 0, customers_ = 0, turns_ = 0, events_ = 0, later_events_ = 0;
    int piece_ = none;
    bool is_measuring_ = false, is_over_ = false, is_finished_ = false;
    double paid_ = 0;
    std::vector<double> counts_, averages_;
};

}  // namespace sojourn::customers
