"""What the user writes: models, priors, kinds, noise and events."""
