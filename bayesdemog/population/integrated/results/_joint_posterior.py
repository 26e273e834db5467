"""The posterior of histories, broods and counts together."""

import hashlib
import json
import re
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.assess.checking import HIGH, LOW
from bayesdemog.base import BayesdemogError, Floats, listing
from bayesdemog.model.definition import labelled_draws
from bayesdemog.model.design import plain_table, stack_labels
from bayesdemog.model.fit import (
    OTHER_DATA,
    Dic,
    Discrepancy,
    Loo,
    Posterior,
    Waic,
    summarise_draws,
    tree_sampler,
)
from bayesdemog.model.fit.sampled import sample_until
from bayesdemog.model.inference import (
    GraphChanges,
    OpenSamplerSettings,
    draw_prior,
    light_compiling,
)
from bayesdemog.population.integrated.inputs import Breeding, IntegratedStatement
from bayesdemog.population.integrated.joint import (
    COEFFICIENTS,
    COORDINATES,
    COUNT_SD,
    EFFECTS,
    NUMBERS,
    VITAL_RATES,
    Joint,
    cautions,
)
from bayesdemog.population.integrated.rates import IMMIGRATION
from bayesdemog.population.integrated.results._checks import (
    FASTER,
    SLOWER,
    agreement,
    count_remedies,
    joint_checks,
)
from bayesdemog.population.integrated.results._draws import PopulationDraws, by_draw
from bayesdemog.quantities import Note, Quantity, Sample, Scale, described

STATEMENT = "integrated"  # the attribute of a saved fit that holds it
_DISAGREE = 2.576  # the z at which p is 0.01
_PRIOR_DRAWS = 2000
_REPEATED = re.compile(rf"\w+ population (values|slopes|effects)|{COORDINATES}|{VITAL_RATES}")
_HISTORIES_ALONE = (
    "These criteria judge the histories alone. They say nothing of how well the counts or the "
    "broods are predicted, so do not choose a model of immigration or fecundity by them."
)


def sample_joint(
    joint: Joint, settings: OpenSamplerSettings, progress: bool, graph: Any
) -> "JointPosterior":
    """See `Integrated.sample`."""
    is_declared = graph is None
    with light_compiling():
        from bayesdemog.population.integrated.graph import check_graph, joint_graph

        if is_declared:
            graph = joint_graph(joint)
            graph.check_bounds = False  # ours always hold, and checks take long to compile
        else:
            check_graph(graph, joint)
    draw_tree = tree_sampler(joint.definition, progress, graph)

    def draw(current: OpenSamplerSettings) -> JointPosterior:
        tree = draw_tree(current)
        if is_declared and not joint.fed_back:  # the rates' priors can be drawn, unlike numbers'
            drawn = draw_prior(joint.definition, _PRIOR_DRAWS, current.seed)
            prior = labelled_draws(joint.definition.likelihood, *(x[None] for x in drawn))
            tree["prior"] = xr.DataTree(prior)
        tree.attrs[STATEMENT] = joint.statement.model_dump_json()
        tree.attrs[OTHER_DATA] = _hash_of_data(joint.statement)
        tree.attrs["is_declared"] = int(is_declared)
        return JointPosterior(joint, tree)

    return sample_until(draw, settings)


def _hash_of_data(statement: IntegratedStatement) -> str:
    broods = [
        [x.broods[key] for key in ("time", "broods", "young")]
        for x in statement.fecundity.values()
        if isinstance(x, Breeding) and x.broods
    ]
    return hashlib.sha256(json.dumps([statement.counts.values, broods]).encode()).hexdigest()


