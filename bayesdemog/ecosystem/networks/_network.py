"""Qualitative networks: what follows from the signs of interactions alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import (
    BayesdemogError,
    DrawSettings,
    Floats,
    limits,
    notebook_html,
    suggestion,
    validate,
)
from bayesdemog.ecosystem.networks._links import SignedLink, read_links

_ZERO = 1e-9
_BATCH_CELLS = 200_000
_RAREST = 1e-3  # the lowest share of matrices kept that is worth sampling
_TRIAL = 20_000


class Network:
    """A qualitative network model: nodes, and the signs of their effects on each other.

    The sizes of the effects are unknown, so `press` draws them at random and keeps the
    community matrices that are stable.

    Parameters
    ----------
    links : path, pandas.DataFrame or list of dict
        Each has ``from``, ``to`` and an ``effect``: "+", "-", or "feeds" for + onward and
        - back. It may be ``uncertain``, and ``strengthened_by`` or ``weakened_by`` a node.
    unlimited : list of str, optional
        Nodes that do not limit themselves. All others do, unless a link says otherwise.

    Attributes
    ----------
    nodes : tuple of str
        In the order in which the links name them.
    notes : tuple of str
        What the reader of a table of links skipped or inferred.

    Examples
    --------
    >>> chain = Network([{"from": "krill", "to": "seals", "effect": "feeds"}])
    >>> chain.press({"seals": -1}, seed=1)["positive"].to_dict()
    {'krill': 1.0, 'seals': 0.0}
    """

    def __init__(self, links: Any, *, unlimited: Sequence[str] = ()) -> None:
        is_read = isinstance(links, list) and all(isinstance(x, SignedLink) for x in links)
        self._links: list[SignedLink] = links if is_read else read_links(links)
        if not self._links:
            raise BayesdemogError("A network needs links. Give some.")
        self.nodes = _nodes_of(self._links)
        self.notes = tuple(dict.fromkeys(note for link in self._links for note in link.notes))
        limits.check(len(self.nodes), limits.STATES, "nodes", "Merge some.")
        _check_spellings(self.nodes)
        for node in unlimited:
            self._place(node, "unlimited")
        self._effects = _effects_of(self._links, self.nodes, unlimited)

    def effects(self) -> pd.DataFrame:
        """List every effect of one node on another.

        Returns
        -------
        pandas.DataFrame
            ``from``, ``to``, ``sign`` and ``uncertain``, for the stated links and for the
            effects that feeding, modifiers and self-limitation add.
        """
        certain = np.array([*(not link.is_uncertain for link in self._links), True])
        rows = [(*effect, not certain[links].any()) for effect, links in self._effects.items()]
        return pd.DataFrame(rows, columns=["from", "to", "sign", "uncertain"])

    def sample(self, draws: int = 1000, *, seed: int | None = None) -> xr.DataArray:
        """Draw stable community matrices.

        Each effect has a uniform size from 0 to 1, and an uncertain link is kept half the time.

        Parameters
        ----------
        draws : int
            How many stable matrices to give.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        xarray.DataArray
            By ``draw``, ``to`` and ``from``.
        """
        matrices, shares = self._accepted(draws, seed, None)
        coords = {"to": list(self.nodes), "from": list(self.nodes)}
        return xr.DataArray(matrices, coords, ("draw", "to", "from"), "effect", shares)

    def press(
        self, change: str | Mapping[str, float], *, observed: Mapping[str, int] | None = None,
        draws: int = 1000, seed: int | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """Give the chance of each node's long-run response to a sustained change.

        This is a press perturbation. The responses are minus the inverse of the community
        matrix, times the change, for each of many random stable matrices.

        Parameters
        ----------
        change : str or dict
            A node that is raised, or the signed size of the change by node, as in
            ``{"krill": -1}``.
        observed : dict, optional
            Known responses, as 1, -1 or 0. Only matrices that give them are used.
        draws : int
            How many stable community matrices to use.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        pandas.DataFrame
            By node, the shares ``positive``, ``negative`` and ``zero``. Its ``attrs`` have
            the share of matrices that were ``stable``, and the share of the stable ones that
            were ``consistent`` with `observed`.

        Raises
        ------
        BayesdemogError
            If fewer than one matrix in a thousand can be used.
        """
        push = np.zeros(len(self.nodes))
        wanted = np.full(len(self.nodes), np.nan)
        for node, size in ({change: 1} if isinstance(change, str) else change).items():
            push[self._place(node, "change")] = pd.to_numeric(size, errors="coerce")
        if not np.isfinite(push).all() or not push.any():
            raise BayesdemogError(
                'change needs a number other than 0 for some node, as in {"climate": 1}.'
            )
        for node, sign in (observed or {}).items():
            if sign not in (1, -1, 0):
                raise BayesdemogError(
                    f"observed: the response of {node} should be 1, -1 or 0, not {sign!r}."
                )
            wanted[self._place(node, "observed")] = sign

        def signs(matrices: Floats) -> Floats:
            responses = -np.linalg.solve(matrices, push[:, None] / np.abs(push).max())[..., 0]
            return np.where(np.abs(responses) < _ZERO, 0, np.sign(responses))

        def agrees(matrices: Floats) -> Any:
            return ((signs(matrices) == wanted) | np.isnan(wanted)).all(axis=1)

        matrices, shares = self._accepted(draws, seed, agrees)
        response_signs = signs(matrices)
        columns = {
            name: (response_signs == sign).mean(axis=0)
            for name, sign in (("positive", 1), ("negative", -1), ("zero", 0))
        }
        table = pd.DataFrame(columns, pd.Index(self.nodes, name="node"))
        table.attrs.update(shares)
        return table

    def __repr__(self) -> str:
        title = f"Network of {len(self.nodes)} nodes and {len(self._effects)} effects"
        return "\n  ".join([title, *(f"note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        heading, *notes = repr(self).split("\n  ")
        return notebook_html(heading, self.effects(), *notes)

    def _place(self, node: str, option: str) -> int:
        if node not in self.nodes:
            raise BayesdemogError(
                f"{option}: there is no node '{node}'. {suggestion(node, self.nodes)}"
            )
        return self.nodes.index(node)

    def _draw(self, n: int, rng: np.random.Generator) -> Floats:
        chances = [*(0.5 if link.is_uncertain else 1 for link in self._links), 1]
        is_kept = rng.random((n, len(chances))) < chances
        matrices = np.zeros((n, len(self.nodes), len(self.nodes)))
        for (cause, target, sign), links in self._effects.items():
            size = sign * rng.random(n) * is_kept[:, links].any(axis=1)
            matrices[:, self.nodes.index(target), self.nodes.index(cause)] += size
        return matrices

    def _accepted(
        self, draws: int, seed: int | None, agrees: Any
    ) -> tuple[Floats, dict[str, float]]:
        """Draw until enough matrices are stable and pass `agrees`; give the shares that did."""
        settings = validate(DrawSettings, {"draws": draws, "seed": seed})
        limits.check(
            draws * len(self.nodes) ** 2,
            limits.MODEL_CELLS // 2,
            "cells in the matrices",
            "Lower draws.",
        )
        rng = np.random.default_rng(settings.seed)
        size = min(_BATCH_CELLS // len(self.nodes) ** 2, _TRIAL)
        kept: list[Floats] = []
        n_tried = n_stable = n_kept = 0
        while n_kept < settings.draws:
            matrices = self._draw(size, rng)
            matrices = matrices[np.linalg.eigvals(matrices).real.max(axis=1) < -1e-12]
            kept.append(matrices[agrees(matrices)] if agrees else matrices)
            n_tried += size
            n_stable += len(matrices)
            n_kept += len(kept[-1])
            if n_tried >= _TRIAL and n_stable < _RAREST * n_tried:
                raise BayesdemogError(
                    f"The network is almost never stable: {n_stable} of {n_tried:,} matrices "
                    "were. Look for loops of positive effects, and for nodes that do not limit "
                    "themselves."
                )
            if n_tried >= _TRIAL and n_kept < _RAREST * n_tried:
                raise BayesdemogError(
                    f"The network almost never gives the observed responses: {n_kept} of "
                    f"{n_stable:,} stable matrices did. That is evidence against it; check the "
                    "links and the signs."
                )
        shares = {"stable": n_stable / n_tried, "consistent": n_kept / n_stable}
        return np.concatenate(kept)[: settings.draws], shares


def _nodes_of(links: Sequence[SignedLink]) -> tuple[str, ...]:
    """List the nodes in the order in which the links name them."""
    named = []
    for link in links:
        cause, target, _ = link.effects[0]
        named += [cause, target]
        named += [node for node, _ in link.modifiers]
    return tuple(dict.fromkeys(named))


def _check_spellings(nodes: Sequence[str]) -> None:
    spellings: dict[str, str] = {}
    for node in nodes:
        first = spellings.setdefault(node.casefold(), node)
        if first != node:
            raise BayesdemogError(f"'{node}' and '{first}' differ only in case. Spell them alike.")


def _effects_of(
    links: Sequence[SignedLink], nodes: Sequence[str], unlimited: Sequence[str]
) -> dict[tuple[str, str, int], list[int]]:
    """Give, for each (cause, target, sign), the numbers of the links that bring it about.

    An effect is there whenever one of its links is. Self-limitation counts as one more link,
    after the last, which is certain.
    """
    effects: dict[tuple[str, str, int], list[int]] = {}
    for k, link in enumerate(links):
        for effect in link.effects:
            if effect in effects:
                cause, target, _ = effect
                earlier = links[effects[effect][0]].place
                raise BayesdemogError(
                    f"{link.place}: the effect of {cause} on {target} is in {earlier} too. "
                    "Keep one."
                )
            effects[effect] = [k]
    self_linked = {target for cause, target, _ in effects if cause == target}
    for k, link in enumerate(links):
        for node, way in link.modifiers:
            for _, target, sign in link.effects:
                effects.setdefault((node, target, way * sign), []).append(k)
    exempt = {*self_linked, *unlimited}
    for node in nodes:
        if node not in exempt:
            effects[node, node, -1] = [len(links)]
    return effects


def links_of(network: Network) -> list[Any]:
    """Give the links as they were read."""
    return network._links  # noqa: SLF001
