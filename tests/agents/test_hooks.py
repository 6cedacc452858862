import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from alloc_env import InputError


class StopAt(BaseCallback):
    def __init__(self, steps):
        super().__init__()
        self.steps = steps

    def _on_step(self):
        return self.num_timesteps < self.steps


@pytest.mark.slow
@pytest.mark.long
def test_callbacks_see_every_step_and_change_nothing(small, brief):
    never, calls = StopAt(10**6), []
    watched = agents.train(small, settings=brief, callback=[never, lambda *_: calls.append(1) or True])
    assert never.n_calls == len(calls) == 1024 // 8
    assert watched.model is never.model
    np.testing.assert_equal(watched.weights, agents.train(small, settings=brief).weights)


@pytest.mark.long
def test_a_run_that_a_callback_stopped_resumes(small, brief, tmp_path):
    assert agents.train(small, settings=brief, out=tmp_path, callback=StopAt(600)).run.steps == 600
    assert agents.train(small, settings=brief, out=tmp_path).run.complete


def test_tensorboard_gets_the_real_payoff_and_the_algorithms_own_figures(small, brief, tmp_path):
    run = agents.train(small, settings=brief, tensorboard_log=tmp_path).run
    (folder,) = tmp_path.iterdir()
    log = EventAccumulator(str(folder)).Reload()
    logged = {event.step: event.value for event in log.Scalars("market/payoff")}
    assert logged == pytest.approx({point.steps: point.payoff for point in run.curve}, rel=1e-5)
    assert len(log.Scalars("train/approx_kl")) == 4


def test_runs_with_other_sellers_get_tensorboard_folders_of_their_own(small, brief, tmp_path):
    for forecaster in ("smoothing", "autoregressive", "smoothing"):
        scenario = small.replace(behaviour={"forecaster": forecaster})
        agents.train(scenario, settings=brief, tensorboard_log=tmp_path, callback=StopAt(1))
    assert len(list(tmp_path.iterdir())) == 2


def test_further_arguments_reach_the_model_and_the_record(small, brief, tmp_path):
    further = {"vf_coef": 0.25, "policy_kwargs": {"optimizer_class": torch.optim.RMSprop}}
    options = {"settings": brief, "out": tmp_path}
    model = agents.train(small, algorithm_kwargs=further, callback=StopAt(600), **options).model
    assert (model.vf_coef, type(model.policy.optimizer)) == (0.25, torch.optim.RMSprop)
    loaded = agents.load_router(tmp_path)
    assert loaded.run.algorithm_kwargs == {"vf_coef": 0.25, "policy_kwargs": {"optimizer_class": "RMSprop"}}
    assert isinstance(loaded.model, PPO)
    torch.testing.assert_close(loaded.model.policy.state_dict(), model.policy.state_dict())
    with pytest.raises(InputError, match="differs in algorithm_kwargs"):
        agents.train(small, **options)
    assert agents.train(small, algorithm_kwargs=further, **options).run.complete


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({"algorithm_kwargs": {"n_steps": 8}}, "use the setting `rollout_steps`"),
        ({"algorithm_kwargs": {"clip": 0.1}}, "PPO takes no argument 'clip'; it takes clip_range"),
        ({"algorithm_kwargs": {"policy_kwargs": {"net_arch": [8]}}}, "net_arch would change the network"),
        ({"device": "cuda:99"}, "cannot train on the device 'cuda:99'"),
        ({"device": "gpu"}, "cannot train on the device 'gpu'"),
        ({"callback": 3}, "callback should be"),
        (
            {"callback": print, "settings": agents.TrainingSettings(algorithm="search", steps=9)},
            "takes no callback",
        ),
    ],
)
def test_a_hook_that_cannot_work_is_refused_before_a_folder_is_made(small, tmp_path, hooks, message):
    with pytest.raises(InputError, match=message):
        agents.train(small, out=tmp_path / "run", **hooks)
    assert not (tmp_path / "run").exists()
