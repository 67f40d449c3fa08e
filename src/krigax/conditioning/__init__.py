"""A problem conditioned on its data, and the predictions, samples and checks that are made from it."""
