"""The built-in families, by name. `resolve_family` also takes twins such as "known-fates"."""

from bayesdemog.families.builtin._breeding import FirstBreeding, IntermittentBreeding, Recruitment
from bayesdemog.families.builtin._classic import Cjs, Multievent, Multistate
from bayesdemog.families.builtin._closed import Closed
from bayesdemog.families.builtin._colony import Colony, Offspring
from bayesdemog.families.builtin._fates import KnownFate, Nest, RingRecovery
from bayesdemog.families.builtin._recipe import Recipe
from bayesdemog.families.builtin._robust import MultieventRobust, Robust

BUILT_IN_FAMILIES: dict[str, type[Recipe]] = {
    "cjs": Cjs,
    "closed": Closed,
    "multistate": Multistate,
    "multievent": Multievent,
    "colony": Colony,
    "offspring": Offspring,
    "recruitment": Recruitment,
    "first_breeding": FirstBreeding,
    "intermittent_breeding": IntermittentBreeding,
    "robust": Robust,
    "multievent_robust": MultieventRobust,
    "recovery": RingRecovery,
    "known_fate": KnownFate,
    "nest": Nest,
}
