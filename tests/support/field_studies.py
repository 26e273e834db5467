"""Simulated field studies whose designs depend on their outcomes. Each gives a model to fit."""

import numpy as np
import pandas as pd

import bayesdemog as bd


def lives(
    seed, n, n_occasions=6, *, survival=0.75, detection=0.5, reporting=0.0, loss=0.0,
    entry=None, secondaries=1, skipped=(),
):  # fmt: skip
    """Follow animals one by one. A rate is a number, or a function of the animal and occasion.

    Without `entry`, the shares that join on each occasion, an animal is marked when it joins.
    """
    rng = np.random.default_rng(seed)

    def happens(rate, **animal):
        return rng.random() < (rate(**animal) if callable(rate) else rate)

    starts = [t for t in range(n_occasions - 1) if t not in skipped]
    rows = []
    for _ in range(n):
        joined = rng.choice(starts) if entry is None else rng.choice(n_occasions, p=entry)
        is_male = rng.random() < 0.5
        cells = np.full((n_occasions, secondaries), "0", object)
        cells[list(skipped)] = "."
        is_lost = False
        was_seen = False
        for t in range(joined, n_occasions):
            animal = {"t": t, "age": t - joined, "is_male": is_male, "was_seen": was_seen}
            was_seen = False
            for visit in range(secondaries):
                is_marked_now = entry is None and t == joined and secondaries == 1
                if t in skipped or is_lost or not (is_marked_now or happens(detection, **animal)):
                    continue
                cells[t, visit] = "1"
                was_seen = True
                is_lost = happens(loss, **animal)
            if is_lost or t == n_occasions - 1:
                break
            if not happens(survival, **animal):
                if happens(reporting, **animal):
                    cells[t + 1] = "dead"
                break
        if (cells == "1").any():
            rows.append([*cells.ravel(), "m" if is_male else "f", int(is_lost)])
    columns = [f"y{k + 1}" for k in range(n_occasions * secondaries)]
    return pd.DataFrame(rows, columns=[*columns, "sex", "lost"])


def occasions_of(table):
    return table.filter(regex=r"^y\d")


def by_sex(female, male):
    return lambda is_male, **_: male if is_male else female


def plain(seed, n):
    return bd.Model("cjs", bd.read_histories(lives(seed, n)))


def by_time(seed, n):
    table = lives(seed, n, survival=lambda t, **_: (0.85, 0.6)[t % 2])
    return bd.Model("cjs", bd.read_histories(table), {"survival": "time", "detection": "time"})


def recoveries_and_losses(seed, n):
    table = lives(seed, n, reporting=0.6, loss=0.3)
    return bd.Model({"name": "cjs", "recovery": True}, bd.read_histories(table))


def losses_of_one_sex(seed, n):
    table = lives(seed, n, detection=by_sex(0.3, 0.8), loss=by_sex(0, 0.4))
    return bd.Model("cjs", bd.read_histories(table), {"detection": "sex"})


def losses_and_a_missed_survey(seed, n):
    table = lives(seed, n, loss=0.3, skipped=[3])
    return bd.Model("cjs", bd.read_histories(table), {"detection": "time"})


def removals_written_as_dots(seed, n):
    table = lives(seed, n, loss=0.3)
    cells = occasions_of(table).to_numpy()
    captures_to_come = (cells == "1")[:, ::-1].cumsum(axis=1)[:, ::-1]
    is_after = (captures_to_come == 0) & (table[["lost"]].to_numpy() == 1)
    table[occasions_of(table).columns] = np.where(is_after, ".", cells)
    return bd.Model("cjs", bd.read_histories(table.drop(columns="lost")))


def a_site_that_closes(seed, n):
    table = lives(seed, n, loss=0.3, detection=by_sex(0.4, 0.7))
    is_male = table["sex"] == "m"
    table.loc[is_male & (table[["y5", "y6"]] == "1").any(axis=1), "lost"] = 0
    table.loc[is_male, ["y5", "y6"]] = "."
    table = table[(occasions_of(table) == "1").any(axis=1)]
    return bd.Model("cjs", bd.read_histories(table), {"detection": "sex"})


def losses_in_a_robust_design(seed, n):
    table = lives(seed, n, 4, secondaries=3, loss=0.15)
    data = bd.read_histories(table, secondaries=[3] * 4)
    return bd.Model({"name": "robust", "emigration": "none"}, data)


def many_secondary_occasions(seed, n):
    table = lives(seed, n // 30, 3, secondaries=10, detection=0.2)
    data = bd.read_histories(table, secondaries=[10] * 3)
    return bd.Model({"name": "robust", "emigration": "none"}, data)


def sexed_when_seen(seed, n):
    table = lives(seed, n, detection=by_sex(0.25, 0.8), survival=by_sex(0.6, 0.85))
    n_captures = (occasions_of(table) == "1").sum(axis=1)
    is_sexed = np.random.default_rng(seed).random(len(table)) < 1 - 0.7**n_captures
    table["sex"] = table["sex"].where(is_sexed)
    formulas = {"survival": "mi(sex)", "detection": "mi(sex)"}
    return bd.Model("cjs", bd.read_histories(table), formulas)


def entry_and_losses(seed, n):
    table = lives(seed, n, entry=[0.4, *[0.12] * 5], loss=0.1)
    return bd.Model({"name": "cjs", "entry": "popan"}, bd.read_histories(table))


def closed(seed, n):
    table = lives(seed, n, entry=[1, 0, 0, 0, 0, 0], survival=1, detection=0.3, loss=0.1)
    return bd.Model("closed", bd.read_histories(table))


def collars(seed, n, step="month", n_days=700, daily_risk=0.002):
    rng = np.random.default_rng(seed)
    entered = rng.integers(0, n_days // 2, n // 5)
    leaves = np.minimum(entered + rng.integers(30, 2 * n_days, len(entered)), n_days)
    dies = entered + rng.geometric(daily_risk, len(entered))
    is_dead = dies <= leaves

    def dates(days):
        return (pd.Timestamp("2012-01-01") + pd.to_timedelta(days, "D")).strftime("%Y-%m-%d")

    table = {
        "id": np.arange(len(entered)),
        "entered": dates(entered),
        "last_alive": dates(np.where(is_dead, dies - 1, leaves)),
        "fate": np.where(is_dead, "dead", "alive"),
    }
    return bd.Model("known_fate", bd.read_known_fates(pd.DataFrame(table), step=step))


def simulated(family, formulas=None, event=None, **values):
    """Give a study of any family, from the package's own simulator."""

    def study(seed, n):
        releases = [{"numbers": dict.fromkeys(range(1, 6), n // 5), "event": event}]
        data, _ = bd.simulate(family, releases, values, n_occasions=6, seed=seed)
        return bd.Model(family, data, formulas)

    return study


DESIGNS = [
    recoveries_and_losses, losses_of_one_sex, losses_and_a_missed_survey, removals_written_as_dots,
    a_site_that_closes, losses_in_a_robust_design, many_secondary_occasions, sexed_when_seen,
    entry_and_losses, closed, collars,
]  # fmt: skip
