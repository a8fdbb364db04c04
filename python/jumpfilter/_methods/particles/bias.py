"""Estimates the bias of a step, as a multiple of what the Monte Carlo error allows.

There are two sources. The trapezoid rule misses the curvature of an integrand and its wandering
within a step. An Euler step, and any jump rate, lag behind the state by half a step. Both are
measured by moving the states of a pilot through one step, with the noise mirrored so that it
cancels. Arrays are (terms, stretches, draws) or (terms, stretches).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._formula.derivatives import jacobian
from ..._formula.graph import DURATION, TIME, ZERO, dot, is_fixed, state, substitute, without_checks
from ..._formula.rules import where
from ..._formula.symbolic import Expr, lift, objects, wrap
from ..._problem.dynamics import Dynamics
from ..._problem.exact_samples import noise_depths
from ..._problem.terms import Integrand
from .pilot import STEP_END, STRETCH_TIME, PilotSample, Trial, trial_formula

_LOGLIK_SHARE = 0.3  # of the standard error of the loglik
_STATE_SHARE = 0.5  # of the standard error of a mean
_TINY = 1e-300
# Measured on Heston's model, on Feller's diffusion and on linear models.
_ROUGHNESS, _STIFFNESS, _SKEW, _LOST = 0.06, 0.1, 1, 1
LEAST_VARIANCE = 0.1  # of the loglik of one particle, that the error of a density is held against


class StepBias:
    def __init__(
        self,
        dynamics: Dynamics,
        integrands: Sequence[Integrand],
        event_rates: Sequence[Expr],
        simulating: bool,
    ) -> None:
        moves = _Moves(dynamics)
        jumps = dynamics.has_jumps and not simulating  # a simulation integrates up to each jump
        self._quadratures = [_Quadrature(moves, x, jumps) for x in integrands]
        rates = [rate for rate in (dynamics.rate, *event_rates) if not is_fixed([rate])]
        self._lag: _Lag | _DensityError | None = None
        if event_rates or not dynamics.exact:
            self._lag = _Lag(moves, rates) if dynamics.order == 1 else _DensityError(moves)

    def __call__(
        self, pilot: PilotSample, windows: Sequence[tuple[float, float]], steps: Floats
    ) -> Floats:
        """By stretch, for one particle. With n particles a step is good if this is below n^-1/2.

        Each integrand has a window, from a start to an end.
        """
        trial, loglik = Trial(pilot, steps), np.zeros(len(steps))
        with np.errstate(all="ignore"):
            for own, (start, end) in zip(self._quadratures, windows, strict=True):
                loglik += own.error(trial, start, end) if end > start else 0
            lag = self._lag.error(trial) if self._lag else np.zeros(len(steps))
            # The sum is charged to the stretches whose steps err more than the average one.
            counts, total = pilot.widths / trial.length.mean(axis=1), loglik.sum()
            loglik = total * np.fmin(loglik / counts * counts.sum() / total, 1)
        # Each resampling adds about 1 / n to the variance of the loglik.
        loglik /= np.sqrt(max(pilot.resamplings, 1)) * _LOGLIK_SHARE * Trial.SHRINKAGE**2
        lag /= _STATE_SHARE * Trial.SHRINKAGE
        return np.asarray(np.nan_to_num(np.maximum(loglik, lag), nan=np.inf, posinf=np.inf))


class _Moves:
    """Where a state goes in one step, as expressions."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.state = dynamics, state(dynamics.size)
        jumped = dynamics.jumped if dynamics.has_jumps else self.state
        self.once = [
            where(dynamics.rate > 0, *pair) for pair in zip(jumped, self.state, strict=True)
        ]
        self.twice = substitute(self.once, self.state, self.once, redraw=True)

    def flowed(self, share: float, sign: float) -> list[Expr]:
        """After a share of the step, with the noise multiplied by `sign`."""
        noise = self.dynamics.noise
        new = [share * DURATION, *(dot([sign], [z]) for z in noise)]
        return substitute(self.dynamics.flow, [DURATION, *noise], new)

    def at(self, values: Sequence[Expr], time: Expr, states: Sequence[Expr]) -> Any:
        return _array(substitute(values, [TIME, *self.state], [time, *states]))


