"""A variable after cleaning, to be used many times without repeating the warnings about its rows."""

from dataclasses import replace

from krigax.problem.samples import Sample, Variable


def cleaned_variable(variable: Variable, sample: Sample) -> Variable:
    """The variable with the sample's rows, and its first field."""
    return replace(
        variable,
        coords=sample.coords,
        values=sample.values[:, 0],
        covariates=None if variable.covariates is None else sample.covariates,
        noise=sample.noise,
    )
