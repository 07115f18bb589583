from dataclasses import replace

import matplotlib
import numpy as np
import pytest

import ctsolver
from ctsolver import InputError
from ctsolver.economy.files import example_path
from tests import reference_check

ODD_NAME = r"_Zoë $\x$"


@pytest.fixture(scope="module")
def solution():
    """Both agents have log utility, so that the curves are known."""
    text = example_path("basak_cuoco_log").read_text().replace('"infinite"', "50").replace("25", "15")
    return ctsolver.solve(ctsolver.loads(text.replace("agents.saver", f"agents.'{ODD_NAME}'")))


def curves(axes):
    return [line.get_data() for line in axes.lines if len(line.get_xdata()) > 2]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".svg", b"<?xml"), (".PDF", b"%PDF")])
def test_formats_from_a_saved_solution(run, solution, tmp_path, suffix, start):
    solution.save(tmp_path / "run.nc")
    out = tmp_path / f"run{suffix}"
    assert run("plot", tmp_path / "run.nc", "--quantity", "wealth", "--out", out).status == 0
    assert out.read_bytes().startswith(start)


def test_labels_are_the_users_names(solution):
    figure = solution.plot()
    assert legend(figure)[:2] == [ODD_NAME, "holder"]
    assert figure.axes[-1].get_xlabel() == f"consumption share of {ODD_NAME}"
    assert figure.axes[0].get_title("left") == "price: stock"
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_singular_end_is_drawn_but_does_not_set_the_scale(solution):
    (axes,) = solution.plot(quantities=["risk_price.output"], x_range=(0.05, 0.95)).axes
    x, y = curves(axes)[-1]
    np.testing.assert_allclose(y, 0.0357 / (1 - x), rtol=1e-6)
    assert y[x <= 0.9].max() < axes.get_ylim()[1] < 0.8 * y.max()


def test_against_the_last_agents_share(solution):
    x, y = curves(solution.plot(quantities=["risk_price"], against="share.holder").axes[0])[-1]
    np.testing.assert_allclose(y, 0.0357 / x, rtol=1e-6)


def test_against_time_and_at_a_later_date(solution):
    ((t, price),) = curves(solution.plot(quantities=["price"], against="t").axes[0])
    np.testing.assert_allclose(price, (1 - np.exp(-0.02 * (50 - t))) / 0.02, atol=0.01)
    ((_, price),) = curves(solution.plot(quantities=["price"], t=40).axes[0])
    np.testing.assert_allclose(price, (1 - np.exp(-0.2)) / 0.02, atol=0.01)


@pytest.mark.parametrize(("example", "against"), [("unspanned_income", "h"), ("three_agents", "share.middle")])
def test_a_section_passes_through_the_initial_equilibrium(example, against):
    solution = ctsolver.solve(ctsolver.example(example), tolerance=3e-3)
    (axes,) = solution.plot(quantities=["wealth"], against=against).axes
    place = axes.lines[-1].get_xdata()[0]
    drawn = [np.interp(place, x, y) for x, y in curves(axes)]
    assert drawn == pytest.approx(list(solution.initial.wealth.values()), abs=3e-3 * solution.initial.price["stock"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("continuous/basak_cuoco", {"method": "two-planner", "tolerance": 1e-2}),
        ("continuous/basak_cuoco", {"method": "tree", "steps": 20}),
        ("tree/magill_quinzii", {"method": "global"}),
    ],
)
def test_other_methods_draw_their_own_wealth(name, options):
    solution = ctsolver.solve(reference_check.load(name), **options)
    x, y = curves(solution.plot(quantities=["wealth"]).axes[0])[0]
    agent, middle = next(iter(solution.economy.agents)), np.abs(x - 0.4).argmin()
    assert y[middle] == pytest.approx(solution.at(share={agent: x[middle]}).wealth[agent], rel=1e-3)


def without_a_state(horizon, impatience=0.05):
    agent = {"risk_aversion": 1, "impatience": impatience, "holdings": {"tree": 1}}
    economy = ctsolver.Economy(horizon=horizon, assets={"tree": {"dividend": 1, "supply": 1}}, agents={"lucas": agent})
    return ctsolver.solve(economy)


def test_an_economy_without_a_state_is_drawn_over_time():
    (axes,) = without_a_state(10).plot(quantities=["price"]).axes
    assert axes.get_xlabel() == "date, in years"
    assert axes.lines[0].get_ydata()[0] == pytest.approx(20 * (1 - np.exp(-0.5)), rel=1e-3)


def test_without_a_state_or_an_end_there_is_a_table():
    (axes,) = ctsolver.plot({"eager": without_a_state("infinite"), "calm": without_a_state("infinite", 0.02)}).axes
    texts = [cell.get_text().get_text() for cell in axes.tables[0].get_celld().values()]
    assert texts == ["", "eager", "calm", "price over dividend: tree", "20", "50", "interest rate", "0.05", "0.02"]
    assert not axes.lines


def test_equal_curves_differ_in_their_dashes():
    (axes,) = ctsolver.solve(ctsolver.example("complete_markets"), tolerance=1e-3).plot(quantities=["risk_price"]).axes
    first, second = axes.lines[:2]
    np.testing.assert_allclose(first.get_ydata(), second.get_ydata())
    assert first.get_linestyle() != second.get_linestyle()


