"""The driver: a Gibbs sampler over the predictors, with one sweep for each in turn.

A sweep leaves its predictor's posterior given the others invariant, so a round does the same for
the joint posterior. All layers store the same rounds, so their draws are joint draws.
"""

from ..chain import Chain, make_writable, next_block
from ..core.variates import make_stream
from ..sweeps import Block, Plan, close_record, count_time_in, open_record
from ..workers import Progress
from .joint import Joint


def advance_jointly(
    chains: list[Chain], plans: list[Plan], joint: Joint, n_rounds: int, progress: Progress
) -> list[Chain]:
    """Run rounds in blocks, and add them to the histories of one chain's layers."""
    for chain in chains:
        make_writable(chain)
    rounds = joint.rounds(chains, plans, make_stream(chains[-1].rng))
    predictors = rounds.predictors
    largest = max((chain.history for chain in chains), key=lambda history: history.coef_sum.size)
    goal = largest.done + n_rounds
    while largest.done < goal:
        stored = next_block(largest, goal, sum(predictor.cost() for predictor in predictors))
        records = [open_record(chain.state, stored) for chain in chains]
        for predictor, record in zip(predictors, records, strict=False):
            predictor.open(record)
        rounds.open(records)

        for sweep in range(stored.size):
            for k, predictor in enumerate(predictors):
                rounds.before_sweep(k)
                predictor.sweep(sweep)
                rounds.after_sweep(k)
            rounds.end_round(sweep)

        rounds.close()
        for predictor in predictors:
            count_time_in(predictor.plan, predictor.record)
        for chain, record in zip(chains, records, strict=True):
            chain.history.add(Block(close_record(record), overflowed=False))
        progress.advance(stored.size)
    return chains
