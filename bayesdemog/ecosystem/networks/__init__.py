"""What follows from the signs of a food web's links.

Read in this order: `_network`, `_links`.
"""

from bayesdemog.ecosystem.networks._links import read_links
from bayesdemog.ecosystem.networks._network import Network, links_of

__all__ = ["Network", "links_of", "read_links"]
