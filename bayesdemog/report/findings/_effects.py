"""What numeric covariates do to a parameter."""

import pandas as pd

from bayesdemog.model.fit import Results
from bayesdemog.model.prediction import Slope, slopes
from bayesdemog.report.findings._wording import capital, figure, joined


def effect_sentences(results: Results, parameter: str, shares: pd.DataFrame) -> list[str]:
    """Read a slope only where it is a variable's whole effect. Factors show in the rates."""
    if parameter in results.definition.replaced:
        return []
    whole, entwined = slopes(results, parameter)
    sentences = [_slope_sentence(results, parameter, slope) for slope in whole]
    if entwined:
        sentences.append(
            f"The formula for {parameter} has {joined(entwined)} in several coefficients; read "
            "those effects from the plots."
        )
    for _, share in shares[shares["parameter"] == parameter].iterrows():
        sentences.append(
            f"Of the variation in {parameter} between occasions, {share['term']} explained "
            f"{figure(share, 100, '%')}."
        )
    return sentences


def _slope_sentence(results: Results, parameter: str, slope: Slope) -> str:
    rates = results.definition.rates_of(parameter)
    whose = f"{parameter} for {slope.part}" if slope.part else parameter
    if slope.change is None:
        return f"The data cannot identify the effect of {slope.variable} on {whose}."
    each = "each unit more" if slope.step == 1 else f"each {slope.step:,g} more"
    if rates.is_ratio:
        size = f"{each} multiplied it by {figure(slope.change)}"
    elif slope.is_factor:
        odds = "odds against the rest of its row" if rates.shares_a_row else "odds"
        size = f"{each} multiplied its {odds} by {figure(slope.change)}"
    else:
        size = f"{each} added {figure(slope.change)} on the {rates.link.scale}"
    if not slope.sign:
        return f"The data do not show whether {whose} rises or falls with {slope.variable}: {size}."
    way = "rose" if slope.sign > 0 else "fell"
    if rates.shares_a_row:  # its neighbours may rise faster
        way = "changed"
    return f"{capital(whose)} {way} with {slope.variable}: {size}."
