import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from agents import RoutingVecEnv
from alloc_env import InputError, Observation, wrappers
from alloc_env.wrappers import as_router, for_learning
from experiments import evaluate
from tests.alloc_env.playing import BRIEF, PAPER, make, make_vec, run, with_sellers


def observations_of(kind, scenario=BRIEF):
    return run(make_vec(kind, scenario, 40), 8)[-1][0]


def test_a_function_sees_the_features_and_its_choice_goes_to_the_seller_it_meant():
    observations = observations_of("order")
    view, router = Observation(observations), as_router(lambda seen: seen[:, 3:21:7].argmin(axis=1), BRIEF)
    leads = view.lead + view.count
    np.testing.assert_allclose(
        leads[np.arange(40), router.predict(observations)[0]], leads.min(axis=1), atol=1e-5
    )


def test_a_model_that_favours_a_place_favours_no_seller():
    result = evaluate(
        as_router(lambda seen: np.zeros(len(seen), int), PAPER),
        PAPER.replace(episode={"periods": 60}),
        episodes=4,
    )
    assert result.allocation.sum(axis=0).min() > 0.6 * result.allocation.sum(axis=0).mean()


def test_offsets_have_the_size_that_they_had_in_training():
    def policy(seen):
        return np.clip(-3 * seen[:, 3:21:7], -2, 2)

    env, plain = for_learning(make("signed", BRIEF)), make("signed", BRIEF)
    env.reset(seed=0)
    plain.reset(seed=0)
    seen = env.step(np.float32([0.5, 0, -0.2]))[0]
    first = env.unwrapped.history()["allocation"][0]
    observation = plain.step((first - first.mean()) / plain.unwrapped.max_offset)[0]
    env.step(policy(seen[None])[0])
    plain.step(as_router(policy, BRIEF, "period", "signed").predict(observation)[0])
    np.testing.assert_allclose(*(each.unwrapped.history()["allocation"] for each in (env, plain)), atol=1e-4)


@pytest.mark.parametrize(("theory", "modes"), [(True, False), (False, True)])
def test_a_model_gets_the_options_and_statistics_that_it_was_trained_with(theory, modes):
    envs = VecNormalize(RoutingVecEnv(BRIEF, 2, for_learning=True, theory=theory, modes=modes))
    model, inputs, observations = PPO("MlpPolicy", envs, n_steps=32).learn(64), [], observations_of("order")
    predict = model.predict
    model.predict = lambda seen, **options: (inputs.append(seen), predict(seen, **options))[1]
    as_router(model, BRIEF).predict(observations)
    features = wrappers.ScaleFeatures(make("order", BRIEF), theory, modes).transform.observations(
        observations
    )
    np.testing.assert_allclose(inputs[0][:, -5:], envs.normalize_obs(features)[:, -5:])
    with pytest.raises(InputError, match=f"trained with theory={theory} and modes={modes}"):
        as_router(model, BRIEF, theory=not theory)


def test_a_masked_model_is_told_which_places_have_room():
    capped = with_sellers(BRIEF, capacity=[1, 1, 28]).replace(demand={"mean": 30})
    model = MaskablePPO("MlpPolicy", RoutingVecEnv(capped, 2, for_learning=True), n_steps=32).learn(64)
    predict, told = model.predict, []

    def note(seen, action_masks=None, **options):
        told.append((seen[:, 6:21:7], action_masks))
        return predict(seen, action_masks=action_masks, **options)

    model.predict = note
    assert set(as_router(model, capped).predict(observations_of("order", capped))[0]) == {2}
    counts, masks = told[0]
    assert masks.argmax(axis=1).tolist() == counts.argmax(axis=1).tolist()


@pytest.mark.parametrize(
    ("env", "scenario", "message"),
    [
        (lambda: make("period", BRIEF), BRIEF, "pass env='period'"),
        (lambda: for_learning(make("period", BRIEF)), BRIEF, "pass env='period'"),
        (lambda: for_learning(make("order", BRIEF)), PAPER, "with as many sellers"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(env, scenario, message):
    with pytest.raises(InputError, match=message):
        as_router(PPO("MlpPolicy", env()), scenario)
