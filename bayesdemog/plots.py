"""Plots of results, in colours that colour-blind readers can tell apart.

Each gives a Matplotlib figure, to change or to save. Pass ``figure`` to draw on a figure or
subfigure of your own.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesdemog.assess.checking import PredictiveChecks
from bayesdemog.assess.decoding import Decoding
from bayesdemog.assess.spans import Span, span_table
from bayesdemog.base import BayesdemogError, validate
from bayesdemog.ecosystem.energetics import Runs
from bayesdemog.families.grammar import Family, grammar_of
from bayesdemog.model import Fit, results_of
from bayesdemog.population.integrated import CountsFit, IntegratedFit, posterior_of
from bayesdemog.population.integrated.results import Forecast
from bayesdemog.population.matrix import Population, Projection
from bayesdemog.report.panels import (
    abundance_panels,
    arrange,
    check_panels,
    comparison_panel,
    curve_panel,
    elasticity_panel,
    history_panel,
    numbers_panel,
    projection_panel,
    rate_panels,
    response_panel,
    runs_panel,
    state_panel,
    survivorship_panel,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

__all__ = [
    "abundance", "checks", "comparison", "covariate", "elasticities", "histories", "numbers",
    "projection", "rates", "responses", "runs", "states", "survivorship",
]  # fmt: skip


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise BayesdemogError(f"This plot takes {what}. Pass that instead.")


def rates(fit: Fit, *parameters: str, figure: "Figure | SubFigure | None" = None) -> "Figure":
    """Plot rates by year, age or state, with 95% intervals.

    By year or age, a rate that the data do not settle is hollow.

    Parameters
    ----------
    fit : Fit
    *parameters : str
        By default, all.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(isinstance(fit, Fit), "a Fit")
    panels = rate_panels(results_of(fit), parameters or fit.model.family.parameters)
    _require(bool(panels), "a parameter that is estimated, not fixed")
    return arrange(panels, figure)


def covariate(
    fit: Fit, parameter: str, name: str, *, figure: "Figure | SubFigure | None" = None
) -> "Figure":
    """Plot a rate's curve along a covariate, over the yearly estimates.

    The curve has random effects at zero and other covariates at their means. Of many
    classes, four are shown.

    Parameters
    ----------
    fit : Fit
    parameter : str
    name : str
        A numeric covariate in its formula.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(isinstance(fit, Fit), "a Fit")
    return arrange([curve_panel(results_of(fit), parameter, name)], figure)


def survivorship(
    fit: Fit,
    span: float | None = None,
    *,
    start: str | float | None = None,
    at: Mapping[str, str | float] | None = None,
    figure: "Figure | SubFigure | None" = None,
) -> "Figure":
    """Plot the share still alive as time passes, with its 95% interval.

    For known fates with survival by time, it is the Kaplan-Meier curve. Of many classes, four
    are shown.

    Parameters
    ----------
    fit : Fit
    span : float, optional
        In units of time. By default, to the end of the study, or for nests as long as any was
        followed.
    start : label, optional
        The occasion on which the curve begins; by default the first, or that of a ``cohort``
        in `at`.
    at : dict, optional
        Values of the variables in the formula for survival; ``age`` is that at the start.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(isinstance(fit, Fit), "a Fit")
    stated = validate(Span, {"span": span, "start": start, "at": at or {}})
    return arrange([survivorship_panel(span_table(results_of(fit), stated, True))], figure)


def abundance(
    fit: Fit, by: str | Sequence[str] | None = None, *, figure: "Figure | SubFigure | None" = None
) -> "Figure":
    """Plot the numbers of animals, by occasion and ever present, with 95% intervals.

    A number that depends on the priors is hollow, and one with no estimate is left out.

    Parameters
    ----------
    fit : Fit
    by : str or list of str, optional
        The animals' covariates that make the groups; by default, the factors that the model uses.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(isinstance(fit, Fit), "a Fit")
    panels = abundance_panels(fit.abundance(by))
    if not panels:
        raise BayesdemogError("This fit has no finite abundance to plot. See fit.abundance().")
    return arrange(panels, figure)


def states(family: Family, *, figure: "Figure | SubFigure | None" = None) -> "Figure":
    """Draw a family's states and moves; beyond seven states, as a grid.

    Parameters
    ----------
    family : Family
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(isinstance(family, Family), "a Family, such as model.family")
    return arrange([state_panel(grammar_of(family))], figure)


