"""What a newcomer is likely to write gets an error that shows the right spelling."""

import pytest

import sojourn as sj
from small_models import admission


def test_compare_given_one_policy_asks_for_its_name():
    with pytest.raises(sj.ModelError, match="'arrive' is a decision.*my policy"):
        sj.compare(admission(), {"arrive": sj.priority("admit", "reject")})
