"""Paths as users write them in options and model files."""

import os
from pathlib import Path
from typing import NamedTuple


class ClassFolder(NamedTuple):
    """The value of `--fit`: a result's folder, and the class of cells that it is for, if any."""

    label: str | None
    folder: Path

    @classmethod
    def parse(cls, text: str, base: Path = Path()) -> "ClassFolder":
        """Read FOLDER or CLASS=FOLDER, with the folder relative to `base`. Either may hold a `=`.

        >>> ClassFolder.parse("forest=fit-a").label
        'forest'
        """
        readings = [cls(None, base / text)]
        readings += [cls(text[:at] or None, base / text[at + 1 :]) for at, c in enumerate(text) if c == "="]
        likeliest = readings[0] if os.path.isabs(text) else readings[:2][-1]
        return next((reading for reading in readings if os.path.exists(reading.folder)), likeliest)

    def written(self, folder: str | Path) -> str:
        """The option's value again, with the folder's path written another way."""
        return str(folder) if self.label is None else f"{self.label}={folder}"


def relative(path: str | Path, folder: Path) -> str:
    """An absolute path as seen from `folder`, so that the two can move together. Others stay as they are."""
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix() if os.path.isabs(path) else str(path)
    except ValueError:  # on another drive
        return str(path)
