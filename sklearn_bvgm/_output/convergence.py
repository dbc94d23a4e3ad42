"""Telling the user when a run cannot be trusted, and what to change."""

from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._problem import Problem
from .._sampling.verdict import Verdict

_MOST_NAMES = 8


def describe_doubt(
    problem: Problem, verdict: Verdict, names: Sequence[str], n_draws: int
) -> ConvergenceWarning:
    """Name the features and traces on which the chains disagree."""
    findings = []
    spread = problem.by_feature(verdict.disagreement)
    doubtful = np.flatnonzero(problem.by_feature(verdict.doubtful_terms))
    if doubtful.size:
        worst = doubtful[np.argsort(-spread[doubtful], kind="stable")[:_MOST_NAMES]]
        listed = ", ".join(str(names[j]) for j in worst)
        more = f" and {doubtful.size - worst.size} more" if doubtful.size > worst.size else ""
        reasons = f"their errors reach {verdict.error.max():.3f}"
        if spread.any():  # A single chain has no other to differ from.
            reasons = f"they differ by up to {spread.max():.2f} between chains, and {reasons}"
        findings.append(f"The selection probabilities of {listed}{more} are in doubt ({reasons}).")
    children = verdict.doubtful_terms[verdict.proba.size - len(problem.design.children) :]
    terms = [problem.design.terms[problem.design.children[k]] for k in np.flatnonzero(children)]
    if terms:
        listed = ", ".join(term.label(names) for term in terms[:_MOST_NAMES])
        findings.append(
            f"The probabilities of {len(terms)} curves, pairs or cycles are in doubt: {listed}."
        )
    for k in np.flatnonzero(verdict.doubtful_traces).tolist():
        findings.append(
            f"The trace of {problem.outcome.traces[k]} has R-hat {verdict.r_hat[k]:.2f} and "
            f"effective sample size {verdict.effective_size[k]:.0f}."
        )
    if verdict.unmixed:
        advice = f"Raise n_draws (now {n_draws}) and n_burnin"
        if problem.settings.sampler != "collapsed":
            advice += ", or use sampler='collapsed'"
        elif problem.settings.b is not None:
            advice += ", or try b='auto'"
        findings.append(f"{advice}.")
    if verdict.fuller_b is not None:
        findings.append(
            f"A fuller model fitted much more closely during burn-in, at b={verdict.fuller_b:.3g}, "
            "so the features left out are in doubt: the data may hold more signals than the rows "
            "can tell apart. Raise n_burnin, or compare values of b with selection_path."
        )
    if verdict.has_lost_mode:
        findings.append(
            f"Burn-in restarted {verdict.n_restarted} chain(s) from another, but where they stood "
            "there is a different model that is about as probable, which the chains never visit. "
            "So their agreement overstates how sure the selection is. Raise n_burnin, or compare "
            "fits with several values of random_state."
        )
    return ConvergenceWarning(f"The chains have not converged. {' '.join(findings)}")
