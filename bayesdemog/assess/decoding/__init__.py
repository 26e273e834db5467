"""Each animal's hidden states, and its lifetime output.

Read in this order: `_decoding`, `_quantile_regression`.
"""

from bayesdemog.assess.decoding._decoding import Decoding, animals_of, decode
from bayesdemog.assess.decoding._quantile_regression import regress_output

__all__ = ["Decoding", "animals_of", "decode", "regress_output"]
