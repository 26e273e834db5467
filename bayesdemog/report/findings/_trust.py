"""Whether the checks allow trust, and what to do about one that fails."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from bayesdemog.assess.checking import CHECKS, CHECKS_OF_DEATHS
from bayesdemog.model.fit import HIGHEST_R_HAT, LOWEST_ESS, Results
from bayesdemog.population.integrated.results import FASTER, SLOWER
from bayesdemog.report.findings._wording import counted, some_of

_FAILS = "A predictive check fails: "
_REJECTS = "U-CARE's tests reject this model"
_BY_AGE = 'Try classes of time since marking, as in survival = "bins(since_marking, [0, 1])".'
_BY_TIME = "Let the rates vary by time, age or group where they do not yet, and compare the fits."
_FALLING = "Put age or since_marking in the formula for survival, or model tag loss."
# For a measure above nearly all replicates, and for one below.
_OF_SIGHTINGS = {
    "m_array": (_BY_TIME, ""),
    "events": ("See in the plots which events miss, and free the rates that make them.", ""),
    "transience": (_BY_AGE, _FALLING),
    "trap_dependence": (
        "Try trap_dependence = true or a mixture in the family, and compare the fits.",
        "Try trap_dependence = true, or a family with a state for those that skip.",
    ),
    "time_since_marking": (_BY_AGE, _FALLING),
}
_REMEDIES = {
    **{flag: _BY_TIME for flags in CHECKS_OF_DEATHS.values() for flag in flags},
    **{x: y for name in CHECKS for x, y in zip(CHECKS[name], _OF_SIGHTINGS[name], strict=True)},
    FASTER: "Add immigration, or check the stated rates and the share that is counted.",
    SLOWER: "Check the fecundity, the share of daughters and the stages that are counted.",
}
_OTHERWISE = "Change that part of the model, and see whether your conclusions hold."


def failed_check(flag: str) -> str:
    """Say that a predictive check fails."""
    return f"{_FAILS}{flag}."


def rejection(p: float) -> str:
    """Say that the classical tests fail."""
    return f"{_REJECTS} (p = {p:.1g}), so its intervals are too narrow."


def with_remedy(failure: str) -> str:
    """Add the next step to one of those two sentences."""
    if failure.startswith(_REJECTS):
        return (
            f"{failure} Model what the failing test points to, such as transients or trap "
            "dependence, or allow for c-hat when you compare models."
        )
    return f"{failure} {_REMEDIES.get(re.sub(f'^{_FAILS}|[.]$', '', failure), _OTHERWISE)}"


def converged(fit: Results) -> str:
    """Say whether the sampler or the optimiser did its work."""
    if fit.method == "nuts":
        return sampled(fit.statistics)
    if fit.group("optimizer")["converged"]:
        return "The optimiser converged."
    return "The optimiser did not converge, so do not use these estimates."


def sampled(statistics: Mapping[str, Any]) -> str:
    """Say the same from the statistics of NUTS."""
    if (r_hat := statistics["max_r_hat"]) is None:
        return "Convergence could not be checked."
    if not r_hat <= HIGHEST_R_HAT or not statistics["min_ess_bulk"] >= LOWEST_ESS:
        return "The chains have not converged, so do not report these estimates yet."
    if statistics.get("divergences"):
        return "The chains agree, but some steps diverged, so the estimates may be biased."
    return "The chains converged."


def checked(n_checks: int, n_failed: int) -> str:
    """Say how the model did against the data."""
    if not n_checks:
        return "No check has judged this model against the data; bayesdemog.check_predictions can."
    if n_failed:
        return f"The model fails {n_failed} of {counted(n_checks, 'check')} against the data."
    every = "its check" if n_checks == 1 else f"all {n_checks} checks"
    return f"The model passes {every} against the data."


def of_fits(failed: Mapping[str, int]) -> str:
    """Say the same of the fits that an analysis rests on, from the checks that each one fails."""
    if names := [f"'{name}'" for name, n in failed.items() if n]:
        return f"Checks against the data fail for {some_of(names, 4)}, so read that report too."
    return "No check of a fit against its data fails." * bool(failed)


def verdict(assurances: Sequence[str], n_warnings: int) -> str:
    """Sum up how far the findings can be trusted."""
    which = "the warning" if n_warnings == 1 else f"the {n_warnings} warnings"
    end = f"Read {which} before you use the results." if n_warnings else "There is no warning."
    return " ".join([*filter(None, assurances), end])
