"""From a model to the policy that is broadcast: each model with its own build, solve and extract."""
