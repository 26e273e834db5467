"""A fit of histories by NUTS: summaries of the draws, and what the data cannot settle."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import Flags, Floats, label_text, listing
from bayesdemog.model.abundance import CountingInputs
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
from bayesdemog.model.fit._results import Results
from bayesdemog.model.fit._variance_explained import explained_shares
from bayesdemog.model.fit.sampled import (
    Monitored,
    Sampled,
    ess_of_means,
    named_draws,
    summarise_draws,
    without_fixed,
)
from bayesdemog.model.formulas import Gaps
from bayesdemog.model.inference import Rank, draw_prior, rank_test
from bayesdemog.model.priors import overlap
from bayesdemog.quantities import CONFOUNDED, FOLLOWS_PRIOR, MEAN, Note

_OVERLAP_DRAWS = 2000
_MOST_TESTED = 1500  # coefficients; beyond this the rank test takes longer than the fit
_FOLLOWS = 0.8  # an overlap of prior and posterior


class Posterior(Sampled, Results):
    """Draws from the posterior."""

    estimate_kind = MEAN

    def with_ci_prob(self, ci_prob: float) -> Self:
        return Results.with_ci_prob(self, ci_prob)  # which drops the tables that it keeps

    def coefficient_table(self) -> pd.DataFrame:
        tables = [table for name, table in self._unknowns.items() if name != "effect"]
        columns = ["parameter", "term", "estimate", "sd", "lower", "upper", "r_hat", "ess_bulk"]
        return pd.concat(tables or [pd.DataFrame(columns=columns)], ignore_index=True)

    def _explained(self) -> list[dict[str, Any]]:
        posterior = self.whole("posterior")
        definition = self.definition
        for term in definition.likelihood.terms:
            if term.is_random and "time" in term.variables:
                definition.require_formula(term.parameter, "The share of the variance explained")
        if "sd" not in posterior:
            return []
        timed = ["trend", *definition.covariates]
        shares = explained_shares(
            definition.likelihood, timed, self.coefficients, posterior["sd"].values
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
        n_animals = self.definition.records.n_animals
        return {"n_animals": n_animals, **super().statistics, **self._abundance}

    @property
    def against_divergences(self) -> str:
        if any(term.is_random for term in self.definition.likelihood.terms):
            return "tighten the priors of random effects"
        return ""

    @property
    def warning_notes(self) -> list[Note]:
        notes = [*self.outdated_notes, *self.convergence_notes]
        confounded = self.summary["note"] == CONFOUNDED
        if confounded.any():
            text = (
                "The data cannot identify these rates on their own: "
                f"{listing(self.rate_names(confounded), 6)}. Their estimates depend on the priors."
            )
            notes.append(Note(CONFOUNDED, text, "Do not report them, or constrain the model."))
        return notes + self._about_abundance

    def _for_counting(self) -> CountingInputs:
        none = np.zeros((0, self.definition.likelihood.n_coefficients))

        def rank() -> Rank | None:
            return self.rank if self._is_testable else None

        return CountingInputs(self.definition, self.coefficients, none, none, rank, self.seed)

    @cached_property
    def coefficients(self) -> Floats:
        return unlabelled(self.definition.likelihood, self.whole("posterior"))

    def whole(self, name: str) -> xr.Dataset:
        """Give a group of draws, with zeros for the coefficients that reach no data."""
        return with_zeros(self.definition.likelihood, self.group(name), set(self.changes.absent))

    @cached_property
    def rank(self) -> Rank:
        """The rank test, near the posterior mean."""
        return rank_test(
            self.definition.likelihood,
            self.some_draws(200).mean(axis=0),
            [*self.changes.replaced, *self.changes.informed],
        )

    @property
    def ridges(self) -> Floats:
        if self._is_testable:
            return self.rank.ridges
        return np.zeros((0, self.definition.likelihood.n_coefficients))

    @property
    def _is_testable(self) -> bool:
        terms = self.definition.likelihood.terms
        n_fixed = sum(len(term.index) for term in terms if not term.is_random)
        return n_fixed <= _MOST_TESTED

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
            return np.asarray(unlabelled(self.definition.likelihood, self.whole("prior"))[0])
        if "graph" in self.tree.attrs:
            return None
        return draw_prior(self.definition, _OVERLAP_DRAWS, 0)[0]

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
            self.definition.likelihood, draws.reshape(n, -1), r_eff, sds, correlations_in(whole)
        )

    @cached_property
    def _unknown_draws(self) -> dict[str, tuple[pd.DataFrame, Floats]]:
        """The labels and the draws (chain, draw, rows) of each kind of unknown."""
        posterior = self.group("posterior")
        likelihood = self.definition.likelihood
        unknowns = {}
        for name, members in labelled_members(likelihood).items():
            if name in posterior:
                dim = DIMENSIONS[name]
                is_kept = members.index.isin(posterior[dim].values)
                draws = posterior[name].sel({dim: members.index[is_kept]}).values
                labels = label_table(likelihood, name)[is_kept].reset_index(drop=True)
                unknowns[name] = (labels, draws)
        if FURTHER[CORRELATION] in posterior.dims:
            names = [x.split(": ", 1) for x in posterior[FURTHER[CORRELATION]].values]
            labels = pd.DataFrame(names, columns=["parameter", "term"])
            unknowns[CORRELATION] = (labels, posterior[CORRELATION].values)
        return unknowns

    @cached_property
    def _unknowns(self) -> dict[str, pd.DataFrame]:
        return {
            name: labels.join(summarise_draws(draws, self.ci_prob))
            for name, (labels, draws) in self._unknown_draws.items()
        }

    def _imputed_numbers(self) -> list[pd.DataFrame]:
        posterior = self.group("posterior")
        if FURTHER[IMPUTED] not in posterior.dims:
            return []
        cells = {}
        for term in self.definition.likelihood.terms:
            gaps = term.structure
            if not isinstance(gaps, Gaps):
                continue
            for row in plain_table(gaps.cells).to_dict("records"):
                place = ", ".join(map(label_text, row.values()))
                cells[f"{gaps.variable}[{place}]"] = {"variable": gaps.variable, **row}
        labels = pd.DataFrame([cells[x] for x in posterior[FURTHER[IMPUTED]].values], dtype=object)
        return [labels.join(summarise_draws(posterior[IMPUTED].values, self.ci_prob))]

    def monitored(self) -> Monitored:
        """Give the rates, and then everything else that is sampled."""
        others = [
            (f"{parameter} ({term})", draws[..., row])
            for labels, draws in self._unknown_draws.values()
            for row, (parameter, term) in enumerate(labels[["parameter", "term"]].to_numpy())
        ]
        tables = [self.summary, *self._unknowns.values()]
        added = named_draws(self.group("posterior")[list(self.changes.added)])
        if added:
            others += added.items()
            tables.append(Monitored.of(added).figures)
        figures = pd.concat([x[["sd", "r_hat", "ess_bulk"]] for x in tables], ignore_index=True)
        if "graph" in self.tree.attrs:
            figures = without_fixed(figures)
        n_rates = len(self.summary)

        def name(row: int) -> str:
            if row < n_rates:
                return next(self.rate_names(np.arange(n_rates) == row))
            return others[row - n_rates][0]

        def draws(row: int) -> Floats:
            return self._rate_draws(row) if row < n_rates else others[row - n_rates][1]

        return Monitored(figures, name, draws)

    def _rate_draws(self, row: int) -> Floats:
        """Give the draws (chain, draw) of one row of the summary."""
        for rates in self.definition.likelihood.rates.values():
            if row < len(rates.table):
                return rates.values(self.coefficients, slice(row, row + 1))[..., 0]
            row -= len(rates.table)
        raise IndexError(row)
