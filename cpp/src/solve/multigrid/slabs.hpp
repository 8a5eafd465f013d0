// Sharing one Gauss-Seidel sweep among threads.
#pragma once
#include <span>
#include <vector>

#include "operator/wavefront.hpp"
#include "support/parallel.hpp"

namespace sojourn::multigrid {

/// Groups consecutive pieces of work into slabs, so thick that only adjacent ones touch the same entries. The even
/// slabs run at the same time, and then the odd ones. So the numbers do not depend on how many threads there are.
class Slabs {
  public:
    Slabs() = default;
    /// `sizes` and `reaches` are by piece.
    Slabs(std::span<const Index> sizes, std::span<const Reach> reaches);

    [[nodiscard]] Index count() const noexcept { return std::ssize(first_) - 1; }
    /// A slab's first piece. `count()` gives the number of pieces.
    [[nodiscard]] Index first(Index slab) const { return first_[slab]; }

    /// Calls `body(slab)` for each. A `descending` sweep takes the odd ones first, so that more slabs see new values.
    template <class Body>
    void run(Context& context, bool descending, Body body) const {
        if (count() == 1) return body(0);
        for (const Index parity : {Index{descending}, Index{!descending}})
            run_tasks(context, context.threads(), (count() + 1 - parity) / 2,
                      [&](Index task, int) { body(2 * task + parity); });
    }

  private:
    std::vector<Index> first_;
};

}  // namespace sojourn::multigrid
