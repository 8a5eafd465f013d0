#include "analysis/point_rows.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "model/arithmetic.hpp"
#include "model/policy_restriction.hpp"
#include "operator/backup.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn {
namespace {

class PointRowWriter {
  public:
    PointRowWriter(const ModelSpec& spec, std::span<const Coordinate> points)
        : spec_(spec),
          points_(points),
          count_(points.size() / spec.variables.size()),
          successors_(spec, Successors::capacity, Successors::Faults::tolerate),
          restriction_(spec) {}

    PointRows write() && {
        for (const Decision& decision : spec_.decisions) out_.is_ruled.push_back(decision.rule != nullptr);
        while (true) {
            try {
                write_all();
                out_.well_defined &= !successors_.met_undefined_target();
                return std::move(out_);
            } catch (const ModelError&) {
                if (last_ruled_ == no_decision) throw;
                out_.is_ruled[std::exchange(last_ruled_, no_decision)] = false;
            }
        }
    }

  private:
    void write_all() {
        const std::size_t width = spec_.variables.size();
        out_.rows.clear();
        out_.least_costs.clear();
        out_.targets.clear();
        out_.rates.assign(successors_.branch_count() * count_, 0);
        out_.impulses = out_.rates;
        out_.targets.reserve(out_.rates.size() * width);
        for (int branch = 0; branch < successors_.branch_count(); ++branch)
            out_.targets.insert(out_.targets.end(), points_.begin(), points_.end());
        for (point_ = 0; point_ < count_; ++point_) {
            lane_ = static_cast<int>(point_ % Successors::capacity);
            const std::size_t batch = std::min<std::size_t>(Successors::capacity, count_ - point_);
            if (lane_ == 0) successors_.load(points_.subspan(point_ * width, batch * width));
            write_row();
        }
    }

    void write_row() {
        row_.clear();
        open_.clear();
        has_undefined_cost_ = false;
        // What a rule takes joins the free events.
        double cost = cost_of(spec_.cost);
        add_events(nullptr, spec_.events, 0, 1);
        for (const Control& control : spec_.controls) {
            if (!follows_rule(control.decision)) continue;
            for (const Share& share : restriction_.options(successors_, control, lane_))
                cost += add_option(control, share.alternative, share.probability);
        }
        row_.options.push_back({cost, 0, 0, count_of(row_.events)});
        row_.controls.push_back({no_decision, 0, 1});
        for (const Control& control : spec_.controls)
            if (!out_.is_ruled[control.decision]) add_control(control);
        const double cheapest = backup(
            row_, {}, [](const Row::Option& option) { return option.cost; },
            [](const Row::Branch& branch) { return branch.impulse; });
        out_.least_costs.push_back(has_undefined_cost_ ? undefined : cheapest);
        std::int32_t decision = 0;
        for (Row::Control& control : row_.controls) control.decision = decision++;
        for (Row::Event& event : row_.events) event = {event.rate, decision++, event.begin, event.end};
        out_.rows.push_back(row_);
    }

    void add_control(const Control& control) {
        const std::int32_t first = count_of(row_.options);
        for (int pick = 0; pick < std::ssize(control.options); ++pick) {
            if (!successors_.is_available(control, pick, lane_)) continue;
            const std::int32_t begin = count_of(row_.events);
            const double cost = add_option(control, pick, 1);
            row_.options.push_back({cost, pick, begin, count_of(row_.events)});
        }
        if (count_of(row_.options) > first) row_.controls.push_back({no_decision, first, count_of(row_.options)});
    }

    /// Returns its share of the cost per unit time.
    double add_option(const Control& control, int pick, double probability) {
        const Option& option = control.options[pick];
        add_events(&option, option.events, successors_.first_branch(control, pick), probability);
        return probability * cost_of(option.cost);
    }

    void add_events(const Option* option, const std::vector<Event>& events, int first_branch, double weight) {
        for_each_numbered(events, first_branch, [&](const Event& event, int first) {
            if (!successors_.can_fire(first, event.branches.size(), lane_)) return;
            const double rate = weight * successors_.program()[event.rate][lane_];
            out_.well_defined &= rate >= 0 && rate < infinity;
            if (!(rate > 0 && rate < infinity)) return;
            if (!follows_rule(event.decision)) return add_open_event(event, first, rate);
            for (const Share& share : restriction_.choices(successors_, option, event, first, lane_)) {
                const std::int32_t begin = count_of(row_.branches);
                add_branch(event, first, share.alternative, rate * share.probability, share.extra_cost);
                row_.events.push_back({rate * share.probability, no_decision, begin, begin + 1});
            }
        });
    }

    void add_open_event(const Event& event, int first, double rate) {
        const std::int32_t begin = count_of(row_.branches);
        for (int place = 0; place < std::ssize(event.branches); ++place)
            if (successors_.targets(first + place)[lane_] >= 0) add_branch(event, first, place, rate, 0);
        const OpenSignal* open = event.signal ? &open_.emplace_back(OpenSignal{event.signal.get(), first}) : nullptr;
        row_.events.push_back({rate, no_decision, begin, count_of(row_.branches), open});
    }

    void add_branch(const Event& event, int first, int place, double rate, double extra_cost) {
        const Branch& branch = event.branches[place];
        const std::size_t entry = (first + place) * count_ + point_;
        const std::size_t width = spec_.variables.size();
        out_.rates[entry] = rate;
        out_.impulses[entry] = cost_of(branch.cost) + extra_cost;
        successors_.target_point(event, branch, lane_, std::span(out_.targets).subspan(entry * width, width));
        row_.branches.push_back({no_state, out_.impulses[entry], first + place, place});
    }

    double cost_of(NodeId node) {
        const double cost = node == no_node ? 0 : successors_.program()[node][lane_];
        has_undefined_cost_ |= std::isnan(cost);
        return cost;
    }

    /// Notes the decision, in case its rule fails.
    bool follows_rule(int decision) {
        if (decision == no_decision || !out_.is_ruled[decision]) return false;
        last_ruled_ = decision;
        return true;
    }

    const ModelSpec& spec_;
    std::span<const Coordinate> points_;
    std::size_t count_;
    Successors successors_;
    PolicyRestriction restriction_;
    PointRows out_;
    Row row_;
    std::deque<OpenSignal> open_;  // Of that row. Only its least cost depends on them.
    std::size_t point_ = 0;
    int lane_ = 0;
    int last_ruled_ = no_decision;
    bool has_undefined_cost_ = false;
};

}  // namespace

PointRows rows_at(const ModelSpec& spec, std::span<const Coordinate> points) {
    validate(spec);
    return PointRowWriter(spec, points).write();
}

void minimise_drift(const PointRows& model, std::span<const double> amounts, std::span<double> least_rates,
                    std::span<double> flows) {
    const std::size_t count = model.rows.size();
    std::ranges::fill(flows, 0);
    std::vector<std::int32_t> picks;
    for (std::size_t point = 0; point < count; ++point) {
        const Row& row = model.rows[point];
        picks.resize(row.controls.size() + row.events.size());
        least_rates[point] = backup(
            row, {}, no_cost, [&](const Row::Branch& branch) { return amounts[branch.id * count + point]; }, picks);
        row.follow(picks, [&](double rate, const Row::Branch& branch) { flows[branch.id * count + point] = rate; });
    }
}

}  // namespace sojourn
