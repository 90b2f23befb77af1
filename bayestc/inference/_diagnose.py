"""Whether a fit can be trusted, and what to try if not."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from bayestc.inference._laplace import Laplace
from bayestc.inference._posterior import MAX_R_HAT, MIN_ESS, worst_diagnostics
from bayestc.inference._search import Evaluate, misfit

# The figures to keep with the posterior, and the complaint or "".
Verdict = tuple[dict[str, float], str]

# At 1, the Gaussian's log density is off by as much as it varies.
_MAX_MISFIT = 1.0
# Another optimum is a rival if it is this many sds away, and less than this much lower.
_APART, _RIVAL = 3.0, 3.0


def judge_chains(
    draws: Mapping[str, Float[np.ndarray, "chain draw ..."]],
    diverging: Bool[np.ndarray, "chain draw"],
) -> Verdict:
    """Judge unconstrained draws, in which no entry is constant by construction."""
    r_hats, sizes = {}, {}
    for name, values in draws.items():
        values = values.reshape(*diverging.shape, -1)
        if len(values) == 1:
            values = np.stack(np.split(values[0, values.shape[1] % 2 :], 2))
        with np.errstate(all="ignore"):
            r_hat, ess = worst_diagnostics(xr.Dataset({"x": (("chain", "draw", "entry"), values)}))
        # Chains that never move have no R-hat.
        r_hats[name], sizes[name] = np.inf if np.isnan(r_hat) else r_hat, np.nan_to_num(ess)
    r_hat, mixed_worst = max((value, name) for name, value in r_hats.items())
    ess, sampled_worst = min((value, name) for name, value in sizes.items())
    divergences, faults = int(diverging.sum()), []
    if r_hat > MAX_R_HAT:
        faults.append(
            f"R-hat of {mixed_worst!r} is {r_hat:.3f} (at most {MAX_R_HAT} is good): raise draws, "
            "or give modes priors that tell them apart"
        )
    if ess < MIN_ESS:
        faults.append(
            f"bulk ESS of {sampled_worst!r} is {ess:.0f} (at least {MIN_ESS} is good): raise draws"
        )
    if divergences:
        faults.append(
            f"{divergences} divergences: raise target_accept, or write hierarchical parameters as "
            "mean + sd * standard normal"
        )
    summary = {"r_hat": float(r_hat), "ess_bulk": float(ess), "divergences": divergences}
    return summary, f"poor diagnostics. {'; '.join(faults)}" if faults else ""


def judge_laplace(
    evaluate: Evaluate, optima: Sequence[Laplace], rng: np.random.Generator
) -> Verdict:
    """Judge the Gaussian at the first of `optima`, which is the highest."""
    best, fault = optima[0], ""
    error, height = misfit(evaluate, best, rng), evaluate(best.mode)[0]
    if not best.converged:
        fault = "the search for the optimum did not converge"
    elif error > _MAX_MISFIT:
        fault = f"the posterior is far from Gaussian (misfit {error:.2g}, above {_MAX_MISFIT:g})"
    elif any(
        other.converged
        and evaluate(other.mode)[0] < height + _RIVAL
        and np.linalg.norm(np.linalg.solve(best.root, other.mode - best.mode)) > _APART
        for other in optima[1:]
    ):
        fault = "the posterior has another optimum of about the same height"
    summary = {"converged": int(best.converged), "misfit": error}
    return summary, fault and f"poor Laplace approximation: {fault}. Try method='nuts'"
