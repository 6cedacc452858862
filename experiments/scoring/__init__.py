"""Rollouts, evaluation, tuned baselines, users' routers and the leaderboard."""

from alloc_env.support.moved import keep_paths

keep_paths(
    __name__,
    {
        "comparison": "ranking.comparison",
        "conduct": "judge.conduct",
        "evaluation": "judge.evaluation",
        "favours": "judge.favouritism",
        "intervals": "judge.intervals",
        "isolation": "alloc_env.rollout",
        "leaderboard": "ranking.leaderboard",
        "plugins": "play.plugins",
        "rollout": "play.rollout",
        "sb3_models": "play.sb3_models",
        "standings": "ranking.standings",
        "suite_scores": "ranking.suite_scores",
        "task_scores": "ranking.task_scores",
        "tuning_cache": "tuning.cache",
    },
)
