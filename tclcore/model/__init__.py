"""The Markov models of a group: the default one from the exact flow, and the one in the paper."""
