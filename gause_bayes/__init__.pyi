from . import datasets as datasets
from . import gause as gause
from . import gauser as gauser
from . import individuals as individuals
from . import sliders as sliders
from .base.errors import DataError as DataError
from .base.errors import FitWarning as FitWarning
from .bayes.pymc.model import build_pymc_model as build_pymc_model
from .bayes.pymc.operator import lotka_volterra as lotka_volterra
from .ecology.community import Community as Community
from .fits.bayes import fit_bayes as fit_bayes
from .fits.bayes import from_pymc as from_pymc
from .fits.comparison import compare as compare
from .fits.figures import plot_phase as plot_phase
from .fits.figures import plot_prior_predictive as plot_prior_predictive
from .fits.least_squares import fit_least_squares as fit_least_squares
from .fits.regression import fit_regression as fit_regression
from .many.batch import fit_many as fit_many
from .model.events import Pulse as Pulse
from .model.model import Model as Model
from .model.prior import Prior as Prior
from .observations.core import Observations as Observations
from .prediction.simulation import simulate as simulate
from .reading.reader import read as read
from .storage.files import load as load

__version__: str