class JointPosterior(Posterior):
    """A `Posterior` of the histories' model, that knows the population too."""

    def __init__(self, joint: Joint, tree: xr.DataTree) -> None:
        super().__init__(joint.definition, tree)
        self.joint = joint
        self.counts = joint.census
        self.subject = joint.subject
        self.counted_subject = joint.counted_subject
        # What the sampler moves is judged once, under the names that users know.
        named = [x for x in self.changes.added if not _REPEATED.fullmatch(x)]
        self.changes = self.changes._replace(added=named)
        self.numbers = self.group("posterior")[NUMBERS]
        if list(self.numbers["stage"].values) != joint.stages.names:
            raise BayesdemogError("its stages do not match its model. Fit it again.")

    @property
    def user_changes(self) -> GraphChanges | None:
        if self.tree.attrs["is_declared"]:
            return None
        ours = {NUMBERS, COEFFICIENTS, EFFECTS, *self.joint.formulas}
        replaced = [name for name in self.changes.replaced if name not in self.joint.fed_back]
        return self.changes._replace(
            replaced=[*replaced, *self._replaced_formulas],
            added=[name for name in self.changes.added if name not in ours],
        )

    @property
    def _replaced_formulas(self) -> list[str]:
        return [name for name in self.joint.formulas if not self.draws.follows_formula(name)]

    @property
    def against_divergences(self) -> str:
        if COUNT_SD in self.draws.scales:
            return "state the sd of the counts"
        return super().against_divergences

    @cached_property
    def draws(self) -> PopulationDraws:
        """Posterior draws of the numbers and vital rates, with the chains joined."""
        flat = self.coefficients.reshape(-1, self.coefficients.shape[-1])
        in_units = (self.definition.likelihood.to_user @ flat.T).T
        of_histories = in_units[:, : self.joint.unknowns.n_given]
        return PopulationDraws(self.joint, self.group("posterior"), of_histories)

    @property
    def counted(self) -> xr.DataArray:
        """The true total of the counted stages."""
        return self.numbers.isel(stage=self.joint.stages.is_counted).sum("stage").rename("counted")

    def _by_chain(self, values: Floats) -> Floats:
        return values.reshape(*self.numbers.shape[:2], *values.shape[1:])

    def labelled_rates(self, parameter: str) -> xr.DataArray:
        if parameter not in self.joint.formulas:
            return super().labelled_rates(parameter)
        formula = self.joint.formulas[parameter]
        values = np.where(
            formula.grid < 0, np.nan, self.draws.of_formula(parameter)[:, formula.grid]
        )
        coords = {dim: self.numbers[dim].values for dim in ("chain", "draw")}
        coords["age"] = np.maximum(formula.edges, 1)
        coords["time"] = self.numbers["year"].values[: formula.grid.shape[1]]
        array = xr.DataArray(self._by_chain(values), coords, name=parameter)
        is_flat = {"age": len(formula.grid) == 1, "time": not np.ptp(formula.grid, axis=1).any()}
        array = array.isel({dim: 0 for dim, x in is_flat.items() if x}, drop=True)
        return described(array, notes=self.passed_on())

    def derived_rates(self, parameter: str) -> Quantity | None:
        if parameter not in self.joint.formulas:
            return super().derived_rates(parameter)
        draws = by_draw(self.labelled_rates(parameter))
        values = draws.values.reshape(len(draws), -1)
        labels = pd.DataFrame(index=[0])
        if draws.ndim > 1:
            labels = draws[0].to_series().index.to_frame(index=False)
        is_known = ~np.isnan(values).any(axis=0)
        return Quantity(
            labels=labels[is_known].reset_index(drop=True),
            uncertainty=Sample(values[:, is_known]),
            scale=Scale.POSITIVE,
            notes=self.passed_on(),
        )

    @cached_property
    def formula_summary(self) -> pd.DataFrame:
        """The rows of the summary for the fecundities and immigration."""
        tables = {}
        for name in self.joint.formulas:
            array = self.labelled_rates(name)
            first = array.isel(chain=0, draw=0, drop=True)
            labels = first.to_series().index.to_frame(index=False) if first.ndim else None
            figures = summarise_draws(
                array.values.reshape(*array.shape[:2], -1), self.ci_prob
            ).assign(note="")
            tables[name] = plain_table(pd.concat([labels, figures], axis=1)).query("sd > 1e-12")
        return stack_labels(tables, *self.summary.loc[:, "estimate":])

    @cached_property
    def whole_summary(self) -> pd.DataFrame:
        """The summary of the histories' rates, followed by the fecundities and immigration."""
        both = pd.concat([self.summary.astype(object), self.formula_summary.astype(object)])
        tables = {str(k): x for k, x in both.groupby("parameter", sort=False)}
        return stack_labels(tables, *self.summary.loc[:, "estimate":])

    @cached_property
    def population_table(self) -> pd.DataFrame:
        """The coefficients that the population adds."""
        if COEFFICIENTS not in self.group("posterior"):
            return super().coefficient_table()[:0]
        draws = self.draws
        in_user_units: dict[tuple[str, str], Floats] = {}
        for name, formula in self.joint.formulas.items():
            for terms, columns, to_user in formula.fixed:
                in_units = to_user @ draws.vector[:, columns].T
                in_user_units |= {(name, term): x for term, x in zip(terms, in_units, strict=True)}
        as_sampled = {
            (x.parameter, x.term): draws.scales[x.label] for x in self.joint.unknowns.coefficients
        }
        terms_drawn = as_sampled | in_user_units
        order = list(dict.fromkeys(parameter for parameter, _ in as_sampled))
        keys = sorted(terms_drawn, key=lambda key: order.index(key[0]))
        figures = summarise_draws(
            self._by_chain(np.array([terms_drawn[key] for key in keys]).T), self.ci_prob
        )
        return pd.DataFrame(keys, columns=["parameter", "term"]).join(figures)

    def coefficient_table(self) -> pd.DataFrame:
        return pd.concat([super().coefficient_table(), self.population_table], ignore_index=True)

    def _explained(self) -> list[dict[str, Any]]:
        return [] if self.joint.fed_back else super()._explained()

    @cached_property
    def agreement(self) -> float:
        """How many standard errors the counts grow faster than the other data say."""
        return agreement(self.draws)

    @property
    def statistics(self) -> dict[str, Any]:
        return super().statistics | {"agreement_z": self.agreement}

    @property
    def warning_notes(self) -> list[Note]:
        return [*super().warning_notes, *self._about_population]

    @property
    def general_notes(self) -> list[Note]:
        return [*super().general_notes, *self._about_population]

    @cached_property
    def _about_population(self) -> list[Note]:
        """The warnings on the counts and the broods, which bear on every rate."""
        notes: list[Note] = [caveat for caveat in cautions(self.joint) if caveat.warns]
        z = self.agreement
        if abs(z) > _DISAGREE:
            text = (
                f"The data sets disagree (z = {z:.1f}): {FASTER if z > 0 else SLOWER}. The joint "
                "fit bends the rates to close the gap, so they are biased."
            )
            notes.append(
                Note("data disagree", text, self.remedies["agreement", HIGH if z > 0 else LOW])
            )
        return notes

    @property
    def remedies(self) -> dict[tuple[str, str], str]:
        """What to do if a check of the counts fails, by its name and side."""
        look = "the fecundity, the loss of tags and which stages are counted"
        remedies = {("agreement", side): f"Check {look}." for side in (HIGH, LOW)}
        if not self.joint.immigration:
            remedies["agreement", HIGH] = f"Add {IMMIGRATION}, or check {look}."
        return remedies | count_remedies(self.counts)

    @property
    def remarks(self) -> tuple[Note, ...]:
        """What else to know."""
        replaced = [
            Note(
                "replaced",
                f"Your graph replaced {name}. Unless your rates use its coefficients, those only "
                "follow their priors.",
            )
            for name in self._replaced_formulas
        ]
        return (*replaced, *(caveat for caveat in cautions(self.joint) if not caveat.warns))

    @cached_property
    def criteria(self) -> tuple[Loo, Waic, Dic]:
        loo, waic, dic = (
            replace(x, conditional_on=f"{x.conditional_on} {_HISTORIES_ALONE}".strip())
            for x in Posterior.criteria.func(self)  # type: ignore[attr-defined]
        )
        return loo, waic, dic

    def further_checks(self, n: int, rng: np.random.Generator) -> dict[str, Discrepancy]:
        return joint_checks(self.draws, n, rng)

    def overview(self) -> list[Any]:
        _, facts, *_ = super().overview()
        lines = [self.joint.heading, facts]
        if changes := self.user_changes:
            lines.append(
                f"From your own PyMC graph. Replaced: {listing(changes.replaced)}. Added: "
                f"{listing(changes.added)}."
            )
        lines += [f"Warning: {text}" for text in self.warnings]
        return lines + [f"Note: {note}" for note in self.remarks]
