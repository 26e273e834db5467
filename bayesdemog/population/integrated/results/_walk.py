"""Counts alone: log numbers take a random walk with drift, and are counted with error."""

import json
from functools import cached_property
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
from bayesdemog.model.fit import HIGHEST_R_HAT, LOWEST_ESS, Check, summarise_draws
from bayesdemog.model.inference import (
    FreeDraws,
    OpenSamplerSettings,
    group,
    light_compiling,
    pymc_sampler,
    sampled_tree,
)
from bayesdemog.model.priors import Prior, positive_prior, real_prior
from bayesdemog.population.integrated.inputs import Census, Statement, take_census
from bayesdemog.population.integrated.joint import NUMBERS
from bayesdemog.population.integrated.results._checks import count_checks, spaced
from bayesdemog.population.integrated.results._forecast import Forecast, Horizon
from bayesdemog.population.integrated.results._joint_posterior import STATEMENT

WALK_FORMAT, _VERSION = "bayesdemog fit of counts", 2
_STAGE = "counted"
# By its name in the graph, each unknown's parameter and term.
_TERMS = {"r": ("growth", "r"), "process_sd": ("growth", "sd"), "count_sd": ("counts", "sd")}


class Walk:
    """What lies behind an `Integrated` with no histories."""

    def __init__(self, statement: Statement) -> None:
        self.statement, self.census = statement, take_census(statement.counts, None)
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
    census: Census, r: Floats, process_sd: Floats, count_sd: Floats, rng: np.random.Generator
) -> Floats:
    """Give log numbers (..., years): the Kalman filter goes forward, and the draws go back."""
    logs, step, error = np.log(census.values), process_sd**2, count_sd**2
    means, variances = [logs[0] + 0 * r], [error + 0 * r]
    for count in logs[1:]:
        mean, variance = means[-1] + r, variances[-1] + step
        gain = 0 if np.isnan(count) else variance / (variance + error)
        means.append(mean + gain * np.nan_to_num(count - mean))
        variances.append(variance * (1 - gain))
    path = [rng.normal(means[-1], np.sqrt(variances[-1]))]
    for mean, variance in zip(means[-2::-1], variances[-2::-1], strict=True):
        gain = variance / (variance + step)
        path.append(rng.normal(mean + gain * (path[-1] - r - mean), np.sqrt(gain * step)))
    return np.stack(path[::-1], axis=-1)


def sample_walk(
    walk: Walk, settings: OpenSamplerSettings, progress: bool, graph: Any
) -> "WalkPosterior":
    """See `Integrated.sample`."""
    with light_compiling():
        from bayesdemog.population.integrated.graph import check_walk_graph, walk_graph

        if graph is None:
            graph = walk_graph(walk.census, walk.priors)
            graph.check_bounds = False  # ours always hold, and checks take long to compile
        else:
            check_walk_graph(graph, walk.census, walk.priors)
        names = [x.name for x in (*graph.free_RVs, *graph.deterministics)]
    sampler = pymc_sampler(graph, names)
    limit = settings.most_draws
    while True:
        fit = _draw(walk, sampler, settings, progress)
        if settings.draws >= limit or fit.has_mixed:
            return fit
        settings = settings.model_copy(update={"draws": min(2 * settings.draws, limit)})


def _draw(
    walk: Walk, sampler: FreeDraws, settings: OpenSamplerSettings, progress: bool
) -> "WalkPosterior":
    posterior, statistics, times = sampler(settings, progress)
    rng = np.random.default_rng(settings.seed)
    r, process_sd, count_sd = _unknowns(walk, posterior)
    paths = draw_paths(walk.census, r, process_sd, count_sd, rng)
    coords = {"year": walk.census.years.to_numpy(), "stage": [_STAGE]}
    posterior[NUMBERS] = xr.DataArray(np.exp(paths)[..., None], coords, ("chain", "draw", *coords))
    tree = sampled_tree(posterior, statistics, times)
    counts = xr.Dataset({"counts": ("year", walk.census.values)}, {"year": coords["year"]})
    tree["observed_data"] = xr.DataTree(counts)
    tree.attrs.update(
        {STATEMENT: walk.statement.model_dump_json()},
        format=WALK_FORMAT,
        format_version=_VERSION,
        method=WalkPosterior.method,
        settings=settings.model_dump_json(),
        versions=json.dumps(library_versions()),
    )
    return WalkPosterior(walk, tree)


def _unknowns(walk: Walk, posterior: xr.Dataset) -> list[Floats]:
    """Give r and the two sds (chain, draw), whether they are estimated or not."""
    known = {name: x.values for name, x in posterior.items()}
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    return [np.broadcast_to(known.get(name, walk.census.sd), shape) for name in _TERMS]  # type: ignore[arg-type]


