// Uniformisation: the state after a time t is that after a Poisson number of steps x + (c + Q x) / rate, of mean
// rate * t. On the step clock the number is certain.
#pragma once
#include <array>
#include <functional>

#include "operator/policy_matrix.hpp"
#include "time/passage.hpp"
#include "time/tick_weights.hpp"

namespace sojourn {

/// A copy, laid out for the kernels.
Values values_of(std::span<const double> numbers);

class Uniformiser {
  public:
    /// Room for the states of one block.
    using Scratch = std::array<double, block_length>;

    /// `mdp` must outlive it.
    Uniformiser(const Mdp& mdp, const PassageOptions& options, Context& context);

    /// Writes the values at the start of a span to `to`, which may be `from`. Without a policy, every step takes the
    /// best alternatives for the steps that follow, which gives a lower bound on the optimum.
    PassageError backward(const PolicyMatrix* policy, const Values& from, Values& to, double duration, bool with_costs,
                          Context& context);
    /// Moves a distribution on, and adds the time spent in each state to `times`.
    void forward(const PolicyMatrix& policy, Values& distribution, double duration, Values& times, Context& context);

    /// Gives the stages the values that follow from those of the timed states. The other functions leave those
    /// undefined.
    void settle(const PolicyMatrix* policy, Values& values, bool with_costs) const;
    /// Moves what a distribution holds in the stages on to the timed states, and adds the visits to `times`.
    void drain(const PolicyMatrix& policy, Values& distribution, Values& times);

    [[nodiscard]] std::span<const Slice> slices() const noexcept { return slices_; }
    /// Calls `body` for each slice of the timed states, in parallel.
    template <class Body>
    void for_timed(Body body) const {
        for_stage(0, body);
    }
    /// The range of the numbers at which `numbers(slice, scratch)` points, over the timed states.
    template <class Numbers>
    Bounds range_of(Numbers numbers) {
        for_timed([&](const Slice& slice) {
            Scratch scratch;  // NOLINT(*-member-init): written before it is read
            ranges_[slice.number] = kernels_.range(numbers(slice, scratch), slice.length());
        });
        return hull();
    }
    /// Adds `weight * x` over a slice to `sum`, which starts at the slice.
    void add(double* sum, double weight, const Values& x, const Slice& slice) const noexcept {
        if (weight != 0) kernels_.flows->add_scaled(sum, weight, x.data() + slice.begin, slice.length());
    }

    /// The least rate of uniformisation.
    [[nodiscard]] double rate() const noexcept { return rate_; }
    [[nodiscard]] Index sweeps() const noexcept { return sweeps_; }

  private:
    struct Job {
        const PolicyMatrix* policy;
        bool with_costs;
        double rate;
    };

    template <class Body>
    void for_stage(std::size_t stage, Body body) const {
        if (threads_ > 1 && stages_[stage].size() > 1) return share_out(stages_[stage], body);
        for (const Slice& slice : stages_[stage]) body(slice);
    }

    /// Writes to the stages the rate at which the flows out of a distribution pass through them, plus any `held`.
    void pass_through(const PolicyMatrix& policy, Values& distribution, const Values* held) const;
    void add_visits(Values& times, double weight, const Values& flows) const;
    void share_out(std::span<const Slice> slices, const std::function<void(const Slice&)>& body) const;
    [[nodiscard]] Bounds hull() const;
    void count_sweep(Context& context);
    void step_back(const Job& job, const Values& from, Values& to, const Slice& slice) const noexcept;
    /// Picks the clock for a span, and gives the job its first rate.
    const TickWeights& choose_clock(Job& job, double duration);
    PassageError sum_series(Job job, const Values& from, Values& to, double duration, Context& context);
    PassageError take_step(const Job& job, const Values& from, Values& to, Context& context);
    [[nodiscard]] PassageError rounding(const Job& job, Bounds before, Bounds after, double largest_residual,
                                        double duration, double operations) const;
    void step_forward(const PolicyMatrix& policy, Values& distribution, Values& times, Context& context);
    void sum_forward(const PolicyMatrix& policy, Values& distribution, double duration, Values& times,
                     Context& context);

    const Mdp& mdp_;
    const Operator& transitions_;
    const Tiles& tiles_;
    const Kernels& kernels_;
    PassageOptions options_;
    bool counts_steps_;
    int threads_;
    double rate_ = 1;
    std::vector<Slice> slices_;
    std::vector<std::span<const Slice>> stages_;  // By stage counter, so the timed states come first.
    Bounds costs_;
    TickWeights weights_;
    std::vector<TickWeights> slowing_weights_;  // By the number of slowings; made when first needed.
    Values term_, next_;
    std::vector<Bounds> ranges_;  // By timed slice.
    Index sweeps_ = 0;
};

}  // namespace sojourn
