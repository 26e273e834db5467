"""A fit by NUTS: summaries of the draws, and checks of convergence."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import Flags, Floats, label_text, listing
from bayesdemog.model.abundance import Fitted
from bayesdemog.model.definition import (
    CORRELATION,
    DIMENSIONS,
    FURTHER,
    IMPUTED,
    label_table,
    labelled_members,
    unlabelled,
    with_zeros,
)
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit._criteria import Dic, Loo, Waic, correlations_in, posterior_criteria
from bayesdemog.model.fit._explained import explained_shares
from bayesdemog.model.fit._mixing import ess_of_means, summarise_draws
from bayesdemog.model.fit._results import Results
from bayesdemog.model.formulas import Gaps
from bayesdemog.model.inference import Rank, draw_prior, rank_test
from bayesdemog.model.priors import overlap
from bayesdemog.quantities import CONFOUNDED, FOLLOWS_PRIOR, NOT_CONVERGED, Note

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
_OVERLAP_DRAWS = 2000
_MOST_TESTED = 1500  # coefficients; beyond this the rank test takes longer than the fit
_STILL = 1e-13
_FOLLOWS = 0.8  # an overlap of prior and posterior


class Posterior(Results):
    """Draws from the posterior."""

    method = "nuts"

    def coefficient_table(self) -> pd.DataFrame:
        tables = [table for name, table in self._unknowns.items() if name != "effect"]
        columns = ["parameter", "term", "estimate", "sd", "lower", "upper", "r_hat", "ess_bulk"]
        return pd.concat(tables or [pd.DataFrame(columns=columns)], ignore_index=True)

    def _explained(self) -> list[dict[str, Any]]:
        posterior, model = self.whole("posterior"), self.model
        for term in (x for x in model.likelihood.terms if x.is_random and "time" in x.variables):
            model.require_formula(term.parameter, "The share of the variance explained")
        if "sd" not in posterior:
            return []
        timed = ["trend", *model.covariates]
        shares = explained_shares(
            model.likelihood, timed, self.coefficients, posterior["sd"].values
        )
        return [
            {
                "parameter": parameter,
                "term": term,
                **summarise_draws(draws[..., None], self.ci_prob).iloc[0],
            }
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
            **self._abundance,
        }

    @property
    def convergence_notes(self) -> list[Note]:
        figures, found = self._diagnostics, []
        stats = self.group("sample_stats")
        if stats.sizes["chain"] == 1:
            found.append("With one chain, convergence cannot be checked. Run four.")
        elif (high := ~(figures["r_hat"] <= HIGHEST_R_HAT)).any():
            highest = np.ceil(figures["r_hat"].max() * 1000) / 1000  # so that it shows as above
            found.append(
                f"The chains disagree: R-hat is up to {highest:.3f}, and above {HIGHEST_R_HAT} for "
                f"{self._names(high, -figures['r_hat'])}. Do not report these estimates yet. "
                "Raise tune and draws; if that does not help, the model may have several optima "
                "or too many parameters."
            )
        if (low := ~((sizes := figures["ess_bulk"]) >= LOWEST_ESS)).any():
            found.append(
                "The draws hold too little information: the effective sample size (ESS) is as low "
                f"as {np.floor(sizes.min()):.0f}, and below {LOWEST_ESS} for "
                f"{self._names(low, sizes)}. Their means and intervals are imprecise. Raise draws."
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
        return [Note(NOT_CONVERGED, text) for text in found]

    @property
    def warning_notes(self) -> list[Note]:
        notes = self.convergence_notes
        if (confounded := self.summary["note"] == CONFOUNDED).any():
            text = (
                "The data cannot identify these rates on their own: "
                f"{listing(self.rate_names(confounded), 6)}. Their estimates depend on the priors."
            )
            notes.append(Note(CONFOUNDED, text, "Do not report them, or constrain the model."))
        return notes + self._about_abundance

    @property
    def shortfall(self) -> float:
        """About how many times the draws R-hat and ESS need to pass; 1 or less if they do."""
        figures = self._diagnostics
        # R-hat's distance from 1 falls in proportion to the draws. One chain has none.
        apart = np.nan_to_num((figures["r_hat"].max() - 1) / (HIGHEST_R_HAT - 1))
        return float(max(apart, LOWEST_ESS / figures["ess_bulk"].min()))

    def _for_counting(self) -> Fitted:
        none = np.zeros((0, self.model.likelihood.n_coefficients))

        def rank() -> Rank | None:
            return self.rank if self._is_testable else None

        return Fitted(self.model, self.coefficients, none, none, rank, self.seed)

    @cached_property
    def coefficients(self) -> Floats:
        return unlabelled(self.model.likelihood, self.whole("posterior"))

    def whole(self, name: str) -> xr.Dataset:
        """Give a group of draws, with zeros for the coefficients that reach no data."""
        return with_zeros(self.model.likelihood, self.group(name), set(self.changes.absent))

    @cached_property
    def rank(self) -> Rank:
        """The rank test, near the posterior mean."""
        return rank_test(
            self.model.likelihood,
            self.some_draws(200).mean(axis=0),
            [*self.changes.replaced, *self.changes.informed],
        )

    @property
    def ridges(self) -> Floats:
        return (
            self.rank.ridges
            if self._is_testable
            else np.zeros((0, self.model.likelihood.n_coefficients))
        )

    @property
    def _is_testable(self) -> bool:
        terms = self.model.likelihood.terms
        n_fixed = sum(len(term.index) for term in terms if not term.is_random)
        return n_fixed <= _MOST_TESTED and not self.rank.has_few_histories

    def _figures(self) -> pd.DataFrame:
        tables = [
            summarise_draws(x.values(self.coefficients, rows), self.ci_prob)
            for x, rows in self._chunks()
        ]
        follows = self.overlap > _FOLLOWS
        on_ridge = self.rank.moves.any(axis=0) if self._is_testable else np.zeros_like(follows)
        notes = np.select([on_ridge, follows], [CONFOUNDED, FOLLOWS_PRIOR], "")
        return pd.concat(tables, ignore_index=True).assign(note=notes)

    @cached_property
    def overlap(self) -> Floats:
        """The overlap of each rate's prior and posterior."""
        overlaps = [self._overlap_of(partial(x.values, rows=rows)) for x, rows in self._chunks()]
        return np.concatenate(overlaps)

    def follows_prior(self, rates: Callable[[Floats], Floats]) -> Flags:
        """Say which of some rates, a function of the coefficients, the data hardly moved."""
        return self._overlap_of(rates) > _FOLLOWS

    def _overlap_of(self, rates: Callable[[Floats], Floats]) -> Floats:
        posterior = rates(self.some_draws(2 * _OVERLAP_DRAWS))
        if self._prior is None:
            return np.full(posterior.shape[1], np.nan)
        return overlap(rates(self._prior), posterior)

    @cached_property
    def _prior(self) -> Floats | None:
        """Draws of the coefficients from their prior, unless a user's graph allows none."""
        if "prior" in self.tree:
            return np.asarray(unlabelled(self.model.likelihood, self.whole("prior"))[0])
        if "graph" in self.tree.attrs:
            return None
        return draw_prior(self.model, _OVERLAP_DRAWS, 0)[0]

    @cached_property
    def criteria(self) -> tuple[Loo, Waic, Dic]:
        draws = self.coefficients
        n = draws.shape[0] * draws.shape[1]
        # As in ArviZ, the mean over all that the posterior holds.
        sizes = [ess_of_means(x.values) for x in self.group("posterior").values()]
        r_eff = float(np.nanmean(np.concatenate(sizes))) / n if len(draws) > 1 else 1.0
        whole = self.whole("posterior")
        sds = whole["sd"].values.reshape(n, -1) if "sd" in whole else None
        return posterior_criteria(
            self.model.likelihood, draws.reshape(n, -1), r_eff, sds, correlations_in(whole)
        )

    @cached_property
    def _unknowns(self) -> dict[str, pd.DataFrame]:
        posterior, likelihood, tables = self.group("posterior"), self.model.likelihood, {}
        for name, members in labelled_members(likelihood).items():
            if name in posterior:
                dim = DIMENSIONS[name]
                is_kept = members.index.isin(posterior[dim].values)
                draws = posterior[name].sel({dim: members.index[is_kept]}).values
                labels = label_table(likelihood, name)[is_kept].reset_index(drop=True)
                tables[name] = labels.join(summarise_draws(draws, self.ci_prob))
        if FURTHER[CORRELATION] in posterior.dims:
            names = [x.split(": ", 1) for x in posterior[FURTHER[CORRELATION]].values]
            labels = pd.DataFrame(names, columns=["parameter", "term"])
            tables[CORRELATION] = labels.join(
                summarise_draws(posterior[CORRELATION].values, self.ci_prob)
            )
        return tables

    def _imputed_numbers(self) -> list[pd.DataFrame]:
        posterior = self.group("posterior")
        if FURTHER[IMPUTED] not in posterior.dims:
            return []
        cells = {}
        for gaps in (
            x.structure for x in self.model.likelihood.terms if isinstance(x.structure, Gaps)
        ):
            for row in plain_table(gaps.cells).to_dict("records"):
                place = ", ".join(map(label_text, row.values()))
                cells[f"{gaps.variable}[{place}]"] = {"variable": gaps.variable, **row}
        labels = pd.DataFrame([cells[x] for x in posterior[FURTHER[IMPUTED]].values], dtype=object)
        return [labels.join(summarise_draws(posterior[IMPUTED].values, self.ci_prob))]

    @cached_property
    def _added(self) -> pd.DataFrame:
        """The figures of the user's own variables, by name."""
        tables = []
        for name in self.changes.added:
            draws = self.group("posterior")[name]
            flat = draws.values.reshape(*draws.shape[:2], -1).astype(float)
            places = product(*(map(label_text, draws[dim].values) for dim in draws.dims[2:]))
            names = [name + f"[{', '.join(place)}]" * bool(place) for place in places]
            tables += [summarise_draws(flat, self.ci_prob).set_axis(names)] if names else []
        return pd.concat(tables) if tables else self.summary[:0]

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        """R-hat and ESS of the rates, then of everything else that is sampled."""
        tables = [self.summary, *self._unknowns.values(), self._added]
        figures = pd.concat([x[["sd", "r_hat", "ess_bulk"]] for x in tables], ignore_index=True)
        # A graph may hold a value fixed. If nothing moves, the sampler is stuck.
        is_fixed = (figures["sd"] < _STILL) & ("graph" in self.tree.attrs)
        return figures if is_fixed.all() else figures[~is_fixed]

    def _names(self, chosen: pd.Series, merit: pd.Series) -> str:
        """Name the chosen rows of the diagnostics, the worst first."""
        worst = merit[chosen].sort_values(na_position="first", kind="stable").index[:5]
        n_rates, others = len(self.summary), pd.concat([self.summary[:0], *self._unknowns.values()])
        names = [f"{x['parameter']} ({x['term']})" for x in others.to_dict("records")]
        names += list(self._added.index)
        rates = np.arange(n_rates)
        return listing(
            (
                next(self.rate_names(rates == k)) if k < n_rates else names[k - n_rates]
                for k in worst
            ),
            4,
        )
