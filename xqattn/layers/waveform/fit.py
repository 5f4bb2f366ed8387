"""Gauss-Newton steps, with weights and the error of the logs both learnt from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.waveform.gather import Gather
from xqattn.layers.waveform.medium import Medium
from xqattn.layers.waveform.state import Linearised, Trial

_MOST_STEPS, _FEWEST_STEPS = 20, 4
# A step is small once it moves every 1/Q by less than this many standard errors.
_SMALL_STEP = 0.1
# No part of the data is trusted beyond this share of its amplitude.
_LEAST_ERROR = 0.002
_LEVELS_POOLED, _FREQUENCIES_POOLED, _NODES_POOLED = 15, 5, 61
# The error of the logs, as a share of their roughness: to begin with, and at least.
_FIRST_LOG_ERROR, _LEAST_LOG_ERROR = 0.1, 0.01
_LEAST_STATIC_PERIODS = 0.005
# The weights count damped frequencies as more redundant than they are for the direct wave.
_FORMAL_SHARE = 0.5
_LOSS_LIMITS = (-0.15, 0.5)


@dataclass(frozen=True)
class Fit:
    """The last trial, the variance of each layer's 1/Q, and whether the steps had settled."""

    trial: Trial
    variance: Array
    settled: bool


def fit_waveforms(gather: Gather, medium: Medium, trial: Trial) -> Fit:
    """Find the most probable unknowns, given the logs and the traces."""
    log_error = np.full(medium.node_logged.size, _FIRST_LOG_ERROR * medium.roughness)
    settled = False
    for count in range(_MOST_STEPS):
        weight = _weights(gather, trial)
        trial = Trial.of(
            gather, medium, trial.unknowns, trial.gain, trial.delay, weight, trial.waves
        )
        linear = Linearised(gather, medium, trial)
        normal, gradient = linear.normal_equations()
        offset = _from_prior(gather, medium, trial)
        precision = _prior_precision(gather, medium, offset, log_error)
        covariance = _inverse(normal + np.diag(precision))
        step = covariance @ (gradient - precision * offset)
        before, trial = trial, _line_search(gather, medium, trial, step, precision)
        log_error = _log_error(medium, trial, np.diag(covariance) * precision, precision)
        moved = np.abs(trial.unknowns - before.unknowns)[medium.loss]
        small = moved <= _SMALL_STEP * np.sqrt(np.diag(covariance)[medium.loss])
        settled = bool(
            count + 1 >= _FEWEST_STEPS and small.all() and trial.cost > 0.9 * before.cost
        )
        if settled:
            break
    variance = _variance(gather, medium, linear, covariance[:, medium.loss], precision)
    return Fit(trial, variance, settled)


def _weights(gather: Gather, trial: Trial) -> Array:
    """Weight by the residuals nearby, and weight down a level that fits worse than those."""
    power = np.abs(trial.residual) ** 2 + (_LEAST_ERROR * np.abs(trial.model)) ** 2 + 1e-30
    by_level = power.mean(axis=-1, keepdims=True)
    usual = scipy.ndimage.median_filter(by_level, (_LEVELS_POOLED, 1), mode="mirror")
    excess = np.maximum(by_level / (2 * usual), 1.0)
    pooled = scipy.ndimage.uniform_filter(power / excess, (_LEVELS_POOLED, _FREQUENCIES_POOLED))
    return np.sqrt(2 / (np.maximum(pooled, 1e-12 * power.max()) * excess * gather.redundancy))


def _from_prior(gather: Gather, medium: Medium, trial: Trial) -> Array:
    """Return how far each unknown is from its prior mean. Gains have no preferred value."""
    static = gather.traveltime - medium.level_time + trial.delay
    return np.concatenate([trial.unknowns, np.zeros(static.size), static - np.median(static)])


def _prior_precision(gather: Gather, medium: Medium, offset: Array, log_error: Array) -> Array:
    std = medium.prior_std()
    std[medium.nodes] = np.hypot(std[medium.nodes], log_error)
    static = np.abs(offset[-gather.depth.size :])
    usual = max(1.5 * float(np.median(static)), _LEAST_STATIC_PERIODS / gather.centre)
    return np.concatenate([std, np.ones(static.size), np.hypot(usual, static / 2)]) ** -2.0


def _inverse(normal: Array) -> Array:
    scale = np.diag(normal) ** -0.5
    balanced = normal * scale * scale[:, None] + 1e-12 * np.eye(scale.size)
    return np.linalg.inv(balanced) * scale * scale[:, None]


def _line_search(
    gather: Gather, medium: Medium, trial: Trial, step: Array, precision: Array
) -> Trial:
    def objective(trial: Trial) -> float:
        return trial.cost + float(precision @ _from_prior(gather, medium, trial) ** 2)

    for share in (1.0, 0.4, 0.1, 0.02):
        unknowns = trial.unknowns + share * step[: medium.size]
        unknowns[medium.loss] = unknowns[medium.loss].clip(*_LOSS_LIMITS)
        gain, delay = share * step[medium.size :].reshape(2, -1)
        gain = trial.gain * np.exp(gain.clip(-2, 2))
        moved = Trial.of(gather, medium, unknowns, gain, trial.delay + delay, trial.weight)
        if objective(moved) < objective(trial):
            return moved
    return trial


def _log_error(medium: Medium, trial: Trial, from_prior: Array, precision: Array) -> Array:
    """Re-estimate the logs' error from the corrections that the data asked for.

    It is their sum of squares over the number that the data determine (MacKay, "Bayesian
    interpolation"), taken over nearby nodes so that a bad stretch of hole stays local.
    """

    def pooled(values: Array) -> Array:
        return scipy.ndimage.uniform_filter1d(values * medium.node_logged, _NODES_POOLED).clip(0)

    # One node's worth of the old value keeps the estimate still where the data say nothing.
    squares = (
        pooled(trial.unknowns[medium.nodes] ** 2) + 1 / precision[medium.nodes] / _NODES_POOLED
    )
    determined = pooled(1 - from_prior[medium.nodes]) + 1 / _NODES_POOLED
    return np.sqrt(squares / determined).clip(_LEAST_LOG_ERROR * medium.roughness, 0.5)


def _variance(
    gather: Gather, medium: Medium, linear: Linearised, columns: Array, precision: Array
) -> Array:
    """Return the variance of 1/Q: what the residuals imply, and what the logs leave open.

    The first part is a sandwich estimate with one score a level, so it holds for errors of any
    colour. It is the larger of a steady estimate that takes levels as independent, and one that
    lets errors persist over a wavelength. Few levels give too few scores, so the formal variance
    sets a floor.
    """
    influence = linear.applied(columns)
    score = np.einsum("fic,if->ic", influence.conj(), linear.residual).real
    reach = np.linalg.norm(influence, axis=0) + 1e-300
    independent = np.sum(reach**2, axis=0) * np.sum(score**2 / reach, axis=0) / reach.sum(axis=0)
    apart = np.abs(medium.level_time[:, None] - medium.level_time) * gather.centre
    persistent = np.sum(score * (np.clip(1 - apart, 0, 1) @ score), axis=0)
    formal = _FORMAL_SHARE * np.sum(reach**2, axis=0)
    return np.max([independent, persistent, formal], axis=0) + precision @ columns**2
