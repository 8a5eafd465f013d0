// A model as the policy search sees it: moves whose rates are multiples of the shares that decisions give out.
//
// It comes with a ModelSpec that has no events: only the variables, the expressions, and the decisions with the rules
// to start from. A *level* is a number that the decisions set in each state: level 0 is 1, then comes the share of each
// alternative, then what is left of each line.
#pragma once
#include <string>
#include <utility>
#include <vector>

#include "sojourn/model/spec.hpp"
#include "support/ids.hpp"

namespace sojourn::search {

/// The features of one variable fill a vector register.
inline constexpr int features_each = 4;

struct Move {
    std::string name;
    NodeId rate = no_node;
    std::vector<int> levels;                     ///< Their product multiplies the rate. There is at least one.
    NodeId cost = no_node;                       ///< Paid at each firing.
    std::vector<std::pair<int, NodeId>> shifts;  ///< Variables, and what is added to them.
};

/// A cost per unit time, which a level multiplies.
struct Charge {
    NodeId amount = no_node;
    int level = 0;
};

struct Alternative {
    int number = 0;  ///< In its decision. The numbers ascend within an allocation.
    int score = 0;   ///< Its row of the policy.
    NodeId when = no_node;
    int line = none;   ///< Its servers take customers from this line, and can be no more than those.
    int start = none;  ///< In an allocation that takes no time, the move that it makes. With none the server idles.
};

/// One place where a decision is made. A control, or a choice at an event, has one server to share out.
struct Allocation {
    int decision = 0;
    /// With `no_node` it takes no time: after each event it picks one start at a time, for as long as there are any.
    NodeId servers = no_node;
    int first = 0, end = 0;  ///< Its alternatives.
};

struct Process {
    std::vector<Move> moves;  ///< Those that take time, then the starts.
    int timed_moves = 0;
    std::vector<Charge> charges;
    std::vector<NodeId> lines;  ///< The customers whom preemptive servers could take.
    std::vector<Alternative> alternatives;
    std::vector<Allocation> allocations;  ///< In the order in which they are made.
    std::vector<NodeId> priors;           ///< By row of the policy, the part of its score that is not learnt.
};

/// The features of a variable, for each value from `lowest`.
struct Input {
    int variable = 0;
    Coordinate lowest = 0;
    std::vector<float> table;
};

}  // namespace sojourn::search
