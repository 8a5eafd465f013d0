#include "emergency/simulate.hpp"

#include <algorithm>
#include <cmath>
#include <deque>
#include <string>
#include <vector>

#include "simulate/calendar.hpp"
#include "simulate/replications.hpp"
#include "sojourn/support/errors.hpp"
#include "support/floating_point.hpp"
#include "support/memory.hpp"

namespace sojourn::emergency {
namespace {

constexpr int most_waiting = 100'000;
constexpr double day = 24, morning_start = 4, morning_end = 10;
constexpr int nobody = -1;

struct Bed {
    Patient patient;
    double admitted = infinity;  ///< Infinite while the bed is free.
    int physician = nobody;
};

struct Physician {
    int patients = 0;
    bool busy = false;
    ByClass<int> unfinished{};  ///< By label, the patients whose last visit has not begun.
    std::vector<int> ready;     ///< The beds of the patients who wait for a visit, the longest waiting first.
};

/// The waiting patients and the free beds of one stream.
struct Lane {
    ByClass<std::deque<Patient>> by_rank;
    int waiting = 0;
    std::vector<int> free_beds;
};

class Replication {
  public:
    Replication(const Department& department, Window window, std::uint64_t key)
        : department_(department),
          flow_(department.flow),
          window_(window),
          arrivals_(department, key),
          lots_(simulation::combined(key, "lots")),
          coming_(arrivals_.next()),
          beds_(department.resources.beds),
          next_morning_(std::ceil((window.start - morning_start) / day)),
          last_morning_(std::floor((window.end - morning_end) / day)) {
        endings_.reserve(beds_.size());
        for (int bed = 0; bed < std::ssize(beds_); ++bed) lanes_[stream_of_bed(bed)].free_beds.push_back(bed);
        physicians_.resize(std::ranges::max(department.resources.shifts, {}, &Shift::physicians).physicians);
        tally_.mornings = std::max(0.0, last_morning_ - next_morning_ + 1);
        change_shift();
    }

    /// Goes on for some milliseconds.
    void advance() {
        Index events_left = Index{1} << 18U;
        for (; events_left > 0 && !is_over_; --events_left) pass_event();
        for (; events_left > 0 && !finished(); --events_left) count_wait(take_arrival());  // Still in triage.
    }
    [[nodiscard]] bool finished() const noexcept { return is_over_ && !(coming_.arrival < now_); }
    [[nodiscard]] double progress() const noexcept { return is_over_ ? 1 : now_ / window_.end; }
    [[nodiscard]] const Tally& tally() const noexcept { return tally_; }

  private:
    void pass_event() {
        const double joining = coming_.arrival + department_.triage.duration;
        const double ending = endings_.next_time();
        const double before = now_;
        now_ = std::min({joining, ending, next_shift_, window_.end});
        if (waiting() == 0) note_empty_room(before);
        is_over_ = now_ >= window_.end;
        if (is_over_)
            count_those_left();
        else if (now_ == ending)
            end_step();
        else if (now_ == joining)
            join();
        else
            change_shift();
    }

    [[nodiscard]] int waiting() const noexcept { return lanes_[0].waiting + lanes_[1].waiting; }
    [[nodiscard]] int stream_of_bed(int bed) const noexcept { return bed < flow_.stream_beds ? 0 : 1; }
    [[nodiscard]] int stream_of_physician(int number) const noexcept {
        return number < flow_.stream_physicians ? 0 : 1;
    }
    [[nodiscard]] double measured(double from, double to) const noexcept {
        return std::max(0.0, std::min(to, window_.end) - std::max(from, window_.start));
    }

    Patient take_arrival() noexcept {
        if (coming_.arrival >= window_.start) ++tally_.arrivals[coming_.kind];
        const Patient patient = coming_;
        coming_ = arrivals_.next();
        return patient;
    }

