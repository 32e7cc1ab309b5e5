"""What a user can say about a design."""

from pydantic import Field

from cosinfer.base.tomlfile import Several
from cosinfer.posterior.settings import Settings


class DesignSettings(Settings):
    fit: Several = []
    table: str | None = None  # type: ignore[assignment]
    runs: int = Field(24, ge=1, le=2000)
    ranges: dict[str, object] = {}  # "LOW:HIGH", a pair, or "A,B,C"
    target: Several = []
