"""The result of `posterior`, and its diagnostics."""

import math
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._methods.base import Method
from .._plots.table import html_table
from .._stored import Stored, stored


@stored
class Posterior(Stored):
    """What `posterior` has drawn.

    Attributes
    ----------
    samples : dict
        The (chains, draws) values of each parameter by name.
    loglik : ndarray
        The log-likelihood at each of those draws.
    acceptance : ndarray
        The share of proposals that each chain took after its warm-up.
    method : Exact, Grid, Particles or ExtendedKalman
        The method that computed the log-likelihood, with the number of particles that was chosen.

    Examples
    --------
    >>> def build(sd):
    ...     return jf.Model(jf.Levy(sigma=1), jf.Sampled(lambda x: jf.Normal(x, sd)))
    >>> data = jf.Samples([1, 2, 3], [0.5, 1.0, 3.0], start=0)
    >>> found = jf.posterior(build, data, {"sd": jf.Gamma(2, 1)}, rng=0)
    >>> found.rhat["sd"] < 1.05
    True
    """

    samples: dict[str, Floats]
    loglik: Floats
    acceptance: Floats
    method: Method | None = None

    @property
    def rhat(self) -> dict[str, float]:
        """The spread over the chains' halves, over that within them. It should be near 1."""
        return {name: _diagnose(draws)[0] for name, draws in self.samples.items()}

    @property
    def ess(self) -> dict[str, float]:
        """The number of independent draws that all of them are worth."""
        return {name: _diagnose(draws)[1] for name, draws in self.samples.items()}

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from None
        groups: Any = {"posterior": self.samples, "sample_stats": {"loglik": self.loglik}}
        make: Any = arviz.from_dict
        return make(**groups) if arviz.__version__.startswith("0.") else make(groups)

    def _table(self) -> tuple[str, list[str], list[list[str]]]:
        """The caption, the headings and the rows."""
        rows, (chains, draws) = [], self.loglik.shape
        for name, x in self.samples.items():
            rhat, ess = _diagnose(x)
            numbers = (x.mean(), x.std(), *np.quantile(x, [0.025, 0.975]), round(ess), rhat)
            rows.append([name, *(f"{y:.4g}" for y in numbers)])
        headings = ["", "mean", "sd", "2.5%", "97.5%", "ess", "rhat"]
        return f"Posterior: {chains} chains of {draws} draws", headings, rows

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def __repr__(self) -> str:
        (caption, headings, rows), width = self._table(), max(map(len, self.samples))
        lines = (
            f"  {name:{width}}" + "".join(f"{x:>11}" for x in own)
            for name, *own in [headings, *rows]
        )
        return "\n".join([caption, *lines])


def _diagnose(draws: Floats) -> tuple[float, float]:
    """Gelman and Rubin's ratio on the ranks of split chains, and Geyer's effective size."""
    from scipy.stats import rankdata

    half = draws.shape[1] // 2
    if half < 2:
        return 1.0, float(draws.size)
    if np.ptp(draws) == 0:  # stuck
        return math.inf, 1.0
    ranks = rankdata(draws[:, : 2 * half]).reshape(-1, half)
    spectrum = np.fft.rfft(ranks - ranks.mean(axis=1, keepdims=True), 2 * half)
    autocov = np.fft.irfft(np.abs(spectrum) ** 2)[:, :half].mean(axis=0) / half
    within, total = autocov[0] * half / (half - 1), autocov[0] + ranks.mean(axis=1).var(ddof=1)
    pairs = (1 - (within - autocov) / total)[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(pairs).clip(0)
    return math.sqrt(total / (within + 1e-300)), ranks.size / max(2 * pairs.sum() - 1, 1)
