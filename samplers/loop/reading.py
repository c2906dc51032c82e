"""The questions that `decide` asks about the proposal and the draws. All are pure."""

import numpy as np

from unbiasedns.core.settings import MAX_BYTES
from unbiasedns.samplers.efforts import ROUGH_AIMS
from unbiasedns.samplers.fit.weighted import MOST_POINTS
from unbiasedns.samplers.loop.learning import CHAIN_COST, DEFAULT_SIZE, wanted_points
from unbiasedns.samplers.loop.ledger import (
    Action,
    Begun,
    Fault,
    Measured,
    Straightened,
    Trial,
    Tuned,
)
from unbiasedns.samplers.loop.standing import EXPLORED_NDIM, FEWEST_CHAINS, FEWEST_DRAWS, Standing
from unbiasedns.samplers.search.starts import NOTABLE

# With an aim of our own, the draws take at least this share of the calls before them. That costs
# little, and gives them more chances to hit what the proposal misses.
DRAW_SHARE = 0.1
# The effective samples that are drawn for their own sake are as many as the precision implies, up
# to this number. Annealed ones take no more calls for that than were made before them.
MAX_POSTERIOR = 100_000
# The draws leave room for missed mass in a named precision, if that takes at most 4 times as many.
LEAST_ROOM = 0.25
# A screened draw is reckoned as so many calls more, so that their number has a bound.
OWN_COST = 0.2
# A refit has made progress if it gains so many nats in any of 3 ln Z, the divergence, or
# ½ ln(1 + variance).
PROGRESS = 0.2
# The proposal is refitted at most so many times; and the estimate measured at most so many, unless
# a new mode turns up.
MOST_ROUNDS, MOST_MEASUREMENTS = 30, 3
# A flow is trained once refitted mixtures leave more variance than this, so an easy fit has none;
# and for at most so many parameters, as its hidden layers are too narrow for more.
LEARNING_VARIANCE, MOST_LEARNED = 10, 64
# A round with a flow takes about so many calls, and the calls left must pay for LEARNING_ROOM.
FLOW_ROUND, LEARNING_ROOM = 22_000, 2
# They go on while one raises ln Z by UNSETTLED, or leaves a variance that a pilot is UNSURE of.
UNSETTLED, UNSURE = 0.15, 60
# Its rounds end after so many calls in all; and below this variance its plain draws beat annealing.
MOST_LEARNING, FLOW_VARIANCE = 600_000, 300
# No refit brings the variance of the weights much below this.
GOOD_VARIANCE = 0.8
# A proposal from which no better error than this can be had is given up for nested sampling.
HOPELESS = 0.1
# So is one that leaves this share uncovered, as annealing from it would be low with a small error.
MOST_UNCOVERED = 0.15
# And so is one in whose shape annealing needs this many steps a dimension: the posterior is a thin
# sheet that the proposal does not follow.
MOST_STEPS = 200
# Draws have done worse than their pilot if their variance is so many times its own.
WORSE = 4
# Annealing is repeated more slowly if it has done worse, or has raised ln Z by RISING; provided
# that the calls left would pay for its fewest chains SLOWER_ROOM times.
RISING, SLOWER_ROOM = 0.08, 20


