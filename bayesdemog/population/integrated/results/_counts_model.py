"""Counts alone: log numbers take a random walk with drift, and are counted with error."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import (
    BayesdemogError,
    Floats,
    label_text,
    library_versions,
    suggestion,
    within,
)
from bayesdemog.model.fit import FORMAT_VERSION, Discrepancy
from bayesdemog.model.fit.sampled import (
    Monitored,
    Sampled,
    named_draws,
    sample_until,
    summarise_draws,
)
from bayesdemog.model.inference import (
    FreeDraws,
    GraphChanges,
    OpenSamplerSettings,
    group,
    light_compiling,
    pymc_sampler,
    sampled_tree,
)
from bayesdemog.model.priors import Prior, positive_prior, real_prior
from bayesdemog.population.integrated.inputs import IntegratedStatement, YearlyCounts, take_census
from bayesdemog.population.integrated.joint import NUMBERS
from bayesdemog.population.integrated.results._checks import count_checks, count_remedies, spaced
from bayesdemog.population.integrated.results._forecast import Forecast, Horizon
from bayesdemog.population.integrated.results._joint_posterior import STATEMENT
from bayesdemog.quantities import Note

WALK_FORMAT = "bayesdemog fit of counts"
_STAGE = "counted"
_SAME_CHANGE = 1e-9
# By its name in the graph, each unknown's parameter and term.
_TERMS = {"r": ("growth", "r"), "process_sd": ("growth", "sd"), "count_sd": ("counts", "sd")}


class CountsModel:
    """What lies behind an `Integrated` with no histories."""

    def __init__(self, statement: IntegratedStatement) -> None:
        self.statement = statement
        self.census = take_census(statement.counts, None)
        self.priors = {
            "r": Prior("Normal", {"mu": 0.0, "sigma": 1.0}),
            "process_sd": Prior("HalfNormal", {"sigma": 1.0}),
        }
        if isinstance(self.census.sd, Prior):
            self.priors["count_sd"] = self.census.sd
        for name, stated in statement.priors.items():
            if name != "growth":
                hint = suggestion(name, ["growth", "counts"])
                raise BayesdemogError(f"priors: counts alone have no '{name}'. {hint}")
            for term, table in stated.items():
                with within(f"priors.growth.{term}"):
                    if term == "r":
                        self.priors["r"] = real_prior(table, "the mean change of the logarithm")
                    elif term == "sd":
                        self.priors["process_sd"] = positive_prior(table, "a standard deviation")
                    else:
                        raise BayesdemogError(f"no such term. {suggestion(term, ['r', 'sd'])}")

    @property
    def heading(self) -> str:
        """The line that introduces it."""
        first, last = map(label_text, self.census.years[[0, -1]])
        return f"State-space model of {self.census.is_counted.sum()} counts from {first} to {last}"

    @property
    def warning_notes(self) -> list[Note]:
        """What is amiss with the counts themselves."""
        years = np.flatnonzero(self.census.is_counted)
        changes = np.diff(np.log(self.census.values[years])) / np.diff(years)
        if "count_sd" not in self.priors or np.ptp(changes) > _SAME_CHANGE:
            return []
        text = (
            "The counts are constant, or change by one ratio every year, so nothing keeps the two "
            "sds from 0, and the intervals are far too narrow."
        )
        return [Note("exact counts", text, "Check the counts, or state their sd.")]

    def described(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give a row for each part of the model, and one for each prior."""
        sd = f", sd {self.census.sd:g}" if isinstance(self.census.sd, float) else ""
        parts = [
            ("growth", "log numbers change by Normal(r, sd) a year, from a flat start"),
            ("counts", f"lognormal error{sd}"),
        ]
        priors = [(*_TERMS[name], str(x)) for name, x in self.priors.items()]
        return (
            pd.DataFrame(parts, columns=["part", "model"]),
            pd.DataFrame(priors, columns=["parameter", "term", "prior"]),
        )


def draw_paths(
    census: YearlyCounts, r: Floats, process_sd: Floats, count_sd: Floats, rng: np.random.Generator
) -> Floats:
    """Give log numbers (..., years): the Kalman filter goes forward, and the draws go back."""
    logs = np.log(census.values)
    step = process_sd**2
    error = count_sd**2
    means = [logs[0] + 0 * r]
    variances = [error + 0 * r]
    for count in logs[1:]:
        mean = means[-1] + r
        variance = variances[-1] + step
        gain = 0 if np.isnan(count) else variance / (variance + error)
        means.append(mean + gain * np.nan_to_num(count - mean))
        variances.append(variance * (1 - gain))
    path = [rng.normal(means[-1], np.sqrt(variances[-1]))]
    for mean, variance in zip(means[-2::-1], variances[-2::-1], strict=True):
        gain = variance / (variance + step)
        path.append(rng.normal(mean + gain * (path[-1] - r - mean), np.sqrt(gain * step)))
    return np.stack(path[::-1], axis=-1)


def sample_walk(
    model: CountsModel, settings: OpenSamplerSettings, progress: bool, graph: Any
) -> "CountsPosterior":
    """See `Integrated.sample`."""
    is_declared = graph is None
    with light_compiling():
        from bayesdemog.population.integrated.graph import check_walk_graph, walk_graph

        if is_declared:
            graph = walk_graph(model.census, model.priors)
            graph.check_bounds = False  # ours always hold, and checks take long to compile
        else:
            check_walk_graph(graph, model.census, model.priors)
        names = [x.name for x in (*graph.free_RVs, *graph.deterministics)]
    sampler = pymc_sampler(graph, names)
    return sample_until(partial(_draw, model, sampler, is_declared, progress), settings)


