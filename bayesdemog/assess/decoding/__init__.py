"""Each animal's hidden states, and its lifetime output.

Read in this order: `_decoding`, `_quantiles`.
"""

from bayesdemog.assess.decoding._decoding import Decoding, animals_of, decode
from bayesdemog.assess.decoding._quantiles import regress_output

__all__ = ["Decoding", "animals_of", "decode", "regress_output"]