class Reading(Standing):
    # The proposal.

    @property
    def unsearched(self) -> bool:
        """a proposal has just been made, or drawn from; or the user has asked for more search"""
        latest = self.latest
        gaussians = isinstance(latest, Begun) and latest.found and latest.gaussians
        unchanged = isinstance(latest, Straightened) and self.trial is not None
        more = self.trial is not None and self.may_search_further
        return gaussians or unchanged or more or isinstance(latest, Trial | Measured)

    @property
    def _may_refit(self) -> bool:
        rounds = len(self.ledger.of(Action.FIT))
        return bool(self.begun) and 0 < rounds < MOST_ROUNDS and self.may_learn

    @property
    def _news(self) -> bool:
        """Whether the last search met mass that the proposal does not know of."""
        return self.searched.found > NOTABLE or self.searched.surprised

    @property
    def _has_net(self) -> bool:
        """Whether nested sampling could still take over."""
        return self.trial is not None and self.may_learn

    @property
    def _stuck(self) -> bool:
        cost = self.tuned.cost if self.tuned else 0
        return self._has_net and cost > MOST_STEPS * self.terms.ndim

    def _poor(self, trial: Trial) -> bool:
        holed = trial.uncovered > max(self.terms.effort.aim, NOTABLE)
        return holed or trial.price > (FLOW_VARIANCE if trial.learned else CHAIN_COST / 2)

    def _calls_for_a_flow(self, trial: Trial) -> bool:
        """Whether mixtures have left too much variance, although they had a fair sample."""
        return (trial.refitted or self.terms.warm) and trial.variance > LEARNING_VARIANCE

    @property
    def learns(self) -> bool:
        """Whether the next fit trains a flow. Once one has been trained, all later fits do."""
        trials = list(self.ledger.every(Trial))
        poor = any(map(self._calls_for_a_flow, trials))
        able = 1 < self.terms.ndim <= MOST_LEARNED
        roomy = self.left > LEARNING_ROOM * FLOW_ROUND
        return (poor and able and roomy) or any(trial.learned for trial in trials)

    def _learning_pays(self, trial: Trial) -> bool:
        """A round may halve the variance. A flow that has stalled may yet find its way, so it goes
        on until its rounds have cost as much as the draws would."""
        fits = [(e, e.outcome) for e in self.ledger.entries if isinstance(e.outcome, Trial)]
        poor = [i for i, (_, each) in enumerate(fits) if self._calls_for_a_flow(each)]
        rounds = [entry for entry, _ in fits[min(poor, default=0) + 1 :]]
        spent, draws = sum(e.ended - e.began for e in rounds), self._draws * trial.price
        holed = trial.uncovered > max(self.terms.effort.aim / 2, NOTABLE)
        # While ln Z rises, the chains are still finding mass, and the variance is no guide.
        rising = len(self._gains) > 0 and self._gains[-1, 0] > 3 * UNSETTLED
        wanted = holed or rising or draws / 2 > FLOW_ROUND or trial.variance > UNSURE
        most = min(max(self._draws * trial.variance, 3 * FLOW_ROUND), MOST_LEARNING, self.left / 3)
        return not rounds or (wanted and spent < most)

    @property
    def wanted_points(self) -> float:
        """Independent ones, for the next fit. A large hierarchy has no covariance to fit."""
        unfitted = self.terms.large and self.straightened.scales
        ndim = EXPLORED_NDIM if unfitted else self.terms.ndim
        return wanted_points(ndim, self.searched.modes, len(self.ledger.trials))

    @property
    def _draws(self) -> float:
        """The effective draws that the run is likely to want."""
        effort = self.terms.effort
        draws = max(effort.aim**-2 if effort.aim else np.inf, effort.ess)
        return float(max(min(draws, effort.cap - self.terms.ncall), DEFAULT_SIZE))

    @property
    def unfitted(self) -> bool:
        """there is no proposal yet, or a new mode has turned up"""
        fittable = self.begun is not None and not self.begun.gaussians
        return fittable and self.trial is None and (self.measured is None or self._may_refit)

    @property
    def refit_pays(self) -> bool:
        """the search has news, or refits make progress and could save more than they cost"""
        if self.trial is None or self.measured or not self._may_refit:
            return False
        if self.learns:
            return self._news or self._learning_pays(self.trial)
        return self._news or (not self._stuck and self._progressing and self._saves(self.trial))

    @property
    def _gains(self) -> np.ndarray:
        """(refits, 3) in nats, over the best before each."""
        trials = self.ledger.trials
        figures = np.array(
            [(3 * t.log_z, -t.divergence, -np.log1p(t.variance) / 2) for t in trials]
        )
        return figures[1:] - np.maximum.accumulate(figures)[:-1]

    @property
    def _progressing(self) -> bool:
        """Whether the last refit gained, or all of them have cost less than annealing would."""
        tuned, gains = self.ledger.last(Tuned), self._gains
        if len(gains) < 2 or gains[-1].max() >= PROGRESS:
            return True
        if tuned is None or self.ledger.trials[-1].size >= MOST_POINTS / 2:
            return False  # a refit would have no more to go on
        plan = self._cheapest(tuned)
        spent = sum(entry.ended - entry.began for entry in self.ledger.of(Action.FIT))
        return spent * ROUGH_AIMS[0] ** 2 < plan.forecast * plan.cost < self.left * HOPELESS**2

    def _saves(self, trial: Trial) -> bool:
        """A refit may halve the excess of the variance. The first also tests the fit's tails with
        its chains, so it is made if a known point is uncovered, or the draws cost more than it."""
        effort, fits, gains = self.terms.effort, len(self.ledger.trials), self._gains
        draws, wanted = self._draws, self.wanted_points
        saved = draws * (trial.variance - GOOD_VARIANCE) / 2
        untested = fits == 1 and (self.searched.uncovered or (saved > 0 and draws > 3 * wanted))
        noise = 6 * np.sqrt(trial.variance / trial.size)
        rising = len(gains) > 0 and gains[-1, 0] > PROGRESS + noise
        holed = trial.uncovered > max(effort.aim / 2, NOTABLE)
        pays = saved > 2 * wanted * (1 + trial.variance)
        return bool(pays or untested or rising or holed or self._poor(trial))

    @property
    def untuned(self) -> bool:
        """plain draws would be dear or leave a hole, and annealing has not been tried"""
        if self.begun is None or self.tuned or self.measured:
            return False
        if self.trial is None:
            return self.begun.gaussians
        return self.may_learn and self._poor(self.trial)

    # The measurement.

    def _cheapest(self, tuned: Tuned | None) -> Measured:
        """Plain draws are not taken while they leave more uncovered than the aim, or than the error
        of annealing with the calls that are left. The larger their variance, the more a pilot
        underrates it."""
        trial, tuned, began = self.trial, tuned or Tuned(), self.terms.ncall
        if trial is not None:
            price = tuned.cost * tuned.variance if tuned.cost else np.inf
            error = np.sqrt(price / max(self.left, 1)) if tuned.cost else np.inf
            holed = trial.uncovered > max(self.terms.effort.aim, NOTABLE, error)
            doubt = 1 + 2 * trial.price / (FLOW_VARIANCE if trial.learned else CHAIN_COST)
            if not holed and trial.price * doubt < price:
                variance, cost = (
                    (trial.screened, trial.called) if trial.screens else (trial.variance, 1)
                )
                return Measured(variance, variance, began, cost)
        return Measured(tuned.variance, tuned.variance, began, tuned.cost, annealed=True)

    @property
    def plan(self) -> Measured:
        """Plain draws or annealed ones, whichever take fewer calls for an effective sample."""
        return self._cheapest(self.tuned)

    def draws_wanted(self, measured: Measured, margin: float = 1.0) -> float:
        """The draws in all that the effort calls for and can pay for."""
        effort, variance, cost = self.terms.effort, measured.variance, measured.cost
        # The unseen share shrinks so slowly that only a named precision is worth its cost.
        unseen = 0.0 if effort.thrifty else measured.unseen
        spread = variance + measured.drawn * unseen**2
        n = effort.draws_for(spread)
        if effort.aim and not effort.thrifty:
            free = effort.aim**2 - measured.allowance**2
            n = max(n, spread / free) if free > LEAST_ROOM * effort.aim**2 else n
        if effort.aim:
            implied = min(effort.aim**-2, MAX_POSTERIOR) * (1 + variance)
            n = max(n, min(implied, measured.began / cost) if measured.annealed else implied)
        if effort.thrifty and not measured.annealed:
            n = max(n, DRAW_SHARE * measured.began)
        n = min(
            margin * n,
            effort.draws_worth(variance * margin, cost + OWN_COST * (cost < 1), measured.began),
        )
        n = max(n, FEWEST_CHAINS if measured.annealed else FEWEST_DRAWS)
        left = 0.98 * self.left  # the runtime's checks take a few
        # A few draws more would change nothing, and some of those before may have made no call.
        affordable = left / cost if left > measured.drawn * cost / 20 else 0
        room = MAX_BYTES / np.dtype(float).itemsize / (self.terms.columns + 4)
        return float(np.floor(min(np.ceil(n), measured.drawn + affordable, room)))

    @property
    def _again(self) -> bool:
        return self.begun is not None and self.ledger.measurements < MOST_MEASUREMENTS

    @property
    def draws_surprised(self) -> bool:
        """the counted draws met new mass, or plain ones did far worse than their pilot"""
        if (measured := self.measured) is None or not self._may_refit:
            return False
        if measured.annealed:
            return self._news and self._again
        worse = measured.variance > WORSE * (1 + measured.forecast)
        if self.learns:  # only if more of the same draws would cost more than a round and new ones
            more = self.draws_wanted(measured) - measured.drawn
            worse &= (more - measured.drawn) * measured.cost > FLOW_ROUND
        swamped = (
            measured.variance > DEFAULT_SIZE
        )  # a few draws outweigh any number of further ones
        return (self._news or worse or bool(measured.faults)) and (self._again or swamped)

    @property
    def annealed_too_fast(self) -> bool:
        """annealed draws did far worse than their pilot, or raised the estimate"""
        if (measured := self.measured) is None or not (measured.annealed and self._again):
            return False
        worse = measured.variance > WORSE * (1 + measured.forecast) or measured.rise > RISING
        return worse and self.left > SLOWER_ROOM * measured.cost * FEWEST_CHAINS

    @property
    def proposal_failed(self) -> bool:
        """no proposal covers the posterior, none can give a fair error, or the draws fell short"""
        if self.trial is None or not self._has_net:
            return False
        if self.measured:
            return bool(set(self.measured.faults) - {Fault.HEAVY_TAILS})
        dear = self.plan.forecast * self.plan.cost > HOPELESS**2 * max(self.left, 1)
        return self._stuck or self.trial.uncovered > MOST_UNCOVERED or (dear and not self.untuned)

    @property
    def needs_draws(self) -> bool:
        """the error or the number of samples is short of the aim, and there are calls left"""
        if self.begun is None or not (self.trial or (self.begun.gaussians and self.plan.cost)):
            return False
        return self.measured is None or self.draws_wanted(self.measured) > self.measured.drawn
