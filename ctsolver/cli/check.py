"""`ctsolver check`."""

from ctsolver.cli import shared
from ctsolver.options import Options


def command(
    model: shared.Model, changes: shared.Set = None, method: shared.Method = None, as_json: shared.Json = False
) -> None:
    """Check a model file without solving it, and list the methods that can take it."""
    from ctsolver.economy.checks import check
    from ctsolver.methods import able_methods, checked_options

    economy = shared.load_model(model, changes)
    if method is not None:
        checked_options(economy, Options(method))
    warnings, methods = check(economy), able_methods(economy)
    if as_json:
        shared.print_json({"status": "valid", "methods": methods, "warnings": warnings})
    else:
        keys = ("agents", "assets", "claims", "shocks", "factors", "parameters")
        names = {key: getattr(economy, key) for key in keys}
        rows = [[key, ", ".join(values)] for key, values in {**names, "methods": methods}.items() if values]
        shared.print_table([], rows, f"{economy.name or model}: valid")
    shared.warn(warnings)
