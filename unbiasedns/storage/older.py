"""Files of formats 1 to 4. No other module knows how they differ from today's.

| Format | Differs from the next in that |
|---|---|
| 1 | it named each structure after a class, and had no checksums |
| 2, 3 | they held the sampler inside the group `state` |
| 4 | it had no log, no codes of warnings, and no record of its release or its stages' calls |

The sampler's own state is of no use today, so such a run goes on from its stored points.
"""

import json
from dataclasses import replace
from typing import IO, Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.cautions import Caution
from unbiasedns.core.log import Calls
from unbiasedns.core.points import Points, join
from unbiasedns.core.priors import Prior
from unbiasedns.core.run import Run
from unbiasedns.runtime.evaluator import journal_of
from unbiasedns.runtime.saved import Saved
from unbiasedns.storage import schema
from unbiasedns.storage.codec import Decoder
from unbiasedns.storage.datasets import Damaged, Datasets
from unbiasedns.storage.validity import require_valid

NEWEST = 4
RELEASE = "0.1.0"  # which all of them called themselves
# A disk loses whole blocks, which begin at a sector, and reads them back as zeros. Both are in
# bytes.
SECTOR, LOST_BLOCK = 512, 4096
# HDF5's heap for texts, and each object in it, has a header of so many bytes.
HEAP_HEADER = 16
# The code of each warning that a file may hold, by a phrase of its text.
CODES = {
    "No structure was seen": "no-structure",
    "No score above": "event-not-reached",
    "floating point could no longer tell": "unresolved",
    "at its limit of depth": "too-deep",
    "stopped to save the budget": "exploration-cut-short",
    "Every point tied at": "tied-at-top",
    "The emulator has not learnt": "emulator-poor",
    "reached from one starting point only": "lonely-modes",
    "The emulator's own error is": "emulator-error",
    "No true call lay above": "emulator-extrapolates",
    "Late in the run a true call failed": "emulator-refuted",
    "The proposal does not cover": "uncovered",
    "New modes kept turning up": "late-modes",
    "stands far above what the estimate": "unmeasured-point",
    "annealed chains had not settled": "annealing-unsettled",
    "set the scale of the others": "funnel",
    "hides a way to fail": "hidden-failure",
    "The draws fall short": "draws-fall-short",
    "termination='dlogz' is biased": "dlogz",
    "past the top of its frozen levels": "past-the-levels",
    "before anything had been counted": "nothing-counted",
    "Importance sampling was not used": "draws-not-used",
    "short of the precision": "short-of-precision",
    "GB of stored points": "storage-full",
    "reaches the end of the tail": "prior-tail-cut",
    "can no longer follow the tail": "prior-tail-unresolved",
    "could be normalised to only": "prior-factor",
    "too few sweeps to settle": "sweeps-unsettled",
    "in the logarithm, far beyond": "merged-estimates-differ",
    "far beyond chance": "merged-posteriors-differ",
    "It could not be confirmed": "unconfirmed",
    "The old points do not cover": "reweighting-uncovered",
    "too light to sample": "reweighting-light-mode",
    "log_factor depends on the labels": "reweighting-labels",
    "The new prior has": "reweighting-wider-prior",
    "two sets of parameters": "random-transform",
    "fails at random": "random-failures",
    "changed during the run": "function-changed",
    "two values for one point": "noisy-function",
}


def read(file: Any, stream: IO[bytes], version: int) -> tuple[Run, Saved | None]:
    """Return the run in an open HDF5 file, and its state if it has one."""
    datasets = (_Format1 if version == 1 else Datasets)(file, stream)
    decoder = Decoder(datasets.rows)

    def tree(name: str) -> Any:
        found = json.loads(datasets.text(f"{name}/json"))
        return _with_types(found) if version == 1 else found

    run = decoder.decode(tree("run"), _built)
    require_valid(run, datasets.size)
    records = [replica.record for replica in run.findings.replicas]
    if version == 1 and any((r.value[1:] < r.value[:-1]).any() for r in records):
        raise Damaged("its order of values cannot be right")
    run = _completed(run)
    if "state" not in file:
        return run, None
    state_tree = tree("state")
    costly = _costly_calls(state_tree["fields"], decoder)
    state = decoder.decode(state_tree, _built)
    return run, replace(
        state,
        identity=(("system", repr(run.system)), *state.identity),
        log=tuple(Calls.of(points, 0, 0) for points in costly),
        journal=journal_of(decoder.decode(tree("journal"), _built)),
        stages=None,
    )


