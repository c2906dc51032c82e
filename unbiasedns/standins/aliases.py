"""The names of other samplers, as those of our stand-ins."""

import importlib
import os
import sys
import warnings
from functools import cache
from pathlib import Path

from unbiasedns.standins.lacking import PACKAGES, public_modules

SHIMS = str(Path(__file__).with_name("shims"))
RANK_VARIABLES = "PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID"
NOTICE = "unbiasedns {} stands in for dynesty, nautilus, pymultinest, pypolychord and ultranest."
CITATION = (
    "This fit is made by unbiasedns {}: cite it (its CITATION.cff) and Walter (2017, Stat. Comput. "
    "27, 219), and not the sampler that it stands in for."
)


def _say(text: str) -> None:
    """Print a line with our version in it, on the first rank alone."""
    from unbiasedns import __version__

    if all(os.environ.get(name, "0") == "0" for name in RANK_VARIABLES):
        print(text.format(__version__), file=sys.stderr, flush=True)


@cache
def _cite_once() -> None:
    _say(CITATION)


def ask_for_citation() -> None:
    """Say whose fit this is, as it begins under another sampler's name."""
    if SHIMS in sys.path:
        _cite_once()


def stand_in() -> None:
    """Make `dynesty`, `nautilus`, `pymultinest`, `pypolychord` and `ultranest` mean ours.

    It holds for their submodules and for the processes that this one starts, whether or not the
    real packages are installed. Call it before importing a package that uses one of them.
    """
    if SHIMS not in sys.path:
        _say(NOTICE)
    sys.path[:] = [SHIMS, *(entry for entry in sys.path if entry != SHIMS)]
    inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    os.environ["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(filter(None, [SHIMS, *inherited])))
    for name in PACKAGES:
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
    for module in public_modules(package):
        key = f"{name}.{module}"
        sys.modules[key] = importlib.import_module(f"unbiasedns.{key}")
