import numpy as np
import pytest

from alloc_env import InputError
from alloc_env.rollout import roll_out
from alloc_env.task import Task
from baselines import Feedback
from tests.alloc_env.playing import PAPER, with_sellers

SHORT = PAPER.replace(demand={"mean": 60}, episode={"periods": 300})


@pytest.mark.parametrize("sellers", [4, 5])
@pytest.mark.parametrize(("env", "allocation"), [("order", "orders"), ("period", "signed")])
def test_it_holds_every_sigma_near_the_target_and_every_lead_near_zero(env, allocation, sellers):
    scenario = with_sellers(SHORT, sellers)
    router = Feedback(scenario, 4, env=env, allocation=allocation)
    for history in roll_out(Task(scenario, env, allocation), router, 3, 0):
        np.testing.assert_allclose(history["sigma"][200:], 4, rtol=0.06)
        assert np.ptp(history["allocation"].sum(axis=0)) < 60  # without the pull, each has a deviation of 70


@pytest.mark.parametrize(("arguments", "cause"), [((0.1,), "at least σ_LB"), ((2, 1.5), "pull should be")])
def test_bad_parameters_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Feedback(PAPER, *arguments)