def _built(name: str, fields: dict[str, Any]) -> Any:
    """Build today's structure for an old one, without the fields that it no longer has."""
    return schema.built(name, {key: fields[key] for key in fields if key in schema.FIELDS[name]})


def _completed(run: Run) -> Run:
    """Fill in what the file does not say."""
    inputs = tuple(run.names[i] for i in run.sampled or range(len(run.names)))
    failures = run.findings.failures
    if failures is not None and run.prior.startswith(Prior.description):
        inputs = tuple(f"u[{i}]" for i in range(failures.z.shape[1]))  # a transform may reorder
    notes = tuple(
        Caution(next((code for words, code in CODES.items() if words in text), "other"), text)
        for text in run.findings.notes
    )
    return replace(
        run,
        findings=replace(run.findings, notes=notes),
        inputs=inputs,
        release=RELEASE,
        spent=(("earlier release", run.ncall),),
    )


def _costly_calls(fields: dict[str, Any], decoder: Decoder) -> list[Points]:
    """Take the true calls of a kriging run out of a state's JSON, with the rest of its sampler."""
    sampler = (fields.pop("sampler", None) or {"fields": {}})["fields"]
    called = fields.pop("called", None) or sampler.get("seen")
    if called is not None:
        batches = decoder.decode(called, _built)
        return [join(batches)] if batches else []
    if "z" not in sampler or not len(values := decoder.decode(sampler["y"])):
        return []
    places = cube.from_normal(decoder.decode(sampler["z"]))
    return [Points(places, places, values, places[:, :0], np.zeros(len(values)))]


def _with_types(node: Any) -> Any:
    """Turn the names of classes in the JSON of format 1 into those of types."""
    if isinstance(node, list):
        return [_with_types(item) for item in node]
    if not isinstance(node, dict):
        return node
    renamed = {key: _with_types(value) for key, value in node.items()}
    return {"type": renamed.pop("class").lower(), **renamed} if "class" in node else renamed


class _Format1(Datasets):
    """With no checksums, only a block that has been zeroed can be seen."""

    def text(self, name: str) -> bytes:
        return self._from_heap(self._find(name).id.get_offset())

    def _verify(self, name: str, dataset: Any, array: Array) -> None:
        if array.dtype == float and array.size and _lost_block(array, dataset.id.get_offset()):
            raise Damaged(f"a block of {name} has been zeroed")

    def _from_heap(self, offset: int) -> bytes:
        """Read a text. HDF5's own reader never returns from a damaged heap."""

        def number(at: int, size: int) -> int:
            self.stream.seek(min(at, self.size))
            return int.from_bytes(self.stream.read(size), "little")

        length, at, wanted = number(offset, 4), number(offset + 4, 8), number(offset + 12, 4)
        at += HEAP_HEADER
        while index := number(at, 2):
            size = number(at + 8, 8)
            if index == wanted and size == length <= self.size:
                return self.stream.read(size)
            at += HEAP_HEADER + -(-size // 8) * 8
        raise Damaged("a text is missing")


def _lost_block(array: Array, offset: int) -> bool:
    """Whether a long run of zeros begins and ends just where sectors do."""
    edges = np.flatnonzero(np.diff(array.ravel() == 0, prepend=False, append=False))
    starts, stops = (offset + array.itemsize * edges).reshape(-1, 2).T
    aligned = (starts % SECTOR == 0) & (stops % SECTOR == 0)
    return bool((aligned & (stops - starts >= LOST_BLOCK)).any())
