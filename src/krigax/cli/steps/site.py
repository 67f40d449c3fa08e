"""A run's checked data and options, for what can be said of its map without making it."""

from dataclasses import replace

import numpy as np

import krigax as kx
from krigax.cli.flags.checks import choice, refuse
from krigax.cli.flags.kriging import METHODS, Modelling
from krigax.cli.steps.options import MapOptions
from krigax.conditioning.plan import Plan, plan_of
from krigax.conditioning.site import Site
from krigax.fitting.composite.default import stand_in_model, takes_composite_default
from krigax.io.models.catalogue import KrigingModel
from krigax.problem.alignment import shape_of
from krigax.problem.options import Options
from krigax.problem.request import Request
from krigax.problem.samples import Variable, split_arguments
from krigax.problem.targets import Places


def site_of(variable: Variable, model: KrigingModel | None, places: Places, options: MapOptions) -> Site:
    """Return the site that `krige` would make of these arguments. Nothing is fitted or factored yet."""
    of_the_call = "progress", "target_covariates", "target_times", "mask"
    keywords = {name: value for name, value in options.items() if name not in of_the_call}
    covariates, mask = options.get("target_covariates"), options.get("mask")
    variables = split_arguments("krige", variable.coords, variable.values, None, keywords)[0]
    settings = Options.from_keywords("krige", keywords)
    request = Request.of(variables, model, settings, places, covariates, mask, options.get("target_times"))
    return Site.of(
        replace(request, model=stand_in_model(request)) if takes_composite_default(request) else request
    )


def plan_for(
    variable: Variable, model: KrigingModel | None, flags: Modelling, places: Places, options: MapOptions
) -> Plan:
    """Return the plan of a map. If --fit is still to fit its model, the plan says so."""
    is_unfitted = model is None and variable.times is not None
    if flags.fit is None:
        refuse("needs --fit", fixed=flags.fixed)
    elif choice("--fit", flags.fit, METHODS) and model is None and not is_unfitted:
        model = kx.Nugget(1) + kx.Exponential(1, scale=1)  # The plan is the same for any fitted model.
    count = places.size if isinstance(places, kx.Grid) else shape_of(places)[0]
    count *= np.asarray(options.get("target_times")).size if isinstance(places, kx.Grid) else 1
    plan = plan_of(site_of(variable, model, places, options), count)
    plan = replace(plan, _model="the default in time, to be fitted first") if is_unfitted else plan
    return plan if flags.fit is None else replace(plan, _model=f"to be fitted first, by {flags.fit}")
