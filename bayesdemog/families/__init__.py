"""What a family's name or table stands for.

`grammar` says how one is declared, `builtin` declares ours, and `extensions` turns one declaration
into another. `_resolve` puts them together.
"""

from bayesdemog.families._resolve import PLAIN_FAMILY, describe_data, resolve_family

__all__ = ["PLAIN_FAMILY", "describe_data", "resolve_family"]
