#include "emergency/department.hpp"

#include <algorithm>

#include "sojourn/support/errors.hpp"

namespace sojourn::emergency {

void validate(const Department& department) {
    const auto require = [](bool holds, const char* message) {
        if (!holds) throw ModelError(message);
    };
    const auto below = [](int limit) { return [limit](int value) { return 0 <= value && value < limit; }; };
    const auto& shifts = department.resources.shifts;
    require(!department.demand.rates.empty(), "the arrival curve needs at least one block");
    require(department.resources.beds > 0, "the department needs at least one bed");
    require(!shifts.empty(), "the department needs at least one shift");
    require(std::ranges::min(shifts, {}, &Shift::physicians).physicians >= 0, "physicians cannot be negative");
    require(std::ranges::all_of(department.flow.rank, below(classes)), "a rank must be from 0 to 3");
    require(std::ranges::all_of(department.flow.visit_rank, below(classes)), "a rank must be from 0 to 3");
    require(std::ranges::all_of(department.flow.stream, below(2)), "a stream must be 0 or 1");
}

}  // namespace sojourn::emergency
