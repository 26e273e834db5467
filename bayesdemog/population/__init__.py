"""From vital rates to the growth of populations.

`vital_rates` says where each rate comes from, `matrix` puts them in a life cycle, `integrated`
joins that to counts, `two_sex` is a model of its own, and `saved` reopens a fit of any kind.
"""
