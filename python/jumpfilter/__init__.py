"""Continuous-time filtering of processes that jump.

State a hidden signal and how it is observed, hand over the data, and get the law of the signal
given the data so far:

    log_rate = jf.Levy(sigma=0.05, jump_rate=0.03, jump=jf.Normal(0, 1), initial=jf.Normal(1, 0.5))
    model = jf.Model(log_rate, jf.PointProcess(np.exp))
    result = jf.filter(model, jf.Events(dates, start=1851, end=1963), rng=0)
"""

from ._covariate import Covariate
from ._data import Counts, Events, Increments, Samples
from ._dwells import Dwells
from ._errors import AccuracyWarning, DataError, ImpossibleData, ModelError
from ._exact.method import Exact
from ._fitting.fit import Fit, fit
from ._fitting.parameters import Bounded, Positive
from ._fitting.posterior import Posterior, posterior
from ._grid.method import Grid
from ._laws.continuous import (
    DoubleExponential,
    Exponential,
    Gamma,
    LogNormal,
    Normal,
    StudentT,
    Uniform,
)
from ._laws.discrete import Binomial, Categorical, Poisson
from ._laws.gaussian import MultivariateNormal
from ._model import Model
from ._native import build_info, get_cmake_dir, get_include
from ._observations.noise_free import NoiseFree
from ._observations.point_process import PointProcess
from ._observations.sampled import Sampled
from ._observations.white_noise import WhiteNoise
from ._online.filter import Filter
from ._particles.method import Particles
from ._residuals import Residuals
from ._result import Result
from ._signals.additive import Levy, OrnsteinUhlenbeck
from ._signals.chain import MarkovChain
from ._signals.diffusion import JumpDiffusion
from ._signals.linear import LinearSDE
from ._signals.merton import Merton
from ._signals.pure_jump import JumpProcess
from ._signals.switching import Switching
from ._verbs import filter, loglik, smooth

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Binomial",
    "Bounded",
    "Categorical",
    "Counts",
    "Covariate",
    "DataError",
    "DoubleExponential",
    "Dwells",
    "Events",
    "Exact",
    "Exponential",
    "Filter",
    "Fit",
    "Gamma",
    "Grid",
    "ImpossibleData",
    "Increments",
    "JumpDiffusion",
    "JumpProcess",
    "Levy",
    "LinearSDE",
    "LogNormal",
    "MarkovChain",
    "Merton",
    "Model",
    "ModelError",
    "MultivariateNormal",
    "NoiseFree",
    "Normal",
    "OrnsteinUhlenbeck",
    "Particles",
    "PointProcess",
    "Poisson",
    "Positive",
    "Posterior",
    "Residuals",
    "Result",
    "Sampled",
    "Samples",
    "StudentT",
    "Switching",
    "Uniform",
    "WhiteNoise",
    "build_info",
    "filter",
    "fit",
    "get_cmake_dir",
    "get_include",
    "loglik",
    "posterior",
    "smooth",
]
