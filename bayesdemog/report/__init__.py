"""Results for the eye: `panels` draws them, and `pages` lays them out as HTML."""
