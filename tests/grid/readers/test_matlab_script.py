"""Statements mean what they mean in MATLAB, or are refused."""

import numpy as np
import pytest

from fleetbid.core import InputError
from fleetbid.grid.readers.matlab_script import script_fields


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mpc.x = [1 -2, 1 - 2, 1-2, 1- 2 +3]", [[1, -2, -1, -1, -1, 3]]),
        ("mpc.x = [1 -2\n3 - 4 5;];", [[1, -2], [-1, 5]]),
        ("mpc.x = [50/3  -50/3 12/sqrt(4) (1 -2) 2 * 3]", [[50 / 3, -50 / 3, 6, -1, 6]]),
        ("mpc.x = [-2^2, 2^-1, 2^3^2, 8/2/2, 1./4, 1.e1, .5E+1, -Inf]", [[-4, 0.5, 64, 2, 0.25, 10, 5, -np.inf]]),
        ("a = 3; mpc.x = [a (1) a -a]", [[3, 1, 3, -3]]),
        ("mpc.x = [ % it's 9 ]; ...\n1 2 ... 9 9\n 3; % 9\n\n%4 4 4;\n4, 5, 6,\n]", [[1, 2, 3], [4, 5, 6]]),
        ("mpc.x = 1;\n%{\nmpc.x = 2;\n %{\n%}\nmpc.x = 3;\n%}\n%{ not a block\nmpc.x = mpc.x + 10;", [[11]]),
        ("mpc.x = [1 2; 3 4]; a = mpc.x; mpc.x(:, [2 1]) = a / 2; mpc.x(end, 1:2) = a(1, :)", [[1, 0.5], [1, 2]]),
        ("[~, PV, R, N, I, T, PD] = idx_bus; define_constants; mpc.x = [PV PD ANGMIN PF APF]", [[2, 3, 12, 14, 21]]),
        ("mpc.x = 1; on = 0;\nif on\n mpc.x = f(2);\nend\nif 1 - on\n mpc.x = mpc.x * 5;\nend", [[5]]),
        ("function s = c()\ns.n = {'a%b'; 'it''s'};\ns.x = 1, mpc.x = 2;\nreturn\ns.x = 3", [[1]]),
        ("function mpc = c\nmpc.x = [1 2] .* [3 4];\nend\n", [[3, 8]]),
    ],
)
def test_a_statement_has_matlabs_meaning(text, expected):
    assert script_fields(text)["x"] == pytest.approx(np.array(expected))


def test_version_1_returns_its_matrices_by_position():
    fields = script_fields("function [base, b, g, br] = old\nbase = 100; b = 1; g = 2; br = 3;")
    assert {name: value.item() for name, value in fields.items()} == {"baseMVA": 100, "bus": 1, "gen": 2, "branch": 3}


@pytest.mark.parametrize(
    "statement",
    [
        "system('ls')",
        "mpc = scale_load(2, mpc);",
        "eval('mpc.x = 2')",
        "mpc.x = mpc.x';",
        "mpc.x = mpc.x * mpc.x;",
        "mpc.x = 1 / mpc.x;",
        "mpc.x = mpc.x ^ 2;",
        "mpc.x(1, :) = [];",
        "mpc.x(3, 1) = 5;",
        "mpc.x(1) = 5;",
        "mpc.x(:, PD) = 5;",
        "mpc.x /= 1e3;",
        "mpc.x = [1 2i];",
        "mpc.x = [1 2; 3];",
        "mpc.x = [1.2.3 4];",
        "mpc.x = 1:2:9;",
        "mpc.x = [1 2",
        "for k = 1:2",
        "if 0, mpc.x = 1; else, mpc.x = 2; end",
        "if mpc.x(1, 1) > 0",
        "end, mpc.x = 2",
        "mpc.x = " + "(" * 5000,
    ],
    ids=lambda statement: statement[:30],
)
def test_what_is_not_understood_is_refused_with_its_line(statement):
    with pytest.raises(InputError, match=r'^line 3, "'):
        script_fields(f"function mpc = c\nmpc.x = [1 2; 3 4];\n{statement}\n")


@pytest.mark.parametrize(
    "text",
    [
        "a = 1:1e15;",
        "a = 0 * (1:100000) + 1; b = 1; c = b(a, a);",
        "a = 1:1000000;" + "a = [a a];" * 50,
        "a = 1;" * 5001,
    ],
    ids=["range", "index", "doubling", "statements"],
)
def test_a_small_file_cannot_ask_for_much(text):
    with pytest.raises(InputError, match="which is the limit"):
        script_fields(text)
