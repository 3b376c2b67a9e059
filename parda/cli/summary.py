"""An analysis's summary in words and tables."""

from typing import Any

import numpy as np

from parda.covariance.components import factor_table
from parda.formats.text_tables import table
from parda.schemes.shares import NOT_SHARED


def closing_words(summary: dict[str, Any]) -> str:
    """The fit, what each source gave, the error left, the fate of the observations, and what the run took."""
    measures = ("mean_before", "mean_after", "rms_before", "rms_after")
    rows = [
        [fit["variable"], fit["role"], f"{fit['count']:,}", *(f"{fit[m]:.4f}" for m in measures)]
        for fit in summary["fit"]
    ]
    rows += [_operator_row(name, columns) for name, columns in summary.get("operators", {}).items()]
    header = [
        "observed - model",
        "role",
        "count",
        *(measure.replace("_", " ").replace("rms", "RMS") for measure in measures),
    ]
    seconds, gigabytes = summary["seconds"]["total"], summary["peak_memory_bytes"] / 1e9
    cost, ending = summary["cost"], "converged" if summary["converged"] else "stopped short of solver.tolerance"
    lines = [
        describe_counts(summary["observations"]),
        f"J fell from {cost[0]:.6g} to {cost[-1]:.6g} in {_counted(summary['iterations'], 'iteration')} ({ending}).",
        f"{seconds:.1f} s and {gigabytes:.2f} GB on {summary['ranks']} rank(s).",
    ]
    if "retained" in summary:
        lines.insert(1, f"Used {_counted(summary['retained']['used'], 'observation')} retained from earlier windows.")
    if summary.get("cost_reduction", True) is None:
        lines.insert(-1, NOT_SHARED)
    adapted = summary.get("covariance", {"values": 0})
    if adapted["values"]:
        lines.insert(1, f"The default errors were fitted to {_counted(adapted['values'], 'departure')}.")
    if ensemble := summary.get("ensemble"):
        lines.insert(1, f"{ensemble['weight']:.0%} of B is the {ensemble['use']} of {ensemble['members']} members.")
    biases = [
        [
            f"{row['source']}: {row['platform']}".rstrip(": "),
            row["kind"],
            f"{row['mean']:.3g}",
            f"{row['deviation']:.3g}",
        ]
        for row in summary.get("bias", [])
    ]
    corrections = summary.get("forcing", {}).get("rms", {})
    tables = [
        (header, rows, 2),
        (["source", "variable", "count", "cost reduction", "share"], _share_rows(summary), 2),
        (*factor_table(adapted["factors"] if adapted["values"] else {}), 1),
        (["bias of source", "variable", "mean", "deviation"], biases, 2),
        (["RMS error expected", "background", "analysis"], _error_rows(summary), 1),
        (["correction", "RMS"], [[part.replace("_", " "), f"{rms:.4g}"] for part, rms in corrections.items()], 1),
    ]
    return "\n\n".join([*(table(*parts) for parts in tables if parts[1]), "\n".join(lines)])


def _operator_row(name: str, columns: dict[str, list[float]]) -> list[str]:
    departures = np.subtract(columns["value"], [columns["background"], columns["analysis"]])
    figures = *departures.mean(axis=1), *np.sqrt(np.mean(departures**2, axis=1))
    return [name, "assimilate", f"{len(columns['value']):,}", *(f"{figure:.4g}" for figure in figures)]


def _share_rows(summary: dict[str, Any]) -> list[list[str]]:
    reduction, rows = summary.get("cost_reduction"), []
    if not (reduction and reduction["total"] > 0):
        return []
    for source in reduction["sources"]:
        parts = source["variables"]
        for n, part in enumerate([source | {"variable": "all"}, *parts] if len(parts) > 1 else parts):
            label, fall = "" if n else f"{source['source']}: {source['name']}", part["reduction"]
            share = fall / reduction["total"]
            rows.append([label, part["variable"], f"{part['count']:,}", f"{fall:.6g}", f"{share:.1%}"])
    return rows


def _error_rows(summary: dict[str, Any]) -> list[list[str]]:
    errors = summary.get("analysis_error", {}).get("rms", {})
    return [[name, f"{rms['background']:.4f}", f"{rms['analysis']:.4f}"] for name, rms in errors.items()]


def describe_counts(counts: dict[str, Any]) -> str:
    reasons = ", ".join(f"{reason.replace('_', ' ')} {count:,}" for reason, count in counts["rejected"].items())
    unused = f"; not used: {reasons}" if reasons else ""
    return f"Used {counts['used']:,} of {_counted(counts['read'], 'value')}{unused}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