def checks(result: PredictiveChecks, *, figure: "Figure | SubFigure | None" = None) -> "Figure":
    """Plot predictive checks, and the counts of the four commonest events.

    Parameters
    ----------
    result
        From `check_predictions`.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(isinstance(result, PredictiveChecks), "what check_predictions returns")
    return arrange(check_panels(result), figure)


def comparison(table: pd.DataFrame, *, figure: "Figure | SubFigure | None" = None) -> "Figure":
    """Plot how much worse than the best each of the first twenty models is.

    Parameters
    ----------
    table : pandas.DataFrame
        From `compare`.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    is_ranking = isinstance(table, pd.DataFrame) and "difference_se" in table
    _require(is_ranking and table.index.nlevels == 1, "what compare returns, for one c_hat")
    return arrange([comparison_panel(table, list(table.index))], figure)


def histories(
    decoding: Decoding,
    animals: Sequence[object] | None = None,
    *,
    figure: "Figure | SubFigure | None" = None,
) -> "Figure":
    """Plot some animals' events, over the probabilities of their hidden states.

    Parameters
    ----------
    decoding
        From `decode`.
    animals : list, optional
        By default, the ten that were seen most often.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(isinstance(decoding, Decoding), "what decode returns")
    return arrange([history_panel(decoding, animals)], figure)


def elasticities(population: Population, *, figure: "Figure | SubFigure | None" = None) -> "Figure":
    """Plot the thirty largest elasticities of the growth rate, with 95% intervals.

    Parameters
    ----------
    population : Population
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(isinstance(population, Population), "a Population")
    return arrange([elasticity_panel(population)], figure)


def projection(
    result: Projection | Mapping[str, Projection],
    counts: pd.Series | Mapping[Any, float] | None = None,
    *,
    of: str | None = None,
    figure: "Figure | SubFigure | None" = None,
) -> "Figure":
    """Plot projected numbers with their 95% range, against counts.

    Parameters
    ----------
    result
        From `Population.project`, or a dict of such by scenario, over the same years.
    counts : pandas.Series or dict, optional
        By year.
    of : {"births", "total"}, optional
        By default the total, or the births if there are counts.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    named = result if isinstance(result, Mapping) else {"projected": result}
    is_projected = all(isinstance(x, Projection) for x in named.values())
    _require(is_projected and bool(named), "what Population.project returns")
    if of is None:
        of = "total" if counts is None else "births"
    _require(of in ("births", "total"), 'of="births" or of="total"')
    years = {tuple(x.births["time"].values) for x in named.values()}
    _require(len(years) == 1, "projections over the same years")
    tables = {name: x.summary() for name, x in named.items()}
    return arrange([projection_panel(tables, of, counts)], figure)


def numbers(
    fit: IntegratedFit | CountsFit,
    forecast: Forecast | None = None,
    *,
    figure: "Figure | SubFigure | None" = None,
) -> "Figure":
    """Plot an integrated model's counts, the estimated true numbers, and any forecast.

    Parameters
    ----------
    fit
        From `Integrated.sample`.
    forecast : optional
        From ``fit.project``.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(isinstance(fit, IntegratedFit | CountsFit), "what Integrated.sample returns")
    _require(isinstance(forecast, Forecast | None), "what that fit's project returns")
    ahead = None if forecast is None else forecast.summary()
    return arrange([numbers_panel(posterior_of(fit), ahead)], figure)


def runs(
    result: Runs | Mapping[str, Runs],
    counts: pd.Series | Mapping[Any, float] | None = None,
    *,
    figure: "Figure | SubFigure | None" = None,
) -> "Figure":
    """Plot the simulated populations of the energy-budget model.

    Parameters
    ----------
    result
        From `Energetics.run`, or a dict of such by scenario.
    counts : pandas.Series or dict, optional
        By year. They are scaled to the model's mean.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    named = result if isinstance(result, Mapping) else {"Simulated population": result}
    is_run = all(isinstance(x, Runs) for x in named.values())
    _require(is_run and bool(named), "what Energetics.run returns")
    panels = [runs_panel(name, x, counts) for name, x in named.items()]
    return arrange(panels, figure)


def responses(
    result: pd.DataFrame | Mapping[str, pd.DataFrame],
    *,
    figure: "Figure | SubFigure | None" = None,
) -> "Figure":
    """Plot the chance that each node of a network falls or rises.

    Parameters
    ----------
    result
        From `Network.press`, or a dict of such by network.
    figure : matplotlib.figure.Figure, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    named = result if isinstance(result, Mapping) else {"Responses": result}
    is_pressed = all(isinstance(x, pd.DataFrame) and "positive" in x for x in named.values())
    _require(is_pressed and bool(named), "what Network.press returns")
    return arrange([response_panel(name, table) for name, table in named.items()], figure)
