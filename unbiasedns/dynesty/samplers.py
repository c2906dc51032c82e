"""dynesty's two samplers. Each spells out its keywords, since packages find them by inspection."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from unbiasedns.dynesty import steps
from unbiasedns.dynesty.base import NLIVE, Sampler

# A batch that the caller steps through adds at least this share to the effective samples, as each
# makes the results anew.
GROWTH = 0.25


class NestedSampler(Sampler):
    """`dynesty.NestedSampler`. The manual lists the keywords that have no effect."""

    def __init__(
        self,
        loglikelihood: Callable[..., Any],
        prior_transform: Callable[..., Any],
        ndim: int,
        nlive: Any = 500,
        bound: Any = "multi",
        sample: Any = "auto",
        periodic: Any = None,
        reflective: Any = None,
        update_interval: Any = None,
        first_update: Any = None,
        rstate: Any = None,
        queue_size: Any = None,
        pool: Any = None,
        use_pool: Any = None,
        live_points: Any = None,
        logl_args: Any = None,
        logl_kwargs: Any = None,
        ptform_args: Any = None,
        ptform_kwargs: Any = None,
        enlarge: Any = None,
        bootstrap: Any = None,
        walks: Any = None,
        facc: Any = 0.5,
        slices: Any = None,
        ncdim: Any = None,
        blob: Any = False,
        save_evaluation_history: Any = False,
        history_filename: Any = None,
        **older: Any,
    ) -> None:
        super().__init__(locals())

    def run_nested(
        self,
        maxiter: Any = None,
        maxcall: Any = None,
        dlogz: Any = None,
        logl_max: Any = np.inf,
        add_live: Any = True,
        print_progress: Any = True,
        print_func: Any = None,
        save_bounds: Any = True,
        checkpoint_file: Any = None,
        checkpoint_every: Any = 60,
        resume: Any = False,
        n_effective: Any = None,
    ) -> None:
        self._run(locals())

    def add_live_points(self) -> Iterator[steps.Step]:
        """There are none to add."""
        return iter(())

    def add_final_live(self, *args: Any, **ignored: Any) -> None:
        """There are none to add."""


class DynamicNestedSampler(Sampler):
    """`dynesty.DynamicNestedSampler`, which makes the same run as the other."""

    batch = 0  # the number that `sample_batch` has made
    # What callers hand to `dynamicsampler.stopping_function`, which needs none of it.
    use_pool_stopfn, M, mapper, rstate = False, map, map, None

    def __init__(
        self,
        loglikelihood: Callable[..., Any],
        prior_transform: Callable[..., Any],
        ndim: int,
        nlive: Any = 500,
        bound: Any = "multi",
        sample: Any = "auto",
        periodic: Any = None,
        reflective: Any = None,
        update_interval: Any = None,
        first_update: Any = None,
        rstate: Any = None,
        queue_size: Any = None,
        pool: Any = None,
        use_pool: Any = None,
        logl_args: Any = None,
        logl_kwargs: Any = None,
        ptform_args: Any = None,
        ptform_kwargs: Any = None,
        enlarge: Any = None,
        bootstrap: Any = None,
        walks: Any = None,
        facc: Any = 0.5,
        slices: Any = None,
        ncdim: Any = None,
        blob: Any = False,
        save_evaluation_history: Any = False,
        history_filename: Any = None,
        **older: Any,
    ) -> None:
        super().__init__(locals())

    def run_nested(
        self,
        nlive_init: Any = None,
        maxiter_init: Any = None,
        maxcall_init: Any = None,
        dlogz_init: Any = 0.01,
        logl_max_init: Any = np.inf,
        nlive_batch: Any = None,
        wt_function: Any = None,
        wt_kwargs: Any = None,
        maxiter_batch: Any = None,
        maxcall_batch: Any = None,
        maxiter: Any = None,
        maxcall: Any = None,
        maxbatch: Any = None,
        n_effective: Any = None,
        stop_function: Any = None,
        stop_kwargs: Any = None,
        use_stop: Any = True,
        save_bounds: Any = True,
        print_progress: Any = True,
        print_func: Any = None,
        live_points: Any = None,
        resume: Any = False,
        checkpoint_file: Any = None,
        checkpoint_every: Any = 60,
    ) -> None:
        self._run(locals())

    @property
    def sampler(self) -> Sampler:
        """In dynesty, the static sampler within."""
        return self

    def sample_initial(
        self, nlive: Any = None, *, maxiter: Any = None, maxcall: Any = None, **ignored: Any
    ) -> Iterator[steps.Step]:
        """Run, and then yield each sample."""
        return self.sample(maxiter, maxcall, **ignored)

    def sample_batch(
        self, *, nlive_new: Any = None, maxcall: Any = None, **ignored: Any
    ) -> Iterator[steps.BatchStep]:
        """Go on for `nlive_new` more effective samples at least, and then yield the best one."""
        ess = self.n_effective
        calls = self._go_on(maxcall, False, ess + max(nlive_new or NLIVE, GROWTH * ess))
        self.batch += 1
        yield steps.best_sample(self.results, calls)

    def combine_runs(self) -> None:
        """A batch is part of the results already."""