class _Quadrature:
    def __init__(self, moves: _Moves, integrand: Integrand, with_jumps: bool) -> None:
        self._running = integrand.running
        g, middle = _array(integrand.values), (TIME + STEP_END) / 2
        ends = [moves.at(g, STEP_END, moves.flowed(1, sign)) for sign in (1, -1, 0)]
        up, down, calm = (
            end - 2 * moves.at(g, middle, moves.flowed(0.5, sign)) + g
            for end, sign in zip(ends, (1, -1, 0), strict=True)
        )
        wander, bend, jump_size = ((ends[0] - ends[1]) / 2) ** 2, abs(calm), 0 * g
        if with_jumps:
            jumps = moves.dynamics.rate * DURATION
            once, twice = moves.at(g, TIME, moves.once), moves.at(g, TIME, moves.twice)
            jump_size = (once - g) ** 2
            wander = wander + jumps * jump_size
            bend = bend + jumps**2 / 4 * abs(twice - 2 * once + g)
        # Per unit of time, the rule misses a variance and errs in the mean.
        terms = [wander * DURATION / 12, bend / 3, ((up + down) / 2 - calm) / 3, jump_size]
        terms += [integrand.noise, moves.at(g, STRETCH_TIME, moves.state)]
        self._formula = trial_formula(terms, moves.state)

    def error(self, trial: Trial, start: float, end: float) -> Floats:
        """The error in the loglik, by stretch. It allows for one jump, however unlikely."""
        terms = trial.evaluate(self._formula, start, end)
        missed, bend, noisy_bend, jump_size, noise, value = np.split(terms, 6)
        widths, gaps, span = (
            trial.pilot.widths,
            trial.pilot.gaps,
            end - start,
        )
        bend = bend + _systematic_share(noisy_bend * widths[:, None]) * np.abs(noisy_bend)
        mistimed = jump_size * trial.length**2 / 12  # the variance missed at one jump

        def over_time(values: Floats) -> Floats:
            return np.asarray(_without_outliers(values).mean(axis=2).sum(axis=0) * widths)

        if self._running:
            return len(missed) * over_time(missed + mistimed / span) / 2 + over_time(bend)
        # A bin's datum is blurred by its noise and by the signal's own wandering, which counts for
        # no longer than the signal's memory.
        speed = np.mean(12 * missed / trial.length**2, axis=2, keepdims=True)
        own = np.fmin(speed * gaps**2 / 12, value.var(axis=2, keepdims=True) ** 2 / speed)
        blur = noise + 0.1 * np.median(noise, axis=2, keepdims=True) + own
        blur = np.where(blur > 0, blur, np.inf)
        # A jump is timed as well as its bin allows, but to no less than a hundredth of the bin.
        at_jump = over_time(mistimed / (blur * gaps + jump_size * (gaps / 100) ** 2)) / span / 2
        # The bins' errors have random signs, so they add up in squares.
        squares = at_jump * at_jump.sum() + over_time(
            (missed / blur) ** 2 / (2 * gaps) + bend**2 / blur
        )
        return np.asarray(squares / np.sqrt(squares.sum() + _TINY))


