"""What must not change an equilibrium does not, in economies near the edges whose values are known independently."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from benchmarks.edges import FAMILIES, judge
from benchmarks.edges.restatements import RESTATEMENTS
from benchmarks.edges.verdicts import RIGHT, RIGHTLY_REFUSED

OPTIONS = {"method": "shadow", "tolerance": 1e-3, "region": "reached"}
TWO_AGENTS = ("bequests", "annuities", "insurance", "stock_only", "participation", "portfolios")


def draws(*families, restate=lambda drawn: drawn):
    def build(family, seed):
        drawn = FAMILIES[family](np.random.default_rng(seed))
        return drawn and restate(replace(drawn, options=OPTIONS | drawn.options))

    return st.builds(build, st.sampled_from(families), st.integers(1000, 10**6)).filter(bool)


def some(count):
    return settings(max_examples=count, phases=[Phase.generate], suppress_health_check=list(HealthCheck))


def assert_right(drawn):
    found = judge(drawn)
    assert found["verdict"] in (RIGHT, RIGHTLY_REFUSED), found


@some(10)
@given(draws("slack"))
def test_a_slack_limit(drawn):
    assert_right(drawn)


@some(8)
@given(draws("lucas", "births", *TWO_AGENTS, restate=RESTATEMENTS["jump of size 0"]))
def test_a_jump_of_size_0(drawn):
    assert_right(drawn)


@some(6)
@given(draws("lucas", "births", "bequests", "stock_only", "participation", restate=RESTATEMENTS["split agent"]))
def test_one_agent_split_in_two(drawn):
    assert_right(drawn)


@some(8)
@given(draws(*TWO_AGENTS, restate=RESTATEMENTS["order of agents"]))
def test_the_order_of_agents(drawn):
    assert_right(drawn)


@pytest.mark.parametrize("guess", ["own guess", "near guess", "far guess"])
@some(6)
@given(draws("births", "bequests", "annuities", "growth"))
def test_a_guess(guess, drawn):
    assert_right(RESTATEMENTS[guess](drawn))