@pytest.mark.parametrize("name", ["stochastic_growth", "tree_basak_cuoco"])
def test_the_axis_covers_where_the_economy_goes_and_little_else(name):
    solution = ctsolver.solve(ctsolver.example(name), tolerance=3e-3)
    least, most = np.quantile(ctsolver.simulate(solution, paths=200).paths.share[:, :, 0], [0.02, 0.98])
    low, high = solution.plot(quantities=["price"]).axes[0].get_xlim()
    assert least - 0.1 < low < least and most < high < most + 0.1


@pytest.mark.parametrize("against", ["share.holder", "wealth_share.holder", "t"])
def test_a_range_is_in_the_unit_of_the_axis(solution, against):
    (axes,) = solution.plot(quantities=["price"], against=against, x_range=(0.2, 0.3)).axes
    ((x, _),) = curves(axes)
    assert axes.get_xlim() == pytest.approx((0.2, 0.3))
    assert ((x > 0.2) & (x < 0.3)).sum() > 80


def test_the_density_under_the_curves_is_that_of_the_axis():
    """Expected growth is normal in the long run."""
    solution = ctsolver.solve(ctsolver.example("lucas_tree"), tolerance=1e-3)
    figure = solution.plot(quantities=["price"], density=True)
    x, height = figure.axes[0].collections[-1].get_paths()[0].vertices.T
    x, height = x[height > 0], height[height > 0]
    np.testing.assert_allclose(height / height.max(), np.exp(-0.3 * ((x - 0.02) / 0.01) ** 2), atol=0.01)
    assert "long-run density" in legend(figure)


def test_solutions_overlay_under_their_labels(run, tmp_path):
    solutions = {str(g): ctsolver.solve(ctsolver.example("lucas_tree", {"gamma": g}), tolerance=1e-3) for g in (1, 3)}
    figure = ctsolver.plot(solutions, quantities=["interest_rate"])
    for gamma, (g, rate) in zip((1, 3), curves(figure.axes[0]), strict=True):
        np.testing.assert_allclose(rate, 0.02 + gamma * g - gamma * (gamma + 1) / 2 * 0.03**2, atol=1e-9)
    assert legend(figure) == ["1", "3"]
    for label, solution in solutions.items():
        solution.save(tmp_path / f"{label}.nc")
    out = tmp_path / "both.svg"
    assert run("plot", tmp_path / "1.nc", tmp_path / "3.nc", "--x-range", "0:0.04", "--out", out).status == 0
    assert run("plot", "lucas_tree", "--vary", "gamma=1,2", "--density", "--out", out).status == 0
    assert "gamma = 2" in out.read_text()
    assert "one model file" in run("plot", tmp_path / "1.nc", "--vary", "gamma=1,2", "--out", out).err


def test_generations_by_age_and_by_state():
    solution = ctsolver.solve(ctsolver.example("generations_two"))
    age, consumption = solution.plot(quantities=["consumption"]).axes[0].lines[0].get_data()
    assert list(age) == [1, 2]
    assert consumption == pytest.approx(list(solution.initial.consumption.values()))
    states, price = solution.plot(against="state").axes[0].lines[0].get_data()
    assert list(states) == ["low", "high"]
    assert price == pytest.approx([0.3213228438, 0.4765492726], rel=1e-4)


def test_an_inaccurate_solution_says_so(solution):
    figure = replace(solution, status="inaccurate", error_estimate=0.02).plot(quantities=["price"])
    assert "inaccurate: estimated error 2.0e-02" in figure.get_suptitle()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "run.docx"}, "End it in one of"),
        ({"quantities": ["prices"]}, "Did you mean 'price'"),
        ({"against": "h"}, "cannot be drawn against 'h'"),
        ({"t": 99}, "t"),
        ({"x_range": (0.5, 0.2)}, "not a range"),
        ({"x_range": (2, 3)}, "runs from 0.001 to 0.999"),
        ({"density": True}, "needs an infinite horizon"),
    ],
)
def test_bad_input(solution, options, message):
    with pytest.raises(InputError, match=message):
        solution.plot(**options)


def test_ticks_are_numbers_whatever_the_users_style(solution):
    with matplotlib.rc_context({"axes.formatter.use_mathtext": True}):
        figure = solution.plot(quantities=["price"])
        figure.draw_without_rendering()
    ticks = [text.get_text() for text in (*figure.axes[0].get_xticklabels(), *figure.axes[0].get_yticklabels())]
    assert len({float(tick.replace("\N{MINUS SIGN}", "-")) for tick in ticks}) > 4


def test_an_economy_without_a_state_gets_a_table_by_regression_too():
    economy = ctsolver.Economy(
        horizon="infinite",
        shocks=["z"],
        output={"drift": 0.02, "volatility": {"z": 0.04}},
        assets={"s": {"dividend": 1, "supply": 1}},
        agents={"a": {"risk_aversion": 3, "impatience": 0.04, "holdings": {"s": 1}}},
    )
    figure = ctsolver.solve(economy, method="bsde").plot(quantities=["interest_rate"])
    label, rate = (cell.get_text().get_text() for cell in figure.axes[0].tables[0].get_celld().values())
    assert (label, float(rate)) == ("interest rate", pytest.approx(0.04 + 3 * 0.02 - 6 * 0.04**2))
