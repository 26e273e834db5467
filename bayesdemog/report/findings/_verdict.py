"""Whether the sampler and the checks allow trust."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayesdemog.assess.checking import Verdict
from bayesdemog.base import counted
from bayesdemog.model.fit import HIGHEST_R_HAT, LOWEST_ESS, Results
from bayesdemog.report.findings._wording import joined, some_of


def converged(results: Results) -> str:
    """Say whether the sampler or the optimiser did its work."""
    if results.method == "nuts":
        return sampled(results.statistics, has_warning=bool(results.convergence_notes))
    if results.group("optimizer")["converged"]:
        return "The optimiser converged."
    return "The optimiser did not converge, so do not use these estimates."


def sampled(statistics: Mapping[str, Any], has_warning: bool = False) -> str:
    """Say whether the chains of NUTS converged. `has_warning` is whether the sampler gave any."""
    r_hat = statistics["max_r_hat"]
    if r_hat is None:
        return "There is no R-hat, so nothing shows that the chains converged."
    if not r_hat <= HIGHEST_R_HAT or not statistics["min_ess_bulk"] >= LOWEST_ESS:
        return "The chains have not converged, so do not report these estimates yet."
    if statistics.get("divergences"):
        return "The chains agree, but some steps diverged, so the estimates may be biased."
    if has_warning:
        return "The chains agree, but the sampler gave a warning."
    return "The chains converged."


def judged(judgement: Verdict) -> str:
    """Say how the model did against the data, what was checked, and what was not."""
    n_checks = len(judgement.checked)
    if not n_checks:
        return "No check has judged this model against the data."
    if judgement.failed:
        outcome = f"fails {len(judgement.failed)} of {counted(n_checks, 'check')}"
    elif n_checks == 1:
        outcome = "passes its check"
    else:
        outcome = f"passes all {n_checks} checks"
    text = f"The model {outcome} against {judgement.scope}. Checked: {joined(judgement.checked)}."
    if judgement.unchecked:
        text += f" Not checked: {joined(judgement.unchecked)}."
    return text


def of_fits(failed: Mapping[str, int]) -> str:
    """Say whether the fits under an analysis pass their checks, from each one's failures."""
    if not failed:
        return ""
    if names := [f"'{name}'" for name, n in failed.items() if n]:
        return f"Checks against the data fail for {some_of(names, 4)}, so read that report too."
    return "No check of a fit against its data fails."


def verdict(assurances: Sequence[str], n_warnings: int) -> str:
    """Sum up how far the findings can be trusted."""
    which = "the warning" if n_warnings == 1 else f"the {n_warnings} warnings"
    end = f"Read {which} before you use the results." if n_warnings else "There is no warning."
    return " ".join([*filter(None, assurances), end])
