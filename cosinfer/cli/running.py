"""What every command does around its work: the output folder, progress, warnings and exit status."""

import json
import math
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from datetime import datetime
from pathlib import Path
from typing import Any

import typer

from cosinfer.base import progress
from cosinfer.base.errors import InputError
from cosinfer.base.output import check_folder
from cosinfer.base.resources import cache_folder

Given = dict[str, Any]

NOT_CONVERGED, INTERRUPTED = 3, 130


def tell(kind: str, messages: Iterable[str]) -> None:
    for message in messages:
        print(f"{kind}: {message}", file=sys.stderr, flush=True)


def print_csv(frame: Any) -> None:
    from cosinfer.base.text import to_csv

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(to_csv(frame))


def print_json(content: Any) -> None:
    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list):
            return [strict(item) for item in value]
        if isinstance(value, datetime):
            return None if value != value else value.isoformat()
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(content), indent=2))


def start_jax() -> None:
    """The command line owns its process, so it may keep compiled programs in the user's cache."""
    from cosinfer.base.programs import keep_on_disk

    keep_on_disk(cache_folder() / "programs")


def own_keys(given: Given) -> Given:
    """Take the keys that only the command line acts on out of `given`, on top of the model file's."""
    from cosinfer.posterior.model_file import COMMAND_KEYS, model_file_in

    found = {}
    if file := model_file_in(given.get("model")):
        given["model"], path = file, file.path  # so that it is read once
        found = {key: file.values[key] for key in COMMAND_KEYS if key in file.values}
        for key, value in found.items():
            kind = {"output": str, "sets": int, "simulate_noise": str}.get(key, bool)
            if not isinstance(value, kind):
                raise InputError(
                    f"{path.name}: '{key}' is {value!r}, and must be "
                    f"{'true or false' if kind is bool else f'of type {kind.__name__}'}."
                )
        found |= {"output": str(path.parent / found["output"])} if "output" in found else {}
    return found | {key: given.pop(key) for key in COMMAND_KEYS if key in given}


def run_job(prepare: Callable[[Given], Any], given: Given) -> None:
    """Check the input and the folder, do the work, save it, and say how it went."""
    from cosinfer.base.checkpoint import resumable

    own = own_keys(given)
    job = prepare(own)
    if "output" not in own:
        raise InputError("Name a folder for the result with -o DIR.")
    folder, force = Path(own["output"]), own.get("force", False)
    check_folder(folder, force, job.size)
    try:
        with resumable(folder, own.get("restart", False)) as checkpoint:
            tell("warning", job.warnings)
            tell("note", ["Resuming the unfinished run in this folder."] * checkpoint.has_work)
            start_jax()
            with progress.shown() if sys.stderr.isatty() else nullcontext():
                result = job.run(checkpoint)
                with progress.task("Writing", None):
                    result.save(folder, force=force, report=own.get("report", True))
    except KeyboardInterrupt:
        tell("stopped", ["Run the same command again to go on from here."])
        raise typer.Exit(INTERRUPTED) from None
    tell("warning", job.later_warnings(result))
    if own.get("json"):
        print_json(result._json())
    else:
        print(result)
    tell("saved", [str(folder / ("report.html" if own.get("report", True) else "result.nc"))])
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