    void join() {
        if (waiting() >= most_waiting)
            throw Unstable("more than " + show_count(most_waiting) +
                           " patients wait: arrival_rate is far above what the beds and physicians can handle");
        const Patient patient = take_arrival();
        Lane& lane = lanes_[flow_.stream[patient.label]];
        lane.by_rank[flow_.rank[patient.label]].push_back(patient);
        ++lane.waiting;
        admit_all();
    }

    /// The lowest numbers are on duty. The others take nobody new, but finish their own patients.
    void change_shift() {
        const Resources& resources = department_.resources;
        const Index shifts = std::ssize(resources.shifts);
        on_duty_ = resources.shifts[shifts_begun_ % shifts].physicians;
        const Index cycles = ++shifts_begun_ / shifts;
        next_shift_ = static_cast<double>(cycles) * resources.cycle + resources.shifts[shifts_begun_ % shifts].start;
        if (shifts == 1) next_shift_ = infinity;
        admit_all();
    }

    void end_step() {
        const int number = endings_.next();
        Bed& bed = beds_[number];
        Physician& physician = physicians_[bed.physician];
        if (bed.patient.in_last_step()) {
            tally_.bed_hours[bed.patient.kind] += measured(bed.admitted, now_);
            bed.admitted = infinity;
            endings_.set(number, infinity);
            --physician.patients;
            lanes_[stream_of_bed(number)].free_beds.push_back(number);
            admit_all();
            return;
        }
        if (bed.patient.in_visit()) {
            physician.busy = false;
            begin_step(number);
        } else {
            physician.ready.push_back(number);
            endings_.set(number, infinity);
        }
        if (!physician.busy && !physician.ready.empty()) begin_visit(bed.physician);
    }

    /// Returns when the step will end.
    double begin_step(int bed) {
        const double end = now_ + beds_[bed].patient.begin_step(department_.care);
        endings_.set(bed, end);
        return end;
    }

    /// Each stream's beds go to its own patients first, and those that are then left to the other stream's.
    void admit_all() {
        if (waiting() == 0) return;
        for (const int crossing : {0, 1})
            for (const int stream : {0, 1}) {
                Lane& source = lanes_[stream ^ crossing];
                while (source.waiting > 0 && !lanes_[stream].free_beds.empty()) {
                    const int physician = physician_for(stream);
                    if (physician == nobody) return;
                    admit(source, lanes_[stream].free_beds, physician);
                }
            }
    }

    void admit(Lane& source, std::vector<int>& free_beds, int physician) {
        auto& queue = *std::ranges::find_if(source.by_rank, [](const auto& each) { return !each.empty(); });
        const int bed = free_beds.back();
        free_beds.pop_back();
        beds_[bed] = {queue.front(), now_, physician};
        count_wait(queue.front());
        queue.pop_front();
        --source.waiting;
        ++physicians_[physician].patients;
        ++physicians_[physician].unfinished[beds_[bed].patient.label];
        begin_step(bed);
    }

    /// Of those on duty with room, one of the bed's stream if there is any, and then the one with the fewest patients.
    [[nodiscard]] int physician_for(int stream) const noexcept {
        const int slate = department_.resources.slate;
        int best = nobody;
        Index least = 0;
        for (int number = 0; number < on_duty_; ++number) {
            const Index patients = physicians_[number].patients;
            const Index burden = patients + (stream_of_physician(number) == stream ? 0 : slate);
            if (patients >= slate || (best != nobody && burden >= least)) continue;
            best = number;
            least = burden;
        }
        return best;
    }

    void begin_visit(int number) {
        Physician& physician = physicians_[number];
        const auto picked = pick(physician, stream_of_physician(number));
        tally_.physician_hours += measured(now_, begin_step(*picked));
        const Patient& patient = beds_[*picked].patient;
        if (patient.in_last_visit()) --physician.unfinished[patient.label];
        physician.ready.erase(picked);
        physician.busy = true;
    }

