"""Results for the eye: `findings` words them, `panels` draws them,
and `pages` lays them out as HTML.
"""