class _Lag:
    def __init__(self, moves: _Moves, rates: Sequence[Expr]) -> None:
        dynamics, x = moves.dynamics, moves.state
        self._size, self._count = len(x), 2 * len(x) + len(rates)
        self._exact = dynamics.exact or dynamics.only_jumps
        frozen = _array([*dynamics.drift, *(dot(row, row) for row in dynamics.diffusion), *rates])
        ends = [moves.flowed(1, sign) for sign in (1, -1, 0)]
        up, down, calm = (moves.at(frozen, STEP_END, end) for end in ends)
        shake, jump_size = (_array(ends[0]) - _array(ends[1])) / 2, _array(moves.once) - _array(x)
        if dynamics.only_jumps:  # only its rates lag, and a jump to no weight would overflow
            jump_size = _array([ZERO] * len(x))
        changes = [frozen, calm - frozen, (up + down) / 2 - calm, (up - down) / 2]
        drift = moves.at(dynamics.drift, STRETCH_TIME, x)
        recoil = moves.at(dynamics.drift, TIME, moves.once) - _array(dynamics.drift)
        self._formula = trial_formula(
            [*changes, shake, jump_size, dynamics.rate * jump_size**2, drift, recoil], x
        )

    def error(self, trial: Trial) -> Floats:
        """By stretch: the largest error of a mean, a variance or a rate, on its own scale."""
        pilot, d = trial.pilot, self._size
        terms = np.split(trial.evaluate(self._formula), np.cumsum([self._count] * 4 + [d] * 4))
        value, calm, noisy, swing, shake, jump_size, jump_variance, drift, recoil = terms
        own_spread, spread = pilot.spread()
        level, step = value.mean(axis=2), trial.length.mean(axis=1)
        # The few draws that cross a threshold would swamp a mean, yet their errors nearly cancel.
        trend = np.sort(np.abs(calm), axis=2)[..., : -calm.shape[2] // 8].mean(axis=2)
        margin = 2.5 * noisy.std(axis=2) / np.sqrt(noisy.shape[2])
        trend += np.maximum(np.abs(noisy.mean(axis=2)) - margin, 0)
        reach = np.max(np.abs(shake) / spread[..., None], axis=0)
        coupling = np.mean(np.abs(swing) * reach, axis=2)
        # A rate's errors are pooled over time, as one draw at a threshold would rule its stretch.
        rate, lag = (x[2 * d :] @ pilot.widths / pilot.elapsed[-1] for x in (level, coupling))
        scale = np.maximum(level[2 * d :], 0.3 * rate[:, None]) + _TINY
        errors = [trend[2 * d :] / scale + (lag / (rate + _TINY))[:, None]]
        if not self._exact:
            # Errors add up for as long as the noise takes to renew the filter's spread.
            renewal = level[d : 2 * d] + jump_variance.mean(axis=2)
            memory = np.where(renewal > 0, own_spread**2 / renewal, np.nan)
            memory = np.where(renewal > 0, memory, np.fmax.reduce(memory, axis=0))
            memory = np.fmin(memory, pilot.elapsed)
            shift = np.minimum(trend[:d] * memory, (trend[:d] @ pilot.widths)[:, None])
            errors.append((shift + coupling[:d] * memory) / spread)
            errors.append((trend + coupling)[d : 2 * d] * memory / spread / spread)
            # Each step also inflates the spread by the square of the drift's own.
            turning = drift.std(axis=2) / spread
            errors.append(step * turning * np.maximum(1, turning * memory))
            # The pilot may have met no jump, but the drift must be followed after one.
            size = np.max(np.abs(jump_size) / spread[..., None], axis=0, initial=1)
            stiffness = (recoil / (spread[..., None] * size)) ** 2
            errors.append(step * np.sqrt(stiffness.mean(axis=(1, 2)))[:, None])
        return np.asarray(np.max(np.concatenate(errors), axis=0) / 2)


class _DensityError:
    """For a scheme of order 2, which is used where exact samples need a transition density.

    The error of one datum's log density grows with how much the coefficients change in a step.
    """

    def __init__(self, moves: _Moves) -> None:
        dynamics, x = moves.dynamics, moves.state
        self._skew = _SKEW * dynamics.is_bridged
        # A step leaves out some of the variance of an integral of the noise.
        self._lost = _LOST * dynamics.is_bridged * any(noise_depths(dynamics).values())
        variances = [dot(row, row) for row in dynamics.diffusion]
        # A component that users do not see and that has no noise may gather a variance.
        levels = [*variances, *dynamics.drift[dynamics.shown :], dynamics.rate]
        ends = [moves.flowed(1, sign) for sign in (1, -1, 0)]
        roughness = stiffness = ZERO
        for level in (own for own in levels if not is_fixed([own])):
            up, down, calm = (moves.at([level], STEP_END, end)[0] for end in ends)
            size = abs(up) + abs(down) + 2 * abs(level) + _TINY
            roughness = roughness.maximum(
                (2 * (up - down) / size) ** 2 + (4 * (calm - level) / size) ** 2
            )
        slopes = jacobian(without_checks(dynamics.drift), x)
        for j, (a, variance) in enumerate(zip(dynamics.drift, variances, strict=True)):
            stiffness += dot(map(abs, slopes[j]), (abs(row[j]) for row in slopes)) * DURATION**2
            up, down, calm = (moves.at([a], STEP_END, end)[0] for end in ends)
            change = ((up - down) / 2) ** 2 + (calm - a) ** 2
            stiffness += where(variance > 0, np.minimum(change * DURATION / variance, 1), 0)
        self._formula = trial_formula([[lift(roughness), lift(stiffness)]], x)

    def error(self, trial: Trial) -> Floats:
        """By stretch, on the scale of `_Lag.error`."""
        (roughness, stiffness), pilot = trial.evaluate(self._formula), trial.pilot
        share, data = trial.length / pilot.gaps, (pilot.widths[:, None] / pilot.gaps).mean(axis=1)
        errors = _ROUGHNESS * roughness * share + _STIFFNESS * stiffness + self._lost * share**2
        errors = (errors + self._skew * np.sqrt(roughness * share) * share).mean(axis=1)
        # The errors of the data have random signs, so they add up in squares.
        squares = errors**2 @ data
        blame = np.fmin(errors / np.sqrt(squares / data.sum()), 1)
        # Data that is hard for the particles is sensitive to the step too, so it earns no credit.
        noise = max(min(pilot.variance, data.sum()), LEAST_VARIANCE)
        return np.asarray(np.sqrt(squares / noise) * blame / Trial.SHRINKAGE)


def _systematic_share(terms: Floats) -> Any:
    """How much of the terms fails to cancel. At a threshold they are large, but of either sign."""
    total, size, squares = (
        x.sum(axis=(1, 2), keepdims=True) for x in (terms, abs(terms), terms**2)
    )
    return np.maximum(np.abs(total) - 3 * np.sqrt(squares), 0) / (size + _TINY)


def _without_outliers(values: Floats) -> Floats:
    """Caps each stretch far above its typical size: a vague prior has wild states that soon die."""
    ordered = np.sort(values, axis=2)
    middle = (np.sum(ordered == 0, axis=2, keepdims=True) + values.shape[2] - 1) // 2
    return np.minimum(values, 1e3 * np.take_along_axis(ordered, middle, axis=2))


def _array(values: Sequence[Expr]) -> Any:
    return wrap(objects(values))
