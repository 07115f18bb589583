"""Bad input exits 2, and the message has the place, the cause and the fix."""

import pytest

from ctsolver.economy.files import example_path

TEXT = example_path("unspanned_income").read_text()
EXTRA_AGENTS = "".join(f"[agents.{name}]\nrisk_aversion = 1\nimpatience = 0.1\n" for name in "abcdefghijklmno")

MISTAKES = {
    "misspelt key": ("risk_aversion = 2", "risk_aversoin = 2", "agents.first.risk_aversoin", "mean 'risk_aversion'"),
    "misspelt table": ("[output]", "[outputs]", "outputs: unknown key", "mean 'output'"),
    "top key in a table": ("supply = 1", "supply = 1\nriskless_asset = false", "stock.riskless_asset", "Move it above"),
    "missing key": ("impatience = 0.05\n", "", "agents.first.impatience: this key is missing", "Give a number"),
    "missing horizon": ("horizon = 10", "", "horizon: this key is missing", '"infinite"'),
    "unknown shock": ("{ wages =", "{ wage =", "factors.h.volatility.wage: unknown shock", "mean 'wages'"),
    "unknown asset": ("{ stock = 0.5 }", "{ stok = 0.5 }", "agents.first.holdings: unknown asset", "mean 'stock'"),
    "flows": ('dividend = "payout"', "dividend = 0.2", "add up to 1.05, not 1", "fractions of output"),
    "flows somewhere": ('(1 - h)"', '0.5"', "at h = ", "fractions of output"),
    "holdings": ("{ stock = 0.5 }", "{ stock = 0.6 }", "add up to 1.1, but the supply is 1", "Change the holdings"),
    "cash": ("risk_aversion = 2", "risk_aversion = 2\ncash = 1", "cash adds up to 1", "negative cash"),
    "root": ("(h - 0.1)", "(h - 0.2)", "is not finite at h = 0.1", "narrow the range"),
    "pole between samples": ("0.3 * (0.5 - h)", "1 / (h - 0.33333)", "factors.h.drift", "narrow the range"),
    "formula syntax": ("0.3 * (0.5 - h)", "0.3 * (0.5 - h", "factors.h.drift: syntax error", "Match the brackets"),
    "unknown name": ('"payout"', '"payuot"', "assets.stock.dividend", "mean 'payout'"),
    "file syntax": ('dividend = "payout"', "dividend = payout", "line 20: syntax error", "in quotes"),
    "key twice": ("supply = 1", "supply = 1\nsupply = 1", "line 22", "once"),
    "wrong type": ('["output", "wages"]', '"output"', "shocks: 'output' does not fit", "square brackets"),
    "risk aversion": ("risk_aversion = 2", "risk_aversion = 0", "agents.first.risk_aversion", "positive"),
    "initial factor": ("initial = 0.5", "initial = 1.5", "factors.h.initial: 1.5 is outside", "widen the range"),
    "horizon": ("horizon = 10", "horizon = -1", "horizon: -1 is out of range", "positive"),
    "discrete key": ("impatience = 0.05", "discount_factor = 0.9", "agents.first.discount_factor", 'time = "discrete"'),
    "dimensions": ("[agents.first]", EXTRA_AGENTS + "[agents.first]", "17 state dimensions", "drop a factor"),
}


@pytest.mark.parametrize("command", ["check", "solve"])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_mistakes_in_a_model_file(run, tmp_path, command, mistake):
    old, new, place, fix = MISTAKES[mistake]
    path = tmp_path / "model.toml"
    path.write_text(TEXT.replace(old, new, 1))
    result = run(command, path)
    assert (result.status, result.out) == (2, "")
    assert result.err.startswith(f"Error: {path}: ")
    assert place in result.err
    assert fix in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--set mu=1", "parameters.mu: the model has no such parameter"),
        ("--set nu", "Write --set NAME=VALUE"),
        ("--set nu=nan", "not a finite number"),
        ("--set nu=1 --set nu=2", "given twice"),
        ("--method shadwo", "Did you mean 'shadow'"),
        ("--method global", "does not solve this kind of economy"),
        ("--tolerance 0", "tolerance: 0.0 is out of range"),
        ("--tolerance nan", "tolerance: nan is out of range"),
        ("--tolerance small", "--tolerance"),
        ("--grid 100000x100000", "exceed the limit of 2,000,000"),
        ("--grid 64", "1 sizes for 2 state dimensions"),
        ("--grid 64,32", "such as 128x64"),
        ("--grid 2x2", "from 4 to"),
        ("--steps 0", "steps: 0 is outside the limits"),
        ("--scheme bdf3", "Did you mean 'bdf2'"),
        ("--at share.frist=0.3", "Did you mean 'first'"),
        ("--at g=0.3", "unknown factor 'g'"),
        ("--at share.first=30", "share.first: 30 is outside [0, 1]"),
        ("--at h=0.95", "h: 0.95 is outside [0.1, 0.9]"),
        ("--at t=11", "t: 11 is outside [0, 10]"),
        ("--at 0.3", "is not NAME=VALUE"),
        ("--out nowhere/run.nc", "its folder does not exist"),
        ("--out .", "not a regular file"),
        ("--tolerence 1e-3", "--tolerance"),
    ],
)
def test_mistakes_in_the_options(run, options, message):
    result = run("solve", "unspanned_income", *options.split())
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_an_unknown_model_gets_a_suggestion(run):
    result = run("solve", "basak_cuocco")
    assert result.status == 2
    assert "Did you mean 'basak_cuoco'?" in result.err


def test_the_output_cannot_replace_the_model(run, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(TEXT)
    result = run("solve", path, "--out", path)
    assert result.status == 2
    assert "overwrite the input" in result.err
    assert path.read_text() == TEXT


def test_names_cannot_drive_the_terminal(run, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(TEXT.replace("Unspanned", "\\u001b[2J"))
    assert run("check", path).out.startswith("\\x1b[2J labour income")


def test_a_power_and_a_parameter_called_lambda(run, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(TEXT.replace("payout", "lambda").replace("supply = 1", 'supply = "2^3 / 8"'))
    assert run("check", path, "--set", "lambda=0.2", "--json").json["status"] == "valid"
