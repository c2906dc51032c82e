"""What the default evidence has to show at any moment: its estimate, and any doubts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array, effective_size
from unbiasedns.core.cautions import Caution
from unbiasedns.core.derived import FEWEST_EFFECTIVE
from unbiasedns.core.run import Findings, Unbiased
from unbiasedns.samplers import tails
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.explore.exploring import findings_of
from unbiasedns.samplers.importance.measurement import Measurement
from unbiasedns.samplers.learning import missed
from unbiasedns.samplers.learning.approximation import Approximation
from unbiasedns.samplers.learning.locating import is_started
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.modes import reporting
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.nested.plan import Plan
from unbiasedns.samplers.nested.replicas import Replicas
from unbiasedns.samplers.nested.report import NEAR, PARTIAL, short_of_the_aim, thrift_remarks
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.weighted import Weighted

# A start has missed a mode if its share of points there is under this part of the mode's mass.
HARDLY = 0.05

BEYOND_START = "The start missed {:.0%} of the mass, which lies in other modes; ln Z includes it."
ALLOWED = (
    "The error is above the precision, as it allows {:.2g} for mass that the proposal may miss. "
    "More draws would not reduce that."
)


@dataclass(frozen=True)
class Report:
    context: Context
    exploration: Exploration | None = None
    replicas: Replicas | None = None  # the nested run that `n_live` asks for

    @property
    def unbiased(self) -> Unbiased | None:
        """The estimate of any nested run, which was counted before the draws were."""
        return self.replicas.unbiased if self.replicas else None

    def so_far(
        self, fit: Approximation, modes: Modes, measurement: Measurement | None = None
    ) -> Findings:
        """Return the best estimate of a run that has not ended."""
        found = self._estimate(fit, modes, measurement, self._signs(fit, modes, measurement))
        return replace(found, peaks=reporting.peaks(self.context, modes))

    def unresolved(self, modes: Modes) -> Findings:
        """Return the findings of a run whose top is lost in rounding."""
        found = self._of_levels()
        return replace(found, notes=(*found.notes, tails.NARROW_TOP), optima=modes.optima())

    def final(
        self,
        fit: Approximation,
        modes: Modes,
        measurement: Measurement | None,
        more_signs: Sequence[missed.Missed] = (),
    ) -> Findings:
        """Return the findings of a run that has ended, by its target error or by its budget."""
        context, signs = self.context, [*self._signs(fit, modes, measurement), *more_signs]
        found = replace(self._estimate(fit, modes, measurement, signs), live=None)
        notes = [*missed.warnings_of(signs), *self._tail_warnings(fit, modes)]
        if fit.hierarchy is None:
            notes += reporting.doubts(context, modes)
        if measurement is None or measurement.draws() is None:
            return replace(found, notes=tuple(dict.fromkeys([*found.notes, *notes, PARTIAL])))

        error = float(np.sqrt(measurement.variance(context) / measurement.counted.drawn))
        notes = notes or short_of_the_aim(context, error, full=measurement.is_full(context))
        remarks = [*self._remarks(fit, modes, measurement), *thrift_remarks(context, error)]
        target_error = NEAR * context.rule.target_error
        if not (notes or context.rule.thrifty) and error <= target_error < np.hypot(
            error, found.model_error
        ):
            remarks.append(ALLOWED.format(found.model_error))
        notes = list(dict.fromkeys([*found.notes, *notes]))
        used = self._used(fit, modes, measurement)
        return replace(found, notes=tuple(notes), remarks=tuple(remarks), used=used)

    def _signs(
        self, fit: Approximation, modes: Modes, measurement: Measurement | None
    ) -> list[missed.Missed]:
        explored = self.exploration is not None
        return missed.signs_of(self.context, fit, modes, measurement, explored=explored)

    def _of_levels(self) -> Findings:
        """Return what nested sampling has shown, if any was done."""
        if self.replicas is not None:
            return self.replicas.findings()
        if (exploration := self.exploration) is None:
            return Findings(model_error=np.inf)
        found = findings_of([exploration])
        if exploration.ending == Ending.HANDED_OVER:  # the flank of a peak says nothing of its tail
            return found
        record = exploration.closed().record()
        plan = Plan.of(self.context, exploration.estimand, exploration.frozen(), record)
        return replace(found, tail_index=plan.tail_index)

    def _estimate(
        self,
        fit: Approximation,
        modes: Modes,
        measurement: Measurement | None,
        signs: Sequence[missed.Missed],
    ) -> Findings:
        """Return the counted draws; or else those of the last test, or else the levels."""
        found = replace(
            self._of_levels(), switching=modes.symmetry.switching, optima=modes.optima()
        )
        found = replace(found, unbiased=measurement.unbiased if measurement else self.unbiased)
        if measurement and (draws := measurement.draws()):
            return replace(found, draws=draws, model_error=missed.error_of(signs))
        if fit.draws is None or (self.replicas and self.replicas.complete):
            return found
        # A test's own error means something once it has enough draws, and the search has ended.
        size = effective_size(self.context.estimand.log_f(fit.draws) + fit.draws.log_ratio)
        sound = size >= FEWEST_EFFECTIVE and fit.test is not None and modes.wave is None
        return replace(
            found, draws=fit.draws, model_error=missed.error_of(signs) if sound else np.inf
        )

    def _tail_warnings(self, fit: Approximation, modes: Modes) -> list[Caution]:
        context, sample = self.context, fit.sample
        notes = tails.of_explorations(context.prior, [self.exploration] if self.exploration else [])
        said = self.exploration is not None and self.exploration.ending == Ending.UNRESOLVED
        if not (said or fit.hierarchy):
            notes += tails.of_the_top(Surface(context, context.estimand.log_f), modes)
        return notes + tails.of_sample(
            context.prior, sample.state, sample.weights, unresolved=not said
        )

    def _remarks(self, fit: Approximation, modes: Modes, measurement: Measurement) -> list[str]:
        context, remarks = self.context, []
        if modes.optimisations or modes.curtailed:
            remarks.append(reporting.extent(context, modes, explored=self.exploration is not None))
        if modes.found and is_started(context) and context.search != 0:
            remarks.append(self._beyond_start(measurement.heaviest or fit.sample, modes))
        if fit.hierarchy is not None:
            columns = context.prior.columns_of_coordinates
            names = [context.prior.names[columns[i]] for i in fit.hierarchy.map.scales]
            remarks.append(
                f"A hierarchical density was fitted: given the scale{'s' * (len(names) > 1)} "
                f"{', '.join(names)}, the other parameters are nearly Gaussian."
            )
        if fit.region is not None:
            remarks.append("No mixture fitted, so a flow was trained.")
        if measurement.source.cost < 1:
            remarks.append(
                "An emulator chose which draws got a call; every weight is from a true call."
            )
        if symmetry := modes.symmetry:
            kinds = ["label switching"] * bool(symmetry.switching.groups)
            kinds += ["mirror symmetry"] * bool(symmetry.mirrors)
            remarks.append(
                f"{' with '.join(kinds).capitalize()} makes {round(np.exp(symmetry.log_count)):,} "
                "copies of each mode; all are counted."
            )
        return remarks

    def _used(self, fit: Approximation, modes: Modes, measurement: Measurement) -> tuple[str, ...]:
        """Return the parts that `methods` has a sentence for."""
        parts = {
            "exploration": self.exploration is not None and len(self.exploration.levels) > 1,
            "least squares": self.context.calls.has_residuals,
            "start": is_started(self.context),
            "search": modes.starts > 0,
            "hierarchy": fit.hierarchy is not None,
            "flow": fit.region is not None,
            "emulator": measurement.source.cost < 1,
        }
        return tuple(name for name, used in parts.items() if used)

    def _beyond_start(self, sample: Weighted, modes: Modes) -> str:
        """Give the share of the posterior in the modes that have hardly any point of the start."""
        surface, start = Surface(self.context, self.context.estimand.log_f), self.context.start
        assert start is not None

        def shares(state: Array, weights: Array) -> Array:
            nearest = modes.distances(surface, modes.symmetry.folded(state)).argmin(axis=0)
            return np.bincount(nearest, weights, len(modes.found)) / weights.sum()

        mass = shares(sample.state, sample.weights)
        unvisited = shares(start, np.ones(len(start))) < HARDLY * mass
        share = float(mass @ (np.array(modes.apart) & unvisited))
        sides = modes.symmetry.sides(start)  # a mirror image is another solution
        copies, counts = 2.0 ** sides.shape[1], np.unique(sides, axis=0, return_counts=True)[1]
        share = 1 - (1 - share) * np.sum(counts >= HARDLY * len(sides) / copies) / copies
        if round(share, 2) == 0:
            return "The start had points in every mode that the search found."
        return BEYOND_START.format(share)
