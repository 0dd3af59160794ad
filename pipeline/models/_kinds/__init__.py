"""One module for each kind of model: its fields, and its Markov chain."""
