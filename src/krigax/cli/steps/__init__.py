"""From a user's files and flags to the arguments of the library, with one step in each file.

In the order of a run: `area`, `covariates`, `points` and `measurements` read the data; `lines` reads the
boundaries; `options` and `targets` say how and where to estimate; `variables` gives each variable its drift
and search; and `models`, with `model_files`, `variograms` and `fitting`, settles the model.
"""
