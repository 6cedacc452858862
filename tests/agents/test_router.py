import json
import pickle
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.special import expit

import agents
from agents.network import Activation, Network
from alloc_env import InputError, Observation, load_scenario
from experiments import evaluate

RELOAD = """
import json, sys, numpy, agents
for folder in sys.argv[2:]:
    print(json.dumps(agents.load_router(folder, seed=3).predict(numpy.load(sys.argv[1]))[0].tolist()))
"""


@pytest.fixture(scope="module")
def trained(small, brief, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    agents.train(small, settings=brief, out=folder)
    return folder


@pytest.fixture
def folder(trained, tmp_path):
    return shutil.copytree(trained, tmp_path / "run")


@pytest.fixture(scope="module")
def observations(small):
    env = gym.make_vec("AllocEnv/OrderRouting-v0", 64, scenario=small)
    env.reset(seed=0)
    return [env.step(actions)[0] for actions in np.random.default_rng(0).integers(4, size=(50, 64))][-1]


@pytest.mark.slow
@pytest.mark.long
def test_a_router_reloaded_in_a_new_process_acts_the_same(small, brief, observations, tmp_path):
    expected = []
    for env in ("order", "period"):
        router = agents.train(small, env=env, settings=brief, out=tmp_path / env)
        router.set_random_seed(3)
        expected.append(router.predict(observations)[0].tolist())
    np.save(tmp_path / "observations.npy", observations)
    command = [sys.executable, "-c", RELOAD, "observations.npy", "order", "period"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert [json.loads(line) for line in output.splitlines()] == expected


def test_orders_are_drawn_from_the_policy_even_if_asked_to_be_deterministic():
    router = agents.load_pretrained("paper", seed=0)
    observation = gym.make("AllocEnv/OrderRouting-v0").reset(seed=0)[0]
    Observation(observation).lead[...] = np.linspace(-8, 8, 10)
    copies = np.tile(observation, (20_000, 1))  # each has ranks of its own
    actions = router.predict(copies, deterministic=True)[0]
    features = torch.from_numpy(router.inputs.observations(copies))
    odds = router.model.policy.get_distribution(features).distribution.probs.detach().numpy()
    np.testing.assert_allclose(np.bincount(actions, minlength=10) / 20_000, odds.mean(axis=0), atol=0.012)
    passed_over, expected = np.mean(actions != odds.argmax(axis=1)), 1 - odds.max(axis=1).mean()
    assert passed_over == pytest.approx(expected, rel=0.2)
    assert expected > 0.01


def test_the_shared_network_cannot_tell_sellers_by_their_place(small, brief, observations):
    router, order = agents.train(small, settings=brief.replace(ranks=False)), [2, 0, 3, 1]
    shuffled = observations.copy()
    shuffled[:, :28] = observations[:, :28].reshape(64, 4, 7)[:, order].reshape(64, 28)
    scores = [router.distribution(Observation(each))[0] for each in (observations, shuffled)]
    assert scores[0].std(axis=1).min() > 1e-5
    np.testing.assert_allclose(scores[0][:, order], scores[1], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["shared", "mlp"])
@pytest.mark.parametrize(("env", "algorithm"), [("order", "ppo"), ("order", "dqn"), ("period", "ppo")])
def test_a_router_computes_what_torch_does(small, brief, observations, policy, env, algorithm):
    settings = brief.replace(policy=policy, algorithm=algorithm, hidden=7, learning_rate=0.05)
    router = agents.train(small, env=env, settings=settings)
    ours, spread = router.distribution(Observation(observations))
    prepare = router.inputs.observations if policy == "shared" else router.model.env.normalize_obs
    with torch.no_grad():
        inputs = torch.from_numpy(prepare(observations))
        theirs = (
            router.model.policy.q_net(inputs)
            if algorithm == "dqn"
            else router.model.policy.get_distribution(inputs)
        )
    if env == "period":
        np.testing.assert_allclose(np.exp(spread + 0 * ours), theirs.distribution.scale, rtol=1e-4)
    if algorithm == "ppo":
        theirs = theirs.distribution.loc if env == "period" else theirs.distribution.logits
    differences = ours - theirs.numpy()
    assert np.ptp(ours, axis=1).mean() > 0.01
    assert np.ptp(differences, axis=1).max() < 1e-4  # a level that all sellers share counts for nothing


@pytest.mark.parametrize("activation", Activation)
def test_activations_are_exact_over_any_range(activation):
    x, one = np.float32([*np.linspace(-30, 30, 1001), -1e6, 1e6]), (np.ones((1, 1)), np.zeros(1))
    exact = [x, np.maximum(x, 0), x * expit(x.astype(float)), np.tanh(x.astype(float))][activation]
    ours = Network([one, one], activation)(x[None])[0]
    assert (abs(ours - exact) < 1e-6 * np.maximum(abs(x), 1)).all()


def test_in_another_market_features_are_in_that_markets_units(trained, small):
    more = small.replace(sellers=small.sellers * 3, demand={"mean": 18.0})
    router = agents.load_router(trained, more, transfer=True)
    assert (router.scales.mean, router.scales.sigma_lb) == (18.0, 2.0 / 12)
    assert evaluate(router, more, episodes=2).allocation.shape[1] == 12


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_a_reloaded_router_never_picks_a_full_seller(small, brief, tmp_path, algorithm):
    tight = small.replace(sellers=[seller.replace(capacity=2) for seller in small.sellers])
    agents.train(tight, settings=brief.replace(algorithm=algorithm), out=tmp_path)
    router, env = (
        agents.load_router(tmp_path, seed=0),
        gym.make_vec("AllocEnv/OrderRouting-v0", 32, scenario=tight),
    )
    batch, blocked = env.reset(seed=0)[0], 0
    for _ in range(100):
        masks, actions = env.action_masks(), router.predict(batch)[0]
        assert masks[np.arange(32), actions].all()
        blocked += (~masks).sum()
        batch = env.step(actions)[0]
    assert blocked > 500


def test_loading_unpickles_nothing(trained, monkeypatch):
    def refuse(*arguments, **options):
        raise AssertionError("unpickled")

    for module, name in ((pickle, "load"), (pickle, "loads"), (pickle, "Unpickler"), (torch, "load")):
        monkeypatch.setattr(module, name, refuse)
    assert agents.load_router(trained).run.complete


def weights_in(folder):
    return next(folder.glob("*.safetensors"))


def edit_record(folder, change):
    record = json.loads((folder / "run.json").read_bytes())
    change(record)
    (folder / "run.json").write_text(json.dumps(record))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "no such folder"),
        (lambda folder: (folder / "run.json").unlink(), "has no run.json"),
        (lambda folder: (folder / "run.json").write_text('{"format_version": 1, "se'), "not JSON"),
        (lambda folder: (folder / "run.json").write_text("[]"), "damaged"),
        (lambda folder: weights_in(folder).unlink(), "is missing"),
        (lambda folder: weights_in(folder).write_bytes(weights_in(folder).read_bytes()[:-4]), "checksum"),
        (lambda folder: edit_record(folder, lambda run: run.update(format_version=99)), "upgrade alloc-env"),
        (lambda folder: edit_record(folder, lambda run: run.pop("seed")), "seed: this key is required"),
        (lambda folder: edit_record(folder, lambda run: run["settings"].update(hidden=5)), "do not match"),
        (lambda folder: edit_record(folder, lambda run: run["normalisation"]["scales"].clear()), "damaged"),
    ],
)
def test_a_damaged_folder_names_the_cause(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        agents.load_router(folder)


def test_another_market_needs_transfer_and_other_sellers_do_not(trained, small):
    with pytest.raises(InputError, match=r"trained for 4 sellers.*--transfer"):
        agents.load_router(trained, "paper")
    assert agents.load_router(trained, "paper", transfer=True).task.scenario.n_sellers == 10
    busier = small.replace(demand={"mean": 9.0})
    with pytest.raises(InputError, match="differs in demand"):
        agents.load_router(trained, busier)
    assert agents.load_router(trained, busier, transfer=True).task.scenario == busier
    smoothing = small.replace(behaviour={"forecaster": "smoothing"})
    assert agents.load_router(trained, smoothing).task.scenario == smoothing


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "env", "allocation", "least"),
    [
        ("paper", "order", "orders", 348),
        ("paper", "period", "orders", 346),
        ("paper", "period", "signed", 360),
        ("high-volume", "order", "orders", 1724),
        ("high-volume", "period", "orders", 1727),
        ("odd", "order", "orders", 1743),
        ("odd", "period", "orders", 1743),
    ],
)
@pytest.mark.long
def test_pretrained_routers_are_good_and_fair(scenario, env, allocation, least):
    options = {"env": env, "allocation": allocation}
    router = agents.load_pretrained(scenario, **options)
    assert (router.run.seed, router.run.scenario) == (0, load_scenario(scenario))
    assert router.run.settings == agents.TrainingSettings().for_task(router.task)
    episodes = 4 if env == "order" and scenario != "paper" else 64
    short = router.task.scenario.replace(episode={"periods": 500})
    result = evaluate(router, short, episodes=episodes, **options)
    assert result.payoff_ci[1] > least
    assert result.verdict != "violation"
    assert result.bound_ok


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["high-volume", "odd"])
def test_no_seller_runs_away_under_a_pretrained_router(scenario):
    """In 60 periods, chance leaves leads of about σ·√60 = 30 orders. A runaway gains 90 in each period."""
    router, envs = (
        agents.load_pretrained(scenario, seed=0),
        gym.make_vec("AllocEnv/OrderRouting-v0", 64, scenario=scenario),
    )
    observations = envs.reset(seed=0)[0]
    for _ in range(6000):
        observations = envs.step(router.predict(observations)[0])[0]
    assert np.abs(Observation(observations).lead).max() < 200


def test_no_pretrained_router_fits_a_market_of_ones_own(small):
    with pytest.raises(InputError, match="no pretrained router fits 'small'"):
        agents.load_pretrained(small)
