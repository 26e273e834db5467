"""Each animal's hidden states, and the life that they add up to."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import (
    BayesdemogError,
    DrawSettings,
    Flags,
    Floats,
    Integers,
    counted,
    limits,
    listing,
    suggestion,
    validate,
)
from bayesdemog.data.histories import Records
from bayesdemog.hmm.paths import Evaluator, Matrices, add_smoothed, choose_paths, path_probabilities
from bayesdemog.model import Fit, results_of
from bayesdemog.model.fit import Results
from bayesdemog.quantities import (
    CI_PROB,
    CONFOUNDED,
    Note,
    attributes,
    check_ci_prob,
    described,
    equal_tails,
    warn,
)

_INTERVAL_DRAWS = 200


class Decoding:
    """The hidden states of a fit's animals, as `decode` returns them.

    Everything is worked out when it is first asked for.

    Attributes
    ----------
    states : tuple of str
        The states of the fit's family, which `sample_paths` numbers from 0.
    """

    def __init__(self, results: Results, n_draws: int, notes: Sequence[Note] = ()) -> None:
        likelihood = results.definition.likelihood
        data = results.definition.records
        self.states = results.definition.grammar.states
        self._grammar = results.definition.grammar
        cells = data.n_animals * data.n_occasions * len(self.states)
        limits.check(cells, limits.MODEL_CELLS, "states to decode", "Select part of the data.")
        self._results = results
        self._draws = results.some_draws(n_draws)
        self._notes = notes
        self._evaluator = Evaluator(likelihood.chain, likelihood.link)
        self._animals = data.one_by_one()
        self._history_of = np.repeat(likelihood.history_of, data.frequency)
        records = np.unique(likelihood.history_of, return_index=True)[1]
        self._classes = likelihood.class_of[records].astype(np.int64)
        self._events = np.ascontiguousarray(data.events[records], np.int16)
        self._coords = {"animal": self._animals.names(), "time": data.occasions.to_numpy()}

    @cached_property
    def probabilities(self) -> xr.DataArray:
        """P(state | the whole history), by ``animal``, ``time`` and ``state``.

        It is averaged over the draws, and is NaN while an animal is not followed. The family's
        traits are further coordinates of ``state``; its own name for a state is under ``stage``.
        """
        values = np.where(self._is_followed[..., None], self._smoothed[self._history_of], np.nan)
        traits = {
            name: ("state", [table.get(state, "") for state in self.states])
            for name, table in self._grammar.traits.items()
            if name != "state" and set(table) & set(self.states)
        }
        traits["stage"] = ("state", list(map(self._grammar.state_name, self.states)))
        coords: dict[str, Any] = {**self._coords, "state": list(self.states), **traits}
        array = xr.DataArray(values, coords, ("animal", "time", "state"), "probability")
        return described(array, notes=self._notes)

    @cached_property
    def path(self) -> xr.DataArray:
        """The most likely sequence of states at the mean coefficients, by ``animal`` and ``time``.

        A state is "" while the animal is not followed. The coordinate ``probability`` is that of
        the whole path, averaged over the draws.
        """
        coefficients = self._results.coefficients
        centre = self._evaluator.matrices(
            coefficients.reshape(-1, coefficients.shape[-1]).mean(axis=0)
        )
        paths = choose_paths(centre, self._classes, self._events, np.empty((0, 0)))
        chances = [path_probabilities(m, self._classes, self._events, paths) for m in self._each()]
        probability = self._checked(np.mean(chances, axis=0))[self._history_of]
        names = np.array([*self.states, ""], object)[paths[self._history_of]]
        coords = {**self._coords, "probability": ("animal", probability)}
        return xr.DataArray(names, coords, ("animal", "time"), "state")

    def sample_paths(self, draws: int = 100, *, seed: int | None = None) -> xr.DataArray:
        """Draw whole paths, each set of them under another draw of the parameters.

        Parameters
        ----------
        draws : int
        seed : int, optional

        Returns
        -------
        xarray.DataArray
            Indices of `states` by ``draw``, ``animal`` and ``time``; -1 while an animal
            is not followed.
        """
        settings = validate(DrawSettings, {"draws": draws, "seed": seed})
        size = settings.draws * self._is_followed.size
        limits.check(size, 2 * limits.MODEL_CELLS, "states to draw", "Ask for fewer draws.")
        paths = np.array(list(self._drawn(settings)))
        return xr.DataArray(paths, self._coords, ("draw", "animal", "time"), "state")

    def lifetime(
        self,
        breeding: str | Sequence[str],
        skipping: str | Sequence[str] = (),
        *,
        seed: int | None = 0,
        ci_prob: float = CI_PROB,
    ) -> pd.DataFrame:
        """Sum up each animal's life, from its first capture to the end of the study.

        Parameters
        ----------
        breeding : list of str
            The states in which it has young, as formulas name them.
        skipping : list of str, optional
            The states that count as a skipped year, once it has bred.
        seed : int, optional
            For the paths behind the interval.
        ci_prob : float
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            By ``animal``: its ``cohort``; ``output``, the expected occasions as a
            breeder, with ``output_lower`` and ``output_upper``; the expected ``skipped``
            occasions; the probability that it ``has_bred``; and the expected
            ``age_at_first_breeding`` if it has. Expected values are means over the hidden paths
            and the draws.
        """
        check_ci_prob(ci_prob)
        breeds = self._chosen("breeding", breeding)
        skips = self._chosen("skipping", skipping)
        if not breeds.any() or (breeds & skips).any():
            raise BayesdemogError("Name at least one breeding state, and none of them as skipping.")
        animals = self._animals
        before_breeding = self._smooth(breeds)
        first_time = before_breeding[..., breeds].sum(axis=-1)[self._history_of]
        has_bred = first_time.sum(axis=1)
        elapsed = np.append(0.0, np.cumsum(animals.intervals))
        with np.errstate(invalid="ignore"):
            age = first_time @ elapsed / has_bred - elapsed[animals.first] + animals.age
        skipped = (self._smoothed - before_breeding)[..., skips].sum(axis=(1, 2)).clip(min=0)
        settings = validate(DrawSettings, {"draws": _INTERVAL_DRAWS, "seed": seed})
        outputs = [np.append(breeds, False)[paths].sum(axis=1) for paths in self._drawn(settings)]
        lower, upper = equal_tails(np.array(outputs), ci_prob, "inverted_cdf")
        columns = {
            "cohort": animals.occasions[animals.first],
            "output": self._smoothed[..., breeds].sum(axis=(1, 2))[self._history_of],
            "output_lower": lower,
            "output_upper": upper,
            "skipped": skipped[self._history_of],
            "has_bred": has_bred.clip(max=1),
            "age_at_first_breeding": age,
        }
        table = pd.DataFrame(columns, pd.Index(self._coords["animal"], name="animal"))
        table.attrs = {"ci_prob": ci_prob, **attributes(None, "", self._notes)}
        return table

    def __repr__(self) -> str:
        under = (
            counted(len(self._draws), "draw") if self._results.method == "nuts" else "the estimates"
        )
        return f"Decoding of {counted(self._animals.n_animals, 'animal')} under {under}"

    @cached_property
    def _is_followed(self) -> Flags:
        t = np.arange(self._animals.n_occasions)
        return (t >= self._animals.first[:, None]) & (t <= self._animals.last[:, None])

    @cached_property
    def _smoothed(self) -> Floats:
        return self._smooth(np.zeros(len(self.states), bool))

    def _each(self) -> Iterator[Matrices]:
        return map(self._evaluator.matrices, self._draws)

    def _smooth(self, avoid: Flags) -> Floats:
        total = np.zeros((*self._events.shape, len(self.states)))
        for matrices in self._each():
            add_smoothed(matrices, self._classes, self._events, avoid, total)
        return self._checked(total / len(self._draws))

    def _checked(self, by_history: Floats) -> Floats:
        failed = np.isnan(by_history.reshape(len(by_history), -1).sum(axis=1))[self._history_of]
        if failed.any():
            raise BayesdemogError(
                f"The history of {self._animals.describe(int(failed.argmax()))} is too unlikely "
                "under this fit to be decoded. Check the history and the fit."
            )
        return by_history

    def _drawn(self, settings: DrawSettings) -> Iterator[Integers]:
        rng = np.random.default_rng(settings.seed)
        some = self._results.some_draws(settings.draws)
        classes = self._classes[self._history_of]
        events = self._events[self._history_of]
        for k in range(settings.draws):
            matrices = self._evaluator.matrices(some[k % len(some)])
            yield choose_paths(matrices, classes, events, rng.random(events.shape))

    def _chosen(self, place: str, names: str | Sequence[str]) -> Flags:
        stages = [self._grammar.state_name(state) for state in self.states]
        names = [names] if isinstance(names, str) else list(names)
        unknown = [name for name in names if name not in (*stages, *self.states)]
        if unknown:
            name = unknown[0]
            raise BayesdemogError(
                f"{place}: there is no state '{name}'. {suggestion(name, dict.fromkeys(stages))}"
            )
        return np.isin(stages, names) | np.isin(self.states, names)


def _unsettled(results: Results) -> list[Note]:
    """Say which rates leave the states in doubt by more than the probabilities show."""
    is_confounded = results.summary["note"] == CONFOUNDED
    if not is_confounded.any():
        return []
    text = (
        f"The data cannot identify {listing(results.rate_names(is_confounded), 4)}, and so neither "
        "the states of the animals that were not seen there."
    )
    return [Note(CONFOUNDED, text, "Do not report those states, or constrain the model.")]


def animals_of(decoding: Decoding) -> Records:
    """Give the decoded histories, with a record for each animal."""
    return decoding._animals  # noqa: SLF001


def decode(fit: Fit, *, draws: int = 200) -> Decoding:
    """Infer each animal's hidden states from its whole history.

    Parameters
    ----------
    fit : Fit
    draws : int
        How many posterior draws to average over. A fit by maximum likelihood is decoded
        at its estimates, with no allowance for their error.

    Returns
    -------
    Decoding
        ``probabilities``, ``path``, ``sample_paths()`` and ``lifetime()``.

    Examples
    --------
    >>> import bayesdemog as bd
    >>> values = {"survival": 0.8, "detection": 0.6}
    >>> birds, _ = bd.simulate("cjs", [{"numbers": {1: 200}}], values, n_occasions=4, seed=1)
    >>> decode(bd.Model("cjs", birds).maximize()).probabilities.dims
    ('animal', 'time', 'state')
    """
    if not isinstance(fit, Fit):
        raise BayesdemogError("decode takes a Fit. Use model.sample() or model.maximize() first.")
    settings = validate(DrawSettings, {"draws": draws})
    results = results_of(fit)
    notes = [*results.passed_on(), *_unsettled(results)]
    decoding = Decoding(results, settings.draws, notes)
    warn(notes)
    return decoding
