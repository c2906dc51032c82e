"""dynesty's two samplers. Each spells out its keywords, since packages find them by inspection."""

from collections.abc import Callable
from typing import Any

import numpy as np

from unbiasedns.dynesty.base import Sampler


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


class DynamicNestedSampler(Sampler):
    """`dynesty.DynamicNestedSampler`, which makes the same run as the other."""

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
        n_effective_init: Any = None,
    ) -> None:
        self._run(locals())
