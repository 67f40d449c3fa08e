"""The section on the model, and the variogram that it is drawn on."""

import numpy as np
from matplotlib.axes import Axes

from krigax.models.aquifer import Aquifer
from krigax.models.automatic import Automatic
from krigax.models.fault import without_faults
from krigax.models.intrinsic import Intrinsic
from krigax.models.joint import Coregionalization, Correlated
from krigax.models.model import Covariance, Model
from krigax.plot.canvas import ACCENT
from krigax.report.blocks import Block, Figures, Picture, Section
from krigax.report.model import model_blocks
from krigax.report.pictures import picture
from krigax.report.subject import Field, Subject

MOST_POINTS = 5_000


def variogram_section(subject: Subject) -> Section:
    """Return the section with each field's variogram, or the reason why it has none, and its model."""
    blocks: list[Block] = [
        "The variogram shows how much two measurements differ, by how far apart they are. A rise from the "
        "left means that near ones are alike, which is what makes a map possible. The distance at which it "
        "levels off is the range. Its height at the very left, the nugget, is error of measurement and "
        "variation too fine for the survey to see."
    ]
    pictures = []
    for field in subject.shown:
        try:
            pictures.append(_picture(subject, field))
        except ValueError as error:
            blocks.append(f"There is no variogram of {field.name}: {error}.")
    return Section("variogram", "Model and variogram", [*blocks, Figures(pictures), *model_blocks(subject)])


def _picture(subject: Subject, field: Field) -> Picture:
    """Return the picture of a field's sample variogram, with the model's curve if it has one."""
    predicted = subject.predicted
    model, curve = _predicted_model(field.model, predicted), ""
    if subject.used("local_variance"):
        model = None  # With a local variance, the model's sill has no meaning.
    directions = _directions(model) if subject.coords.shape[1] > 1 and subject.times is None else None
    fitted = field.model if isinstance(field.model, Automatic) else None
    sample = subject.call.variogram(field.index, max_points=MOST_POINTS, azimuth=directions, fitted=fitted)
    if not len(sample.distance):
        raise ValueError("no two sites are close enough to form a pair")

    def draw(ax: Axes) -> None:
        sample.plot(ax, model=model)
        if isinstance(field.model, Coregionalization) and not subject.used("local_variance"):
            lags = np.linspace(1e-6, 1.03, 256) * sample.distance.max()
            gamma = without_faults(field.model).variogram(lags)
            ax.plot(lags, gamma[:, predicted, predicted], color=ACCENT, label="model")
            ax.set_ylim(0, 1.05 * ax.dataLim.ymax)
            ax.legend(fontsize="small")

    if field.findings:
        curve = " The model was fitted to the data themselves, not to these points."
    if subject.about.frame.time_kind == "dates":
        curve += " Each colour is a lag in time, in days."
    if field.censoring.any():
        curve += " The points hide what varies beyond each limit, so they may lie below the curve."
    quantity = f"a random {MOST_POINTS:,} values of {field.name}" if sample.sampled else field.name
    scale = ", once transformed" if subject.used("lognormal") or subject.used("transform") else ""
    scale = scale if fitted is None else ", on the model's scale, which evens out any skew"
    has_trend = any(map(subject.used, ("drift", "covariates", "wells"))) or (
        fitted and fitted._default_drift(0)
    )
    trend = ", less the trend" if has_trend else ""
    along = ", along and across the model's longest range" if directions else ""
    return picture(f"The variogram of {quantity}{scale}{trend}{along}.{curve}", draw)


def _predicted_model(model: Covariance | Intrinsic | None, predicted: int) -> Model | None:
    """Return the model of the predicted variable, or None if it has no variogram to draw."""
    if isinstance(model, Correlated):
        model = (model.model_a, model.model_b)[predicted]
    if isinstance(model, Aquifer) and predicted == 1:
        model = model.log_t
    return model if isinstance(model, Model) and max(model._orders) < 1 else None


def _directions(model: Model | None) -> list[float] | None:
    """Return the azimuths along and across the model's anisotropy, or None if it is isotropic."""
    ellipses = [] if model is None else [structure._ellipse for structure in model.structures]
    azimuths = [float(ellipse.azimuth) for ellipse in ellipses if ellipse is not None and ellipse.ratio != 1]
    return [round(azimuths[0] + turn) % 180 for turn in (0, 90)] if azimuths else None
