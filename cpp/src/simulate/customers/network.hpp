// A queueing network whose customers are followed one by one, with any distribution for their times.
//
// It comes with a ModelSpec that holds the variables that count the customers, the expressions, the decisions with
// their rules, and an event for each branch of the user's own events. Parts refer to each other by number, and `none`
// is no part.
#pragma once
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "sojourn/model/spec.hpp"
#include "sojourn/support/context.hpp"
#include "support/ids.hpp"

namespace sojourn::customers {

struct Time {
    enum class Kind : std::uint8_t { gamma, sample, quantiles };

    Kind kind = Kind::gamma;
    double mean = 1;
    double cv = 1;
    std::vector<double> values;        ///< The sample, or the quantiles at evenly spaced log-odds from -37 to 37.
    std::vector<double> phase_starts;  ///< The times served from which each later phase is the likeliest.
    NodeId scale = no_node;            ///< A factor on all of these, if the mean varies.
};

/// Where a share of the customers go: to a queue, to a choice among several, or with none out of the network.
struct Way {
    NodeId share = no_node;
    std::vector<int> queues;
    int blocked = none;  ///< The variable that counts those who wait for room.
    int joint = none;    ///< The decision whose Script settles all that follows this event.
};

struct Queue {
    std::string name;
    int present = 0;  ///< A variable.
    std::optional<Time> patience;
    NodeId abandon_cost = no_node, lost_cost = no_node;
    NodeId may_join = no_node;                ///< Real limits other than rooms.
    NodeId is_within_truncation = no_node;    ///< Whether one more leaves the truncations unbroken.
    int admission = none, displacing = none;  ///< Decisions. The last alternative of each turns the arrival away.
    int joint = none;                         ///< For an abandonment.
};

struct Pool {
    NodeId servers = no_node;  ///< It reads only the time.
    bool preemptive = false, idling = false;
    bool may_pass = false;      ///< Its rule may say "idle", if only to leave a customer to a later pool.
    bool acts_always = false;   ///< Otherwise only once something has changed that it reads.
    bool picks_always = false;  ///< Its rule takes a lone alternative, and so need not be asked.
    int decision = none;        ///< Its alternatives are its services, then "idle".
    int joint = none;           ///< Under preemption.
};

struct Service {
    std::string name;
    int pool = 0, queue = 0;
    Time time;
    std::vector<Way> ways;
    int decision = none;
    bool may_be_full = false;
    NodeId cost = no_node, may_start = no_node;
    std::vector<int> phases;  ///< The variables that count its customers.
    int turn = none;          ///< A variable for when its next customer joined, if the rule reads that.
};

/// Arrivals, or an event of the user's own, which has one way with no queue. Its rate is 0 where it is blocked.
struct Source {
    std::string name;
    NodeId rate = no_node;
    std::vector<Way> ways;
    int decision = none;
    std::vector<int> branches;  ///< Among the spec's events. The `when` of each includes the limits.
};

/// One of the user's own.
struct Control {
    int decision = none;
    std::vector<NodeId> whens;  ///< By option, where it is available,
    std::vector<int> shares;    ///< and the variable that holds its share of the time, which rates and costs read.
};

struct Room {
    double size = 0;
    std::vector<int> queues;
};

struct Displacement {
    int queue = 0, by = 0, then = none;
    NodeId cost = no_node;
};

/// What a solved policy does at one event.
struct Script {
    std::vector<std::pair<int, int>> picks;  ///< Decisions and their alternatives.
    std::vector<int> starts;                 ///< By service.
};

/// A span of the cycle over which no schedule changes.
struct Piece {
    double end = infinity;
    bool is_epoch = true;  ///< Whether every pool acts as it begins. Preemptive ones always do.
    int joint = none;
};

struct Network {
    std::vector<Queue> queues;
    std::vector<Pool> pools;
    std::vector<Service> services;  ///< Pool by pool.
    std::vector<Source> sources;
    std::vector<Control> controls;
    std::vector<Room> rooms;
    std::vector<Displacement> displacements;
    std::vector<std::vector<Script>> scripts;  ///< By decision and alternative. A further alternative has none.
    std::vector<Piece> pieces;
    int piece = none;              ///< The variable that holds the piece's number.
    std::vector<NodeId> averaged;  ///< Expressions whose means are wanted.
};

struct Plan {
    double time = 0, warmup = 0;
    Index replications = 1;
    std::uint64_t seed = 0;
    int timed_queue = none;            ///< The one whose waits are wanted,
    double from = 0, span = infinity;  ///< of those who join within `span` after this time of the cycle.
    double period = infinity;
    bool logs_visits = false;
};

/// Each has its rows one after another, replication by replication.
struct Findings {
    /// A row for each replication, per unit time: the costs that are paid at once; the mean of each variable, and of
    /// each of `averaged`; by queue, arrivals, losses, abandonments, displacements and removals; by service,
    /// completions; by source, arrivals; and by decision without scripts, the picks of each alternative.
    std::vector<double> averages;
    /// A row for each replication: how many waits ended, their sum, how many were given up, and how many never ended.
    std::vector<double> wait_totals;
    /// A row for each narrow range of waits: the replication, the least, the greatest, and how many ended in service
    /// and otherwise.
    std::vector<double> wait_ranges;
    /// A row for each visit: the replication, customer and queue; when it joined, started, finished and left; the
    /// service; and the Fate.
    std::vector<double> visits;
    Index events = 0;
};

enum class Fate : std::uint8_t { served, abandoned, displaced, removed, present };

/// The numbers depend on the seed alone, and not on what is recorded. Throws ModelError where a rule or an expression
/// fails, and TooLarge if the customers outgrow the memory.
Findings follow_customers(const ModelSpec& spec, const Network& network, const Plan& plan, Context& context);

}  // namespace sojourn::customers
