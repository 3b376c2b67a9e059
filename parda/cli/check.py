"""`parda check`."""

from typing import TYPE_CHECKING

import click

from parda.cli.options import with_case

if TYPE_CHECKING:
    from parda.settings.case import Case


@click.command("check")
@with_case
def command(case: "Case") -> None:
    """Read all of a case's inputs, say what they hold, and test its operators. Writes no results."""
    from parda.cli.display import display, table
    from parda.cli.sources import describe_source
    from parda.cli.summary import describe_counts
    from parda.errors import RunError
    from parda.parallel.communicator import Communicator
    from parda.workflow.checking import check

    comm = Communicator.world()
    with display(comm) as progress:
        findings = check(case, comm, progress)
    for number, survey in findings.sources.items():
        click.echo("\n" + describe_source(number, survey))
    facts = findings.facts | {"observations": describe_counts(findings.counts)}
    click.echo("\n" + "\n".join(f"{name:<14}{text}" for name, text in facts.items()) + "\n")
    rows = [[t.name, f"{t.error:.1e}", f"{t.limit:.0e}", "passed" if t.passed else "FAILED"] for t in findings.tests]
    click.echo(table(["test", "error", "limit", ""], rows))
    if failed := [test.name for test in findings.tests if not test.passed]:
        raise RunError.shared(f"These tests failed: {', '.join(failed)}.")
