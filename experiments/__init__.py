"""Evaluation, sweeps, benchmarks, reports, users' files and the command line."""

import lazy_loader

from alloc_env.support.moved import keep_paths

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

keep_paths(__name__, {"benchmarks.markets": "random_markets"})
