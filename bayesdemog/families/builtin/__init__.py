"""The families that come with the package, each a declaration in the grammar.

Read in this order: `_recipe`, `_classic`, `_closed`, `_breeding`, `_colony`, `_robust`,
`_fates`, `_catalogue`.
"""

from bayesdemog.families.builtin._catalogue import BUILT_IN_FAMILIES
from bayesdemog.families.builtin._recipe import Data, Recipe
from bayesdemog.families.builtin._robust import OTHER

__all__ = ["BUILT_IN_FAMILIES", "OTHER", "Data", "Recipe"]
