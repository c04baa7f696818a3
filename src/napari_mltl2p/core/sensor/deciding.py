"""From a proposal to a decision: its trials, and then the user's last word."""

from dataclasses import replace

import numpy as np

from ..geometry.lone import MOST_LISTED, lone_lines
from ..inputs.rulings import WHOLE, Subject
from ..numerics.arrays import Array
from ..verification.trial import SURE, Trial, verify
from .model import SensorModel
from .proposal import Decision, Proposal, Replacement, Shift
from .stripes.innovation import Witness, of_elements, of_family, of_lines, of_pairs
from .stripes.response import Response

PEELINGS = 5  # a wide false stripe shows only at its edges, and goes a line at a time


def decide(proposal: Proposal, sensor: SensorModel) -> Decision:
    if isinstance(proposal, Replacement):
        decision = _of_replacement(proposal)
    elif isinstance(proposal.witness, Trial):
        decision = _of_own_trial(proposal, proposal.witness)
    else:
        decision = _of_shift(proposal, proposal.witness, sensor)
    accepted = sensor.ruled(accepted=True)
    return replace(decision, share=_accepted(decision, accepted, sensor)) if accepted else decision


def _accepted(decision: Decision, subjects: list[Subject], sensor: SensorModel) -> Array:
    """The share, with all of what the user has accepted."""
    proposal, share = decision.proposal, decision.share.copy()
    fibres, bands = proposal.fibres, sensor.measurements.bands.working
    proposed = proposal.elements if isinstance(proposal, Replacement) else True
    as_family = Subject(proposal.kind, fibres.family, left=True) in subjects
    if proposal.kind in WHOLE:
        return np.maximum(share, as_family)
    if as_family:
        family = np.ones(share.shape, bool)
        for run in lone_lines(sensor.sizes(decision, made=False))[:MOST_LISTED]:
            family[run] = False
        share[family & proposed] = 1
    for subject in subjects:
        share[subject.elements(fibres, bands) & proposed] = 1
    return share


def _of_replacement(proposal: Replacement) -> Decision:
    verdict, proposed = verify(proposal.trial, proposal.needed), proposal.elements
    evidence = np.max(verdict.evidence * proposed, axis=1)
    overall = float(np.median(verdict.evidence[proposed])) if proposed.any() else 0.0
    return Decision(proposal, (verdict.passed & proposed).astype(np.float32), evidence, overall)


def _of_own_trial(shift: Shift, trial: Trial) -> Decision:
    verdict = verify(trial, shift.needed)
    table = np.ones(shift.response.intercept.shape, np.float32)
    evidence = (verdict.evidence * table)[:, 0]
    return Decision(shift, verdict.share * table, evidence, float(evidence.max()))


def _of_shift(shift: Shift, witness: Witness, sensor: SensorModel) -> Decision:
    """Each element is tried by itself, and each lone line; then what is left as one family."""
    response, needed = shift.response, shift.needed
    whole = trial = witness.trial(response)
    share = np.ones(response.intercept.shape, np.float32)
    for _ in range(PEELINGS if witness.by_band else 0):
        kept = verify(of_pairs(trial)).share
        if kept.min(initial=1) > 0.9:
            break
        share *= _blamed(kept, response, witness, share)
        trial = witness.trial(response.weakened(share))
    if runs := lone_lines(response.sizes(sensor.reach) / sensor.noise.sigma):
        verdict = verify(witness.of_lone_lines(whole, response, runs), SURE)
        for run, kept in zip(runs, verdict.share, strict=True):
            around = share[max(run.start - 1, 0) : run.stop + 1]
            np.minimum(around, kept, out=around)
        if not witness.by_band:  # those that failed show what the scene scores in these spectra
            needed = max(needed, float(np.linalg.norm(verdict.evidence * (1 - verdict.share))))
        if verdict.share.min() < 1:
            trial = witness.trial(response.weakened(share))
    family = verify(of_family(trial), needed)
    if family.share < 1:  # an element that proves itself needs no family
        alone = verify(of_elements(trial), SURE).share if witness.by_band else 0
        share *= np.maximum(family.share, alone)
    evidence = verify(of_lines(whole)).evidence[:, 0]
    return Decision(shift, share, evidence, float(family.evidence), needed)


def _blamed(kept: Array, response: Response, witness: Witness, share: Array) -> Array:
    """From a share for each pair of lines to one for the line with the larger correction."""
    steps = witness.differences
    level = steps.mean(steps.levels) * steps.sigma
    first, second = (
        share[side] * np.abs(response.intercept[side] + response.slopes[side] * level)
        for side in (np.s_[:-1], np.s_[1:])
    )
    shares = np.ones_like(share)
    shares[:-1] = np.where(first >= second, kept, 1)
    shares[1:] = np.minimum(shares[1:], np.where(first < second, kept, 1))
    return shares
