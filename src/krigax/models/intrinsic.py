"""The request to identify a model at every target."""

from typing import Literal, TypeAlias, get_args

import equinox as eqx

from krigax.base.checks import check_choice

Family: TypeAlias = Literal["auto", "polynomial", "spline", "polyexponential"]
Rule: TypeAlias = Literal["blend", "ratio", "cv"]
FAMILIES, RULES = get_args(Family), get_args(Rule)


class Intrinsic(eqx.Module):
    """Identify the order of the trend and the generalized covariance in each neighbourhood.

    Parameters
    ----------
    family : "polynomial", "spline" or "polyexponential". "auto" draws on several families for "blend",
        and is "polynomial" for the other rules.
    select : "blend" averages candidates by their likelihood. "ratio" is Thesing's rule: the form whose
        squared leave-one-out errors best match their variances. "cv" takes the form with the least error.
    nugget : whether a nugget effect is allowed.
    fit_amplitude : False holds the polyexponential's amplitude at 1, as Thesing does; the result then
        depends on the units of the data.
    """

    family: Family = eqx.field(static=True)
    select: Rule = eqx.field(static=True)
    nugget: bool = eqx.field(static=True)
    fit_amplitude: bool = eqx.field(static=True)

    def __init__(
        self, family: Family = "auto", select: Rule = "blend", nugget: bool = True, fit_amplitude: bool = True
    ) -> None:
        check_choice("family", family, FAMILIES)
        check_choice("select", select, RULES)
        check_choice("nugget", nugget, (True, False))
        check_choice("fit_amplitude", fit_amplitude, (True, False))
        self.family, self.select, self.nugget, self.fit_amplitude = family, select, nugget, fit_amplitude
        if not self.fit_amplitude and (self.family != "polyexponential" or self.select == "blend"):
            raise ValueError('fit_amplitude=False needs family="polyexponential" and select="ratio" or "cv"')

    def __str__(self) -> str:
        amplitude = "" if self.fit_amplitude else ", fit_amplitude=false"
        nugget = str(bool(self.nugget)).lower()
        return f"intrinsic(family={self.family}, select={self.select}, nugget={nugget}{amplitude})"
