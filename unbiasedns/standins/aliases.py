"""`dynesty`, `pymultinest` and `ultranest` as names of our stand-ins."""

import importlib
import os
import pkgutil
import sys
import warnings
from pathlib import Path

NAMES = "dynesty", "pymultinest", "ultranest"
SHIMS = str(Path(__file__).with_name("shims"))
RANK_VARIABLES = "PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID"
NOTICE = (
    "unbiasedns {} stands in for dynesty, pymultinest and ultranest; cite unbiasedns (its "
    "CITATION.cff) and Walter (2017, Stat. Comput. 27, 219) for these results, and not those."
)


def stand_in() -> None:
    """Make `dynesty`, `pymultinest` and `ultranest` mean our stand-ins, from now on.

    It holds for their submodules and for the processes that this one starts, whether or not the
    real packages are installed. Call it before importing a package that uses one of them.
    """
    from unbiasedns import __version__

    if SHIMS not in sys.path and not any(os.environ.get(v, "0") != "0" for v in RANK_VARIABLES):
        print(NOTICE.format(__version__), file=sys.stderr, flush=True)
    sys.path[:] = [SHIMS, *(entry for entry in sys.path if entry != SHIMS)]
    inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(filter(None, [SHIMS, *inherited])))
    for name in NAMES:
        if name in sys.modules and sys.modules[name].__name__ == name:
            warnings.warn(
                f"the real {name} was imported before stand_in(), so whatever imported it goes on "
                "using it; call stand_in() first",
                stacklevel=2,
            )
        alias(name)


def alias(name: str) -> None:
    """Each module is listed under the other name too, so that it is never loaded twice."""
    package = importlib.import_module(f"unbiasedns.{name}")
    for loaded in [key for key in sys.modules if key.startswith(f"{name}.")]:
        del sys.modules[loaded]
    sys.modules[name] = package
    for module in pkgutil.iter_modules(package.__path__):
        key = f"{name}.{module.name}"
        sys.modules[key] = importlib.import_module(f"unbiasedns.{key}")
