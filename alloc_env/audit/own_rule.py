"""A user's audit rule, `rule(counts)`."""

import numpy as np

from alloc_env.scenarios.user_code import Code, UserCodeError
from alloc_env.support.arrays import Floats


def finds_violation(rule: Code, counts: Floats) -> bool:
    """Its verdict on a table of periods × sellers, of which it gets a copy."""
    with rule.blamed("the audit rule"):
        verdict = np.asarray(rule.live(counts.copy()))
        if verdict.shape or verdict.dtype.kind not in "biu":
            shown = f"an array of shape {verdict.shape}" if verdict.shape else repr(verdict.item())[:60]
            raise UserCodeError(f"should return True or False, and returned {shown}")
    return bool(verdict)
