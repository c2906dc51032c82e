"""On the path of the processes that the tests start, so that their runs are shifted too."""

import os

if int(os.environ.get("UNBIASEDNS_SHIFT", 0)):
    from tests import seeds
    from unbiasedns.core import stages

    stages.entropy_of = seeds.shifted(stages.entropy_of)