    /// The label that the policy names for a free physician, or `nobody`.
    [[nodiscard]] int prescribed(const Physician& physician) const noexcept {
        if (flow_.policy.empty()) return nobody;
        Census census{ByClass<int>{}, physician.unfinished};
        for (const int bed : physician.ready) {
            ++census[0][beds_[bed].patient.label];
            --census[1][beds_[bed].patient.label];
        }
        const auto found = flow_.policy.find(census);
        return found == flow_.policy.end() ? nobody : found->second;
    }

    /// The physician's own stream comes first, then the policy, and then the rank or the lot.
    std::vector<int>::iterator pick(Physician& physician, int stream) noexcept {
        std::vector<int>& ready = physician.ready;
        auto best = ready.begin();
        if (ready.size() == 1) return best;
        const int wanted = prescribed(physician);
        double least = infinity;
        for (auto bed = ready.begin(); bed != ready.end(); ++bed) {
            const int label = beds_[*bed].patient.label;
            const double place = (flow_.stream[label] == stream ? 0 : 2 * classes) + (label == wanted ? 0 : classes) +
                                 (flow_.random_order ? lots_.uniform() : flow_.visit_rank[label]);
            if (place >= least) continue;
            best = bed;
            least = place;
        }
        return best;
    }

    void count_wait(const Patient& patient) noexcept {
        tally_.waiting_hours[patient.kind] += measured(patient.arrival, now_);
    }

    /// The waiting room has been empty from `since` until now.
    void note_empty_room(double since) noexcept {
        if (now_ <= next_morning_ * day + morning_start) return;
        const double first = std::max(next_morning_, std::floor((since - morning_end) / day) + 1);
        const double latest = std::ceil((now_ - morning_start) / day) - 1;
        tally_.clear_mornings += std::max(0.0, std::min(latest, last_morning_) - first + 1);
        next_morning_ = latest + 1;
    }

    void count_those_left() noexcept {
        for (const Bed& bed : beds_) tally_.bed_hours[bed.patient.kind] += measured(bed.admitted, now_);
        for (const Lane& lane : lanes_)
            for (const auto& queue : lane.by_rank)
                for (const Patient& patient : queue) count_wait(patient);
    }

    const Department& department_;
    const Flow& flow_;
    Window window_;
    Arrivals arrivals_;
    simulation::Stream lots_;
    Patient coming_;
    std::array<Lane, 2> lanes_;
    std::vector<Bed> beds_;
    std::vector<Physician> physicians_;
    simulation::EventCalendar endings_;  ///< By bed, when its present step ends.
    double now_ = 0;
    bool is_over_ = false;
    int on_duty_ = 0;
    Index shifts_begun_ = 0;
    double next_shift_ = 0;
    double next_morning_;  ///< The first day whose morning may yet prove clear.
    double last_morning_;
    Tally tally_;
};

}  // namespace

std::vector<Tally> simulate(const Department& department, Window window, Index replications, std::uint64_t seed,
                            Context& context) {
    const DefaultFloatingPoint floating_point;
    validate(department);
    std::vector<Tally> tallies;
    tallies.reserve(replications);
    simulation::run_replications(
        replications, Index{32} * context.threads(), context,
        [&](Index number) {
            return std::make_unique<Replication>(department, window, simulation::combined(seed, number));
        },
        [](Replication& run, int) { run.advance(); }, [&](const Replication& run) { tallies.push_back(run.tally()); });
    return tallies;
}

std::vector<Patient> patients_of(const Department& department, double end, Index replication, std::uint64_t seed) {
    const DefaultFloatingPoint floating_point;
    validate(department);
    Arrivals arrivals(department, simulation::combined(seed, replication));
    std::vector<Patient> patients;
    for (Patient patient = arrivals.next(); patient.arrival < end; patient = arrivals.next())
        patients.push_back(patient);
    return patients;
}

}  // namespace sojourn::emergency
