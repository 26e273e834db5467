"""Food and predators: `energetics`, `networks` and `predation`."""