def _draw(
    model: CountsModel,
    sampler: FreeDraws,
    is_declared: bool,
    progress: bool,
    settings: OpenSamplerSettings,
) -> "CountsPosterior":
    posterior, statistics, times = sampler(settings, progress)
    rng = np.random.default_rng(settings.seed)
    r, process_sd, count_sd = _unknowns(model, posterior)
    paths = draw_paths(model.census, r, process_sd, count_sd, rng)
    coords = {"year": model.census.years.to_numpy(), "stage": [_STAGE]}
    posterior[NUMBERS] = xr.DataArray(np.exp(paths)[..., None], coords, ("chain", "draw", *coords))
    tree = sampled_tree(posterior, statistics, times)
    counts = xr.Dataset({"counts": ("year", model.census.values)}, {"year": coords["year"]})
    tree["observed_data"] = xr.DataTree(counts)
    tree.attrs.update(
        {STATEMENT: model.statement.model_dump_json()},
        format=WALK_FORMAT,
        format_version=FORMAT_VERSION,
        is_declared=int(is_declared),
        method=CountsPosterior.method,
        settings=settings.model_dump_json(),
        versions=json.dumps(library_versions()),
    )
    return CountsPosterior(model, tree)


def _unknowns(model: CountsModel, posterior: xr.Dataset) -> list[Floats]:
    """Give r and the two sds (chain, draw), whether they are estimated or not."""
    known = {name: x.values for name, x in posterior.items()}
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    return [np.broadcast_to(known.get(name, model.census.sd), shape) for name in _TERMS]  # type: ignore[arg-type]


class CountsPosterior(Sampled):
    """What lies behind a fit of counts alone."""

    subject = counted_subject = "animals of the kind that is counted"
    remarks = (
        Note(
            "counts alone",
            "Counts alone cannot say which rate changed, and tell true change from their own "
            "error only weakly.",
        ),
    )

    def __init__(self, walk: CountsModel, tree: xr.DataTree) -> None:
        self.walk = walk
        self.tree = tree
        self.counts = walk.census
        self.seed: int = self.settings["seed"]
        posterior = group(tree, "posterior")
        self.numbers = posterior[NUMBERS]
        self.counted = self.numbers.sum("stage").rename(_STAGE)
        self._sampled = posterior.drop_vars(NUMBERS)
        self._added = [str(name) for name in self._sampled if name not in _TERMS]
        self._unknowns = [x.reshape(-1, 1) for x in _unknowns(walk, posterior)]
        self._totals = self.counted.values.reshape(-1, len(walk.census.years))

    @property
    def population_table(self) -> pd.DataFrame:
        """The figures of r, of the sds, and of any variables of a user's graph."""
        tables = []
        for name, x in self._sampled.items():
            draws = x.values.reshape(*x.shape[:2], -1).astype(float)
            figures = summarise_draws(draws, self.ci_prob)
            parameter, term = _TERMS.get(str(name), (name, range(len(figures))))
            tables.append(figures.assign(parameter=parameter, term=term))
        table = pd.concat(tables, ignore_index=True).astype({"term": str})
        return table[["parameter", "term", *table.columns[:-2]]]

    def monitored(self) -> Monitored:
        """Give r and the sds, and those of a user's variables that are not held fixed."""
        named = {}
        for name, draws in named_draws(self._sampled).items():
            if name in _TERMS:
                parameter, term = _TERMS[name]
                named[f"{parameter} ({term})"] = draws
            elif np.ptp(draws):
                named[name] = draws
        return Monitored.of(named)

    @property
    def against_divergences(self) -> str:
        return "state the sd of the counts" if "count_sd" in self.walk.priors else ""

    @property
    def user_changes(self) -> GraphChanges | None:
        # Format 2 did not say, so only added variables show there.
        if self.tree.attrs.get("is_declared", not self._added):
            return None
        return GraphChanges(added=self._added)

    @property
    def warning_notes(self) -> list[Note]:
        return [*self.walk.warning_notes, *self.convergence_notes]

    @property
    def remedies(self) -> dict[tuple[str, str], str]:
        """What to do if a check fails, by its name and side."""
        return count_remedies(self.counts)

    def overview(self) -> list[str]:
        """Give the lines that go before its table."""
        facts = ", ".join(f"{k} {x:.5g}" for k, x in self.statistics.items() if x is not None)
        lines = [self.walk.heading, facts, *(f"Warning: {text}" for text in self.warnings)]
        return lines + [f"Note: {text}" for text in self.remarks]

    def further_checks(self, n: int, rng: np.random.Generator) -> dict[str, Discrepancy]:
        """Give the predictive checks at `n` draws."""
        some = spaced(n, len(self._totals))
        r, process_sd, count_sd = (x[some] for x in self._unknowns)
        changes = (np.diff(np.log(self._totals[some])) - r) / process_sd
        both = changes, rng.standard_normal(changes.shape)
        return count_checks(self.counts, self._totals[some], count_sd, both, rng)

    def forecast(self, horizon: Horizon) -> Forecast:
        """Let the walk go on."""
        runs = horizon.runs(len(self._totals))
        rng = np.random.default_rng(horizon.seed)
        r, sd, _ = (x[runs] for x in self._unknowns)
        steps = np.pad(rng.normal(r, sd, (len(runs), horizon.years)), [(0, 0), (1, 0)])
        with np.errstate(over="ignore"):
            totals = self._totals[runs, -1:] * np.exp(steps.cumsum(axis=1))
        if not np.isfinite(totals).all():
            raise BayesdemogError("In some draws the numbers explode. Project fewer years.")
        return Forecast.of(
            self.counts.years[-1], [_STAGE], totals[..., None], np.nan * totals, totals
        )
