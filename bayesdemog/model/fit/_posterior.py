"""A fit by NUTS: summaries of the draws, and checks of convergence."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import Floats, listing
from bayesdemog.model.design import DIMENSIONS, label_table, unlabelled
from bayesdemog.model.fit._criteria import Dic, Loo, Waic, posterior_criteria
from bayesdemog.model.fit._explained import explained_shares
from bayesdemog.model.fit._results import Results
from bayesdemog.model.inference import Rank, rank_test
from bayesdemog.model.priors import overlap

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
_OVERLAP_DRAWS = 2000
_FOLLOWS = 0.8  # an overlap of prior and posterior
FOLLOWS_PRIOR = "follows its prior"


def summarise_draws(draws: Floats) -> pd.DataFrame:
    """Summarise draws (chain, draw, n), with the diagnostics of Vehtari et al. (2021)."""
    with warnings.catch_warnings(action="ignore"):
        from arviz_stats.base import array_stats

        by_variable = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
        r_hat = array_stats.rhat(by_variable) if len(draws) > 1 else np.nan
        ess = array_stats.ess(by_variable, method="bulk")
    flat = by_variable.reshape(len(by_variable), -1)
    lower, upper = np.quantile(flat, [0.025, 0.975], axis=1)
    figures = {
        "estimate": flat.mean(axis=1),
        "sd": flat.std(axis=1, ddof=1),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame({**figures, "r_hat": r_hat, "ess_bulk": ess})


class Posterior(Results):
    """Draws from the posterior."""

    method = "nuts"

    def coefficient_table(self) -> pd.DataFrame:
        tables = [table for name, table in self._unknowns.items() if name != "effect"]
        return pd.concat(tables, ignore_index=True)

    def _explained(self) -> list[dict[str, Any]]:
        posterior, model = self.group("posterior"), self.model
        if "sd" not in posterior:
            return []
        timed = ["trend", *model.covariates]
        shares = explained_shares(
            model.likelihood, timed, self.coefficients, posterior["sd"].values
        )
        return [
            {"parameter": parameter, "term": term, **summarise_draws(draws[..., None]).iloc[0]}
            for parameter, term, draws in shares
        ]

    @property
    def statistics(self) -> dict[str, Any]:
        r_hat = self._diagnostics["r_hat"].max()
        return {
            "n_animals": self.model.histories.n_animals,
            "max_r_hat": float(r_hat) if np.isfinite(r_hat) else None,
            "min_ess_bulk": float(self._diagnostics["ess_bulk"].min()),
            "divergences": int(self.group("sample_stats")["diverging"].sum()),
            "compile_seconds": round(float(self.tree.attrs["compile_seconds"]), 2),
            "sampling_seconds": round(float(self.tree.attrs["sampling_seconds"]), 2),
        }

    @property
    def warnings(self) -> list[str]:
        figures, found = self._diagnostics, []
        stats = self.group("sample_stats")
        if stats.sizes["chain"] == 1:
            found.append("With one chain, convergence cannot be checked. Run four.")
        elif (high := ~(figures["r_hat"] <= HIGHEST_R_HAT)).any():
            found.append(
                f"The chains disagree: R-hat is up to {figures['r_hat'].max():.3f}, and above "
                f"{HIGHEST_R_HAT} for {self._names(high)}. Do not report these estimates yet. "
                "Raise tune and draws; if that does not help, the model may have several optima "
                "or too many parameters."
            )
        if (low := ~(figures["ess_bulk"] >= LOWEST_ESS)).any():
            found.append(
                "The draws hold too little information: the effective sample size (ESS) is as low "
                f"as {figures['ess_bulk'].min():.0f}, and below {LOWEST_ESS} for "
                f"{self._names(low)}. Their means and intervals are imprecise. Raise draws."
            )
        if divergences := int(stats["diverging"].sum()):
            found.append(
                f"There were {divergences} divergences: the sampler could not explore part of the "
                "posterior, so the estimates may be biased. Raise target_accept towards 0.99, or "
                "tighten the priors of random effects."
            )
        if stats["reached_max_treedepth"].mean() > 0.05:
            found.append(
                "The sampler often hit its limit of steps, so it moved slowly. Look for parameters "
                "that the data cannot tell apart."
            )
        return found

    @cached_property
    def coefficients(self) -> Floats:
        return unlabelled(self.model.likelihood, self.group("posterior"))

    @cached_property
    def rank(self) -> Rank:
        """The rank test, near the posterior mean."""
        return rank_test(self.model.likelihood, self.some_draws(200).mean(axis=0))

    @property
    def ridges(self) -> Floats:
        return self.rank.ridges

    def _figures(self) -> pd.DataFrame:
        tables = [summarise_draws(x.values(self.coefficients, rows)) for x, rows in self._chunks()]
        notes = np.where(self.overlap > _FOLLOWS, FOLLOWS_PRIOR, "")
        return pd.concat(tables, ignore_index=True).assign(note=notes)

    @cached_property
    def overlap(self) -> Floats:
        """The overlap of each rate's prior and posterior."""
        prior, posterior = (
            self.model.prior_draws(_OVERLAP_DRAWS, 0),
            self.some_draws(2 * _OVERLAP_DRAWS),
        )
        return np.concatenate(
            [
                overlap(x.values(prior, rows), x.values(posterior, rows))
                for x, rows in self._chunks()
            ]
        )

    @cached_property
    def criteria(self) -> tuple[Loo, Waic, Dic]:
        draws = self.coefficients
        n = draws.shape[0] * draws.shape[1]
        with warnings.catch_warnings(action="ignore"):
            from arviz_stats.base import array_stats

            # As in ArviZ, the mean over all that the posterior holds.
            sizes = [
                np.ravel(array_stats.ess(x.values, chain_axis=0, draw_axis=1, method="mean"))
                for x in self.group("posterior").values()
            ]
        r_eff = float(np.nanmean(np.concatenate(sizes))) / n if len(draws) > 1 else 1.0
        return posterior_criteria(self.model.likelihood, draws.reshape(n, -1), r_eff)

    @cached_property
    def _unknowns(self) -> dict[str, pd.DataFrame]:
        posterior = self.group("posterior")
        return {
            name: label_table(self.model.likelihood, name).join(
                summarise_draws(posterior[name].values)
            )
            for name in DIMENSIONS
            if name in posterior
        }

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        """R-hat and ESS of the rates, then of everything else that is sampled."""
        tables = [self.summary, *self._unknowns.values()]
        return pd.concat([table[["r_hat", "ess_bulk"]] for table in tables], ignore_index=True)

    def _names(self, chosen: pd.Series) -> str:
        """Name the chosen rates, or failing that the chosen coefficients."""
        others = pd.concat(self._unknowns.values())[chosen.to_numpy()[len(self.summary) :]]
        names = list(self.rate_names(chosen)) or [
            f"{p} ({t})" for p, t in zip(others["parameter"], others["term"], strict=True)
        ]
        return listing(names, 4)
