"""`ctsolver verify`."""

from typing import TYPE_CHECKING, Any

import typer

from ctsolver.cli import NO_RESULT, shared
from ctsolver.cli.simulate import PathCount, Seed, Subject, refuse_for_saved
from ctsolver.options import DEFAULT_TOLERANCE

if TYPE_CHECKING:
    from ctsolver.analysis.verify import Verification


def command(
    model: Subject,
    method: shared.Method = None,
    tolerance: shared.Tolerance = DEFAULT_TOLERANCE,
    region: shared.Region = None,
    changes: shared.Set = None,
    paths: PathCount = 200,
    seed: Seed = 0,
    server: shared.Server = None,
    as_json: shared.Json = False,
) -> None:
    """Test a solution against the other methods, and along simulated paths. Exits with 3 unless it passes."""
    from ctsolver.analysis.verify import verify
    from ctsolver.solution.result import Solution

    subject = shared.load_subject(model, changes)
    options: dict[str, Any] = {"method": method, "tolerance": tolerance, "region": region}
    with shared.progress_bar() as progress:
        if server is None or isinstance(subject, Solution):
            refuse_for_saved(server=server)
            result = verify(subject, paths=paths, seed=seed, progress=progress, **options)
        else:
            from ctsolver.cli.remote import verify_remotely

            result = verify_remotely(server, subject, options, progress, tolerance=tolerance, paths=paths, seed=seed)
    if as_json:
        shared.print_json(result.to_dict())
    else:
        _print_result(result)
    if not result.passed:
        raise typer.Exit(NO_RESULT)


def _print_result(result: "Verification") -> None:
    def rounded(value: float | None) -> str:
        return "" if value is None else f"{value:.1e}"

    rows = [[each.name, each.outcome, rounded(each.gap), rounded(each.limit), each.note] for each in result.checks]
    shared.print_table(["check", "outcome", "gap", "limit", ""], rows)
    failed = any(each.outcome == "fail" for each in result.checks)
    verdict = "passes" if result.passed else "FAILS" if failed else "is NOT CONFIRMED"
    shared.say()
    shared.say(f"The solution by the {result.method} method {verdict}.")
