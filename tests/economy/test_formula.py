import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctsolver import InputError
from ctsolver.economy.formula import number, parse

PARAMETERS = {"lambda": 2.0, "beta": 0.5, "E": 3.0, "γ": 4.0, "e5": 7.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3", 8),
        ("2**3", 8),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("1 + 2 * 3^2", 19),
        ("1/2", 0.5),
        ("lambda * beta + E", 4),
        ("γ − 1", 3),
        ("2 × γ – 3 · 2", 2),
        ("1e5 + e5", 100_007),
        ("max(1, 2, lambda^2) + min(3, 1)", 5),
        ("ln(exp(2)) * sqrt(4) * cos(pi)", -4),
        (" 1 +\n 2 ", 3),
    ],
)
def test_arithmetic(text, value):
    assert number(text, PARAMETERS, "key") == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "cannot contain"),
        ("beta.real", "syntax error"),
        ("open(1)", "unknown function 'open'"),
        ("[1]", "cannot contain"),
        ("2 beta", "write every product with"),
        ("beta(1 + E)", "Write a product as beta"),
        ("0,5", "decimal point"),
        ("(1 + 2", "Match the brackets"),
        ("", "syntax error"),
        ("lamda", "Did you mean 'lambda'"),
        ("BETA", "Did you mean 'beta'"),
        ("sqrt(1, 2)", "takes one argument"),
        ("1/0", "not a finite number"),
        ("9^9^9^9", "not a finite number"),
        ("1" + "0" * 400, "not a finite number"),
        ("2j", "syntax error"),
        ("-" * 500 + "1", "nests more than"),
        ("(1+" * 300 + "1" + ")" * 300, "nests more than"),
        ("1^" * 200 + "1", "nests more than"),
        ("1+" * 2000 + "1", "longer than"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message) as error:
        number(text, PARAMETERS, "output.drift")
    assert error.value.key == "output.drift"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("+".join(["h"] * 1000), 2000),
        ("-".join(["2*h"] * 200), -792),
        ("*".join(["h"] * 200), 2.0**200),
        ("/".join(["h"] * 200), 2.0**-198),
        (f"max({','.join(map(str, range(400)))},h)", 399),
        ("min(" * 9 + "h" + (",3" * 99 + ")") * 9, 2),
        ("(" * 150 + "0" + "*h+1)" * 150, 2.0**150 - 1),
    ],
    ids=["sum", "difference", "product", "quotient", "maximum", "minima", "Horner"],
)
def test_a_long_flat_formula_is_not_nested(text, value):
    formula = pickle.loads(pickle.dumps(parse(text, ["h"], "key")))
    assert formula({"h": 2.0}) == value
    assert not formula.has_pole({"h": np.array([1.0, 2.0])})
    for function, result, arguments in list(formula.calls())[::50]:
        assert function(*(each({"h": 2.0}) for each in arguments)) == result({"h": 2.0})


@pytest.mark.parametrize(
    ("text", "pole"),
    [
        ("1 + " * 200 + "1/h + 1", True),
        ("1 / (2*h^2*3)", True),
        ("1 / (h^2*3)^2", True),
        ("(h + 0)^-2 + 1", True),
        ("log(abs(h))", True),
        ("1 / (h^2 + 1) * h", False),
        ("1 / ((h*h + 1)*2^h)", False),
        ("(h + 2)^-2 * h", False),
    ],
    ids=range(8),
)
def test_poles_are_found_anywhere_in_a_chain(text, pole):
    assert parse(text, ["h"], "key").has_pole({"h": np.array([-0.5, 0.7])}) == pole


def test_a_formula_broadcasts_over_arrays():
    formula = parse("beta * h^2 + t", ["beta", "h", "t", "unused"], "key")
    assert formula.names == {"beta", "h", "t"}
    np.testing.assert_array_equal(formula({"beta": 2, "h": np.array([1, 3]), "t": 0.5}), [2.5, 18.5])


LEAVES = st.integers(0, 9).map(lambda n: (str(n), float(n))) | st.sampled_from(list(PARAMETERS.items()))


def combine(parts):
    def join(pair):
        (left, a), (right, b) = pair
        choices = [(f"({left} + {right})", a + b), (f"({left} - {right})", a - b), (f"({left})*({right})", a * b)]
        return st.sampled_from([*choices, (f"max({left}, -{right})", max(a, -b))])

    return st.tuples(parts, parts).flatmap(join)


@given(st.recursive(LEAVES, combine, max_leaves=12))
def test_random_formulas_agree_with_direct_arithmetic(case):
    text, value = case
    assert number(text, PARAMETERS, "key") == value


@given(st.text("0123456789.eE+-*/^(), _betaxj", max_size=20) | st.text(max_size=10))
def test_any_text_is_a_finite_number_or_an_input_error(text):
    try:
        assert math.isfinite(number(text, PARAMETERS, "key"))
    except InputError as error:
        assert error.key == "key"
        assert error.fix
