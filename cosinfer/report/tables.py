"""A result's tables as text, for the page, the terminal and Jupyter alike."""

from dataclasses import dataclass, replace
from typing import Any

from cosinfer.base.findings import CHECKED_AREAS
from cosinfer.base.text import interval, number

Record = dict[str, Any]


@dataclass
class TextTable:
    title: str
    head: list[str]
    rows: list[list[str]]
    note: str = ""
    main: bool = True  # shown in the terminal too


def _whole(value: float) -> str:
    return f"{value:,.0f}" if value == value else "–"


def _unit(unit: str) -> str:
    return "" if unit == "1" else unit


def _parameters(record: Record, title: str) -> list[TextTable]:
    by_kind: dict[str, list[Record]] = {}
    for row in record.summary:
        if (weight := getattr(row, "weight", 1)) < 0.995:  # only some candidates have it
            row = replace(row, name=f"{row.name} (in models of probability {weight:.0%})")
        by_kind.setdefault("parameter" if row.kind == "noise" else row.kind, []).append(row)
    tables = []
    for kind, own_title in (("parameter", title), ("group", "Groups")):
        rows = [
            [r.name, interval(vars(r)), _unit(r.unit), _whole(r.ess_bulk), f"{r.r_hat:.3f}", r.about]
            for r in by_kind.get(kind, [])
        ]
        head = ["name", "median (90 % interval)", "unit", "ESS", "R-hat", "meaning"]
        if rows:
            width = 6 if kind == "parameter" else 5
            tables.append(
                TextTable(
                    own_title,
                    head[:width],
                    [row[:width] for row in rows],
                    main=kind == "parameter" or len(rows) <= 24,
                )
            )
    if derived := by_kind.get("derived"):
        held = ", ".join(
            f"{name} {number(value)}"
            for name, value in getattr(record, "typical", {}).items()
            if name in ("temperature", "moisture", "mixing_ratio")
        )
        rows = [[row.name, interval(vars(row)), _unit(row.unit), row.about] for row in derived]
        note = f"For a typical soil at the median of each driver{f' ({held})' if held else ''}."
        tables.append(
            TextTable("Derived quantities", ["name", "median (90 % interval)", "unit", "meaning"], rows, note)
        )
    return tables


def _of_fit(record: Record) -> list[TextTable]:
    checks = [
        [line.subject, "passed" if line.passed else "ATTENTION", line.text]
        for line in record.findings
        if line.area in CHECKED_AREAS
    ]
    learnt = [
        [r.name, r.prior, number(r.narrowed, r.narrowed), f"{r.prior_sensitivity:.2f}"]
        for r in record.summary
        if r.prior
    ]
    note = "The sensitivity is by power scaling of the priors; above 0.05 they have a say."
    tables = [
        *_parameters(record, "Parameters"),
        TextTable("Checks", ["check", "outcome", "detail"], checks, main=False),
    ]
    tables.append(
        TextTable(
            "What the data added",
            ["name", "prior", "times narrower", "prior sensitivity"],
            learnt,
            note,
            main=False,
        )
    )
    for table in record.tables:
        rows = [[row.group, f"{row.rows:,}", number(row.measured), number(row.fitted)] for row in table.means]
        tables.append(
            TextTable(
                f"Mean {table.observed} {table.name}".strip(),
                ["group", "rows", "measured", "fitted"],
                rows,
                main=False,
            )
        )
    return tables


def _of_comparison(record: Record) -> list[TextTable]:
    ranking, details = [], []
    for row in record.candidates:
        probability = (
            f"{row.probability:.3f} ± {row.probability_se:.3f}" if row.sound else f"not ranked: {row.flag}"
        )
        evidence = f"{row.log_evidence:,.2f} ± {max(row.log_evidence_se, 0.005):.2f}"
        ranking.append(
            [
                row.label,
                probability,
                evidence,
                f"{row.elpd_diff:,.1f} ± {row.elpd_diff_se:,.1f}",
                row.failed_checks or "none",
            ]
        )
        second = f"{row.check_log_evidence:,.2f} ± {max(row.check_se, 0.005):.2f}" + (
            "" if row.check_reliable else " (noisy)"
        )
        shares = [getattr(row, f"probability_{name}") for name in ("half", "twice")]
        others = [f"{share:.3f}" if row.sound and share == share else "–" for share in shares]
        details.append(
            [
                row.label,
                second,
                f"{row.elpd_loo:,.1f} ± {row.elpd_loo_se:,.1f}",
                str(row.high_pareto_k),
                *others,
            ]
        )
    head = [
        "candidate",
        "second estimate of the log evidence",
        "elpd",
        "rows with Pareto k > 0.7",
        "probability, priors half as wide",
        "twice as wide",
    ]
    return [
        TextTable(
            "Ranking",
            ["candidate", "probability", "log evidence", "elpd difference", "failed checks"],
            ranking,
            f"The elpd is {record.score}. {record.prior_widths}",
        ),
        *_parameters(record, "Model average"),
        TextTable("Cross-checks", head, details, main=False),
    ]


def _of_budget(record: Record) -> list[TextTable]:
    rows: dict[tuple[str, str], list[str]] = {}
    for row in record.summary:
        rows.setdefault((row.by, row.label), []).append(
            interval(vars(row)) if row.sd else number(row.mean, abs(row.mean) / 100)
        )
    note = "Medians and 90 % intervals. The net is production less gross uptake."
    tables = [
        TextTable(
            f"Totals in {record.unit}",
            ["by", "", "net", "gross uptake", "production"],
            [[*key, *own] for key, own in rows.items()],
            note,
        )
    ]
    if record.variance:
        shares = [[name.replace("_", " "), f"{share:.0%}"] for name, share in record.variance.items()]
        note = "Variation between groups counts with the parameters. Drivers count only if given an sd."
        tables.append(TextTable("Where the variance comes from", ["source", "share"], shares, note))
    return tables


def _of_calibration(record: Record, choices: Any) -> list[TextTable]:
    rows = [
        [
            r.name,
            f"{r.coverage_50:.0%}",
            f"{r.coverage_90:.0%} ± {r.coverage_90_se:.0%}",
            f"{r.p_uniform:.2g}",
            "passed" if r.passed else "FAILED",
        ]
        if r.sets
        else [r.name, "–", "–", "–", "not tested"]
        for r in record.summary
    ]
    tables = [
        TextTable(
            "Coverage", ["name", "50 % interval", "90 % interval", "p of uniform ranks", "outcome"], rows
        )
    ]
    if choices is not None:
        counts = [[label, *map(str, own)] for label, own in choices.iterrows()]
        tables.append(
            TextTable(
                "True against chosen",
                ["true \\ chosen", *choices.columns],
                counts,
                "Numbers of simulated data sets.",
            )
        )
    return tables


def tables(result: Any) -> list[TextTable]:
    if result._kind == "calibration":
        return _of_calibration(result._record, result.choices)
    return {"fit": _of_fit, "comparison": _of_comparison, "budget": _of_budget}[result._kind](result._record)