class WalkPosterior:
    """What lies behind a fit of counts alone."""

    method = "nuts"
    notes = (
        "Counts alone cannot say which rate changed, and tell true change from their own error "
        "only weakly.",
    )

    def __init__(self, walk: Walk, tree: xr.DataTree) -> None:
        if tree.attrs["format_version"] > _VERSION:
            raise BayesdemogError(
                "it is of a later format than this release reads. Upgrade bayesdemog."
            )
        self.walk, self.tree, self.counts = walk, tree, walk.census
        self.seed: int = json.loads(tree.attrs["settings"])["seed"]
        self._posterior = group(tree, "posterior")
        self.numbers = self._posterior[NUMBERS]
        self.counted = self.numbers.sum("stage").rename(_STAGE)
        self._unknowns = [x.reshape(-1, 1) for x in _unknowns(walk, self._posterior)]
        self._totals = self.counted.values.reshape(-1, len(walk.census.years))

    @cached_property
    def population_table(self) -> pd.DataFrame:
        """The figures of r, of the sds, and of any variables of a user's graph."""
        tables = []
        for name, x in self._posterior.drop_vars(NUMBERS).items():
            figures = summarise_draws(x.values.reshape(*x.shape[:2], -1).astype(float))
            parameter, term = _TERMS.get(str(name), (name, range(len(figures))))
            tables.append(figures.assign(parameter=parameter, term=term))
        table = pd.concat(tables, ignore_index=True).astype({"term": str})
        return table[["parameter", "term", *table.columns[:-2]]]

    @property
    def statistics(self) -> dict[str, Any]:
        """The figures that describe the whole fit."""
        table = self.population_table.query("sd > 1e-13")
        r_hat = table["r_hat"].max()
        return {
            "max_r_hat": float(r_hat) if np.isfinite(r_hat) else None,
            "min_ess_bulk": float(table["ess_bulk"].min()),
            "divergences": int(group(self.tree, "sample_stats")["diverging"].sum()),
            **{
                x: round(float(self.tree.attrs[x]), 2)
                for x in ("compile_seconds", "sampling_seconds")
            },
        }

    @property
    def has_mixed(self) -> bool:
        """Whether R-hat and ESS pass."""
        r_hat, size, *_ = self.statistics.values()
        return bool((r_hat or 1) <= HIGHEST_R_HAT and size >= LOWEST_ESS)

    @property
    def warnings(self) -> list[str]:
        """What should be looked at before the results are used."""
        r_hat, size, divergences, *_ = self.statistics.values()
        found = []
        if r_hat is None:
            found.append("With one chain, convergence cannot be checked. Run four.")
        elif r_hat > HIGHEST_R_HAT:
            found.append(
                f"The chains disagree: R-hat is up to {np.ceil(r_hat * 1000) / 1000:.3f}. Do not "
                "report these estimates yet. Raise tune and draws."
            )
        if not size >= LOWEST_ESS:
            found.append(
                "The draws hold too little information: the effective sample size (ESS) is as low "
                f"as {np.floor(size):.0f}. Raise draws."
            )
        if divergences:
            found.append(
                f"There were {divergences} divergences, so the estimates may be biased. Raise "
                "target_accept towards 0.99, or state the sd of the counts."
            )
        return found

    def overview(self) -> list[str]:
        """Give the lines that go before its table."""
        facts = ", ".join(f"{k} {x:.5g}" for k, x in self.statistics.items() if x is not None)
        lines = [self.walk.heading, facts, *(f"Warning: {text}" for text in self.warnings)]
        return lines + [f"Note: {text}" for text in self.notes]

    def further_checks(self, n: int, rng: np.random.Generator) -> dict[str, Check]:
        """Give the predictive checks at `n` draws."""
        some = spaced(n, len(self._totals))
        r, process_sd, count_sd = (x[some] for x in self._unknowns)
        changes = (np.diff(np.log(self._totals[some])) - r) / process_sd
        both = changes, rng.standard_normal(changes.shape)
        return count_checks(self.counts, self._totals[some], count_sd, both, rng)

    def forecast(self, horizon: Horizon) -> Forecast:
        """Let the walk go on."""
        runs, rng = horizon.runs(len(self._totals), 1), np.random.default_rng(horizon.seed)
        r, sd, _ = (x[runs] for x in self._unknowns)
        steps = np.pad(rng.normal(r, sd, (len(runs), horizon.years)), [(0, 0), (1, 0)])
        totals = self._totals[runs, -1:] * np.exp(steps.cumsum(axis=1))
        return Forecast.of(
            self.counts.years[-1], [_STAGE], totals[..., None], np.nan * totals, totals
        )
