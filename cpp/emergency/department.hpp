// The inputs of the emergency department's simulator. Times are in hours, and 0 is midnight.
#pragma once
#include <array>
#include <map>
#include <vector>

namespace sojourn::emergency {

/// Classes and labels are numbered US, UC, NS, NC: 2 for non-urgent, plus 1 for complex.
inline constexpr int classes = 4;
template <class Value>
using ByClass = std::array<Value, classes>;

constexpr int class_of(bool urgent, bool complex) noexcept { return (urgent ? 0 : 2) + (complex ? 1 : 0); }
constexpr bool is_urgent(int kind) noexcept { return kind < 2; }
constexpr bool is_complex(int kind) noexcept { return kind % 2 == 1; }

/// Who comes.
struct Demand {
    double cycle = 24;
    std::vector<ByClass<double>> rates;  ///< Arrivals an hour, in equal blocks of the cycle.
    std::vector<double> complex_visits;  ///< The chances that a complex patient needs 2, 3, ... visits.
};

/// How they are labelled.
struct Triage {
    double duration = 0;  ///< Fixed, and counted as waiting.
    int threshold = 2;    ///< A faultless triage calls a patient complex from so many visits.
    double urgent_error = 0, nonurgent_error = 0, simple_error = 0, complex_error = 0;
};

/// The means of the exponential steps in a bed.
struct Care {
    double preparation = 0, discharge = 0;
    double simple_visit = 0, first_visit = 0, middle_visit = 0, last_visit = 0;
    ByClass<double> test{}, last_test{};  ///< By true class: between two visits, and after the last.
    double lean = 1;                      ///< Divides the visit of a simple patient who is labelled so.
};

struct Shift {
    double start = 0;
    int physicians = 0;
};

struct Resources {
    int beds = 1;
    int slate = 1;  ///< The most patients of one physician.
    double cycle = 24;
    std::vector<Shift> shifts;  ///< In order of time, the first from 0.
};

/// One physician's patients by label: those who wait for a visit, and those who are away before another one.
using Census = std::array<ByClass<int>, 2>;

/// Who goes first. Without streaming every label is in stream 1, which has whatever stream 0 does not.
struct Flow {
    ByClass<int> rank{};              ///< For a bed, by label, from 0 (the best) to 3.
    ByClass<int> visit_rank{};        ///< The same for a visit.
    ByClass<int> stream{1, 1, 1, 1};  ///< By label, 0 or 1.
    int stream_beds = 0;              ///< Of stream 0.
    int stream_physicians = 0;        ///< Of stream 0: those with the lowest numbers.
    bool random_order = false;        ///< Whether a physician draws lots in place of using the ranks.
    std::map<Census, int> policy{};   ///< The label that a physician sees next. Where it has none, the ranks decide.
};

struct Department {
    Demand demand;
    Triage triage;
    Care care;
    Resources resources;
    Flow flow;
};

/// Throws ModelError for what would break memory safety. The caller sees to it that rates and times are finite and not
/// negative.
void validate(const Department& department);

}  // namespace sojourn::emergency
