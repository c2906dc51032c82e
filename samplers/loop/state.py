"""What the actions work on and hand to each other. What they found is in the ledger."""

from dataclasses import dataclass, field, replace

from unbiasedns.core.points import Points
from unbiasedns.core.run import Replica, Unbiased
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.efforts import Accounts, SafetyNet
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.hierarchy.density import Hierarchical
from unbiasedns.samplers.hierarchy.scales import FEWEST_PARAMETERS
from unbiasedns.samplers.loop.learning import Learning
from unbiasedns.samplers.loop.ledger import Action, Ledger
from unbiasedns.samplers.loop.measurement import Measurement
from unbiasedns.samplers.loop.reading import Reading
from unbiasedns.samplers.loop.standing import EXPLORED_NDIM, Terms
from unbiasedns.samplers.moves.translations import Multiscale
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.search.bank import Bank
from unbiasedns.samplers.search.modes import Modes
from unbiasedns.samplers.search.starts import STARTS, Wave

# A start of so many points is taken for a sample of a posterior like this one.
WARM = 500


def by_gradient(context: Context) -> bool:
    """Whether the proposal is a Gaussian for each mode, and the chains follow the gradient."""
    return context.calls.has_gradient and context.prior.ndim > EXPLORED_NDIM


def started(context: Context) -> bool:
    """Whether the user has said where to look first."""
    return context.start is not None and len(context.start) > 0


def _guided(context: Context) -> bool:
    if not (context.effort.draws and context.target.by_likelihood):
        return False
    dear = context.calls_left < 20_000 + 200 * context.prior.ndim**2  # about what exploring takes
    return started(context) or by_gradient(context) or (context.calls.has_gradient and dear)


def _scalable(context: Context) -> bool:
    smooth = context.effort.draws and context.target.by_likelihood
    return smooth and context.prior.ndim >= FEWEST_PARAMETERS


@dataclass(frozen=True)
class Hunt:
    """A search that is under way. Its points have heights for values."""

    known: int  # the modes that had been found before it
    uncovered: Points  # by the proposal, the worst first
    kept: Points  # what the bank held on to
    seen: Points | None  # all that had been evaluated, if the whole search is to be made
    wave: Wave | None = None  # that comes next


@dataclass
class State:
    ledger: Ledger = field(default_factory=Ledger)
    action: Action | None = None  # that is in hand
    began: int = 0  # the calls made before it
    bank: Bank = field(default_factory=Bank)
    modes: Modes = field(default_factory=Modes)
    unbiased: Unbiased | None = None  # the first estimate that was counted

    # Nested sampling. A mean has two sides, and anything else has one.
    explorations: list[Exploration] = field(default_factory=list)  # one for each side
    plans: list[Plan] = field(default_factory=list)  # the same, frozen
    draws_count: bool = False  # whether the draws are to count, though a nested run comes first
    nested: NestedRun | None = None
    replicas: list[Replica] = field(default_factory=list)  # for each of the plans in turn
    accounts: Accounts = field(default_factory=Accounts)

    # Importance sampling.
    seeds: Weighted | None = None  # the first nested run's mass, for a proposal to be fitted to
    learning: Learning | None = None
    hierarchy: Hierarchical | None = None
    hunt: Hunt | None = None
    measurement: Measurement | None = None  # with the present proposal

    @property
    def side(self) -> int:
        """That of the nested run in hand."""
        return len(self.replicas) % len(self.explorations)

    @property
    def complete(self) -> list[Replica]:
        """The replicas that belong to whole sets, one for each side."""
        return self.replicas[: len(self.replicas) - self.side] if self.replicas else []

    @property
    def safety_net(self) -> bool:
        """Whether nested sampling has taken over from a proposal, or is doing so."""
        return self.action == Action.FALL_BACK or self.ledger.fell_back

    def terms(self, context: Context) -> Terms:
        """What was asked of the run, as `decide` needs it."""
        prior = context.prior
        calls, columns = context.calls.ncall, len(prior.names)
        kinds = _guided(context), _scalable(context), prior.ndim > EXPLORED_NDIM
        warm = context.start is not None and len(context.start) >= WARM
        search = STARTS if context.search is None else context.search, context.search_budget
        return Terms(context.effort, calls, prior.ndim, columns, *kinds, warm, search)

    def reading(self, context: Context) -> Reading:
        """The ledger, under those terms."""
        return Reading(self.ledger, self.terms(context))

    def watched(self, context: Context) -> Context:
        """The context in which every evaluated point goes to the bank."""
        return replace(context, watch=self.bank.watcher(context))

    def for_nesting(self, context: Context) -> Context:
        """That of the levels. As a safety net, one run takes what the proposal has left."""
        if not self.safety_net:
            return self.watched(context)
        effort = context.effort
        cap = effort.ceiling(self.ledger.finding_calls)
        net = SafetyNet(None, cap, effort.aim, thrifty=effort.thrifty)
        return replace(self.watched(context), effort=net, moves=[Multiscale()])
