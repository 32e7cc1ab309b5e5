"""A methods paragraph that cites what a result really used, and the same works as BibTeX."""

from pathlib import Path
from typing import Any

from cosinfer.base.errors import count, listing
from cosinfer.base.tomlfile import read_toml

Record = dict[str, Any]

_TORTUOSITY_SOURCES = {
    "penman": "penman1940",
    "millington-quirk": "millington1961",
    "moldrup-repacked": "moldrup2003",
    "moldrup-undisturbed": "moldrup2003",
    "deepagoda": "deepagoda2011",
    "yonemura": "yonemura2000",
}


class Methods:
    def __init__(self, result: Any) -> None:
        self._works, self._cited = read_toml(Path(__file__).with_name("references.toml")), dict[str, None]()
        record, version = result._record, result.tree.attrs["cosinfer_version"]
        if result._kind == "fit":
            text = self._fit(record) + self._sampler(record, result)
        elif result._kind == "comparison":
            text = self._comparison(record, result)
        else:
            text = self._budget(record, result) if result._kind == "budget" else self._calibration(record)
        self.paragraph = f"{text} Computations used cosinfer {version}."

    def _cite(self, *keys: str | None) -> str:
        """' (Author et al. 2015; …)'. A user's model may cite in its own words."""
        texts = []
        for key in filter(None, keys):
            if work := self._works.get(key):
                self._cited[key] = None
                names = [author.split(",")[0] for author in work["author"].split(" and ")]
                key = f"{' and '.join(names) if len(names) < 3 else f'{names[0]} et al.'} {work['year']}"
            texts.append(key)
        return f" ({'; '.join(texts)})" if texts else ""

    def _model(self, name: str, options: dict[str, str], references: list[str]) -> str:
        chosen = [
            f"{key} {value}{self._cite(_TORTUOSITY_SOURCES.get(value)) if key == 'tortuosity' else ''}"
            for key, value in options.items()
        ]
        return f"the {name} model{self._cite(*references)}" + (
            f", with {', '.join(chosen)}" if chosen else ""
        )

    def _fit(self, record: Record) -> str:
        data = " and ".join(
            f"{count(t.rows_used, 'simulated ' * t.account['simulated'] + 'observation')} "
            f"({t.as_setup().description})"
            for t in record.tables
        )
        unknowns = record.parameters
        priors = [f"{name} ~ {prior}" for unknown in unknowns for name, prior in unknown.priors().items()]
        fixed = dict.fromkeys(
            f"{name} = {value:g}" for table in record.tables for name, value in table.constants.items()
        )
        noises = dict.fromkeys(
            table.as_noise().description + ", growing with the exchange" * table.grows
            for table in record.tables
        )
        text = (
            f"We fitted {self._model(record.model, record.options, record.references)}, to "
            f"{data}. Errors were {'; or '.join(noises)}. "
        )
        if pooled := [unknown.name for unknown in unknowns if unknown.groups]:
            text += (
                f"{listing(pooled)} varied between {count(len(record.groups), 'group')}, with "
                "partial pooling. "
            )
        text += (
            f"The priors were {', '.join(priors)}, where a lognormal is given by its median and the sd of "
            "its logarithm. "
        )
        return text + (f"Fixed values were {', '.join(fixed)}. " if fixed else "")

    def _sampler(self, record: Record, fit: Any) -> str:
        sizes, rows = (
            fit.tree["posterior"].sizes,
            [row for row in record.summary if row.kind != "derived"],
        )
        return (
            f"We drew {sizes['chain']} chains of {sizes['draw']:,} draws by the No-U-Turn "
            f"Sampler{self._cite('hoffman2014')} in "
            f"NumPyro{self._cite('phan2019')}. R-hat was at most "
            f"{max(row.r_hat for row in rows):.3f} and the bulk effective sample "
            f"size at least {min(row.ess_bulk for row in rows):,.0f}{self._cite('vehtari2021')}, with "
            f"{count(record.divergences, 'divergence')}. We checked the fit against posterior "
            "predictive draws, and its "
            f"sensitivity to the priors by power scaling{self._cite('kallioinen2024')}."
        )

    def _comparison(self, record: Record, comparison: Any) -> str:
        fits = comparison.fits
        best = next(iter(fits.values()))
        named = [
            label
            + self._cite(
                *fit._record.references, _TORTUOSITY_SOURCES.get(fit._record.options.get("tortuosity"))
            )
            for label, fit in fits.items()
        ]
        return (
            f"We compared {len(fits)} candidates on the same rows: {', '.join(named)}. Each model was "
            "equally likely beforehand, "
            "with its share split among its variants. Their evidence was estimated by bridge "
            f"sampling{self._cite('meng1996')} and "
            "cross-checked by importance sampling, and parameters were averaged by posterior "
            "probability. Predictive scores "
            f"({record.score}) used Pareto-smoothed importance sampling{self._cite('vehtari2017')}. "
            "The best candidate was "
            "treated as follows, and the others alike. "
            f"{self._fit(best._record)}{self._sampler(best._record, best)}"
        )

    def _budget(self, record: Record, budget: Any) -> str:
        models = dict.fromkeys(
            f"{m.label}{self._cite(_TORTUOSITY_SOURCES.get(m.options.get('tortuosity')))}"
            for m in record.models
        )
        origin = (
            ("a posterior" + " that was fitted to simulated data" * record.simulated)
            if record.from_fit
            else "their priors or fixed values"
        )
        return (
            f"We computed the flux with {', '.join(models)}{self._cite(*record.references)} from "
            f"the drivers in {record.source}, "
            f"for {count(budget.tree['net'].size, 'draw')} of the parameters from {origin}. Each draw "
            "was summed over all cells and times before "
            f"quantiles were taken. The drivers covered {record.coverage:.1%} of the domain and period."
        )

    def _calibration(self, record: Record) -> str:
        return (
            f"We checked {listing(record.labels, 20)}{self._cite(*record.references)} by "
            "simulation-based "
            f"calibration{self._cite('talts2018')}: {record.sets} data sets were simulated from the "
            f"priors with {record.noise[1]} noise, "
            f"and fitted with {record.noise[0]} noise by the No-U-Turn "
            f"Sampler{self._cite('hoffman2014')} in NumPyro{self._cite('phan2019')}."
        )

    @property
    def references(self) -> list[str]:
        works = sorted((self._works[key] for key in self._cited), key=lambda work: work["author"])
        places = [
            ", ".join(work[key].replace("--", "–") for key in ("journal", "volume", "pages") if key in work)
            for work in works
        ]
        return [
            f"{w['author'].replace(' and ', '; ')} ({w['year']}). {w['title']}. {place}."
            for w, place in zip(works, places, strict=True)
        ]

    @property
    def bibtex(self) -> str:
        def entry(key: str) -> str:
            fields = self._works[key] | {"title": f"{{{self._works[key]['title']}}}"}
            return (
                f"@article{{{key},\n"
                + ",\n".join(f"  {name} = {{{value}}}" for name, value in fields.items())
                + "\n}"
            )

        return "\n\n".join(map(entry, self._cited))
