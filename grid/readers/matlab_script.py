"""The variables that a MATPOWER `.m` file sets. Its statements are read one by one, and any other kind is refused."""

import re

import numpy as np

from ...core.errors import InputError
from .matlab_expressions import BREAK, NAME, Arithmetic, Scanner
from .matpower_case import CONSTANTS, INDEX_FUNCTIONS, Value
from .size_limits import require_at_most

_MOST_STATEMENTS = 5_000
_FUNCTION = re.compile(r"function\b")
_NO_ARGUMENTS = re.compile(r"\(\s*+\)")
_OUTPUT = re.compile(rf"{NAME.pattern}|~", re.ASCII)
_LINE = re.compile(r"[^\n%#]++")
_END = re.compile(r"(?:end|endif)(?=[ \t]*+(?:[;\n%#]|\Z))")
_MAY_END_A_BLOCK = re.compile(r"\b(?:if|else|elseif|for|parfor|while|switch|try|function|end\w*)\b|['\"]|\.\.\.")


def script_fields(text: str) -> dict[str, Value]:
    """The fields of the case that the file returns, with nested ones under dotted names."""
    script = _Script(text)
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused later, by row and column
            outputs = script.read()
    except RecursionError:
        raise InputError(f"{script.scanner.place(script.scanner.at)}: this is nested too deeply.") from None
    except InputError as error:
        raise InputError(f"{script.scanner.place(script.scanner.at)}: {error}") from None
    if len(outputs) > 1:  # version 1 returns its matrices by position
        names = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
        return {
            name: script.variables[own] for name, own in zip(names, outputs, strict=False) if own in script.variables
        }
    prefix = f"{outputs[0]}."
    return {name.removeprefix(prefix): value for name, value in script.variables.items() if name.startswith(prefix)}


class _Script:
    def __init__(self, text: str) -> None:
        self.scanner = Scanner(text)
        self.variables: dict[str, Value] = {}
        self._arithmetic = Arithmetic(self.scanner, self.variables)
        self._open_ifs = self._statements = 0

    def read(self) -> list[str]:
        """Read to the end, and give the names of what the file returns."""
        scanner = self.scanner
        scanner.take(BREAK)
        outputs = self._header() if scanner.take(_FUNCTION) else ["mpc"]
        while scanner.at < len(scanner.text):
            self._count_statement()
            if scanner.take("["):
                self._name_columns()
            elif (word := scanner.need(NAME)) == "return":
                return outputs
            else:
                self._statement(word)
            self._end_statement()
        if self._open_ifs:
            raise InputError('the file ends inside an "if".')
        return outputs

    def _header(self) -> list[str]:
        outputs = self._outputs() if self.scanner.take("[") else [self.scanner.need(NAME)]
        self.scanner.need("=")
        self.scanner.need(NAME)
        self.scanner.take(_NO_ARGUMENTS)
        self._end_statement()
        return outputs

    def _outputs(self) -> list[str]:
        names = [self.scanner.need(_OUTPUT)]
        while not self.scanner.take("]"):
            self._count_statement()
            self.scanner.take(",")
            names.append(self.scanner.need(_OUTPUT))
        return names

    def _count_statement(self) -> None:
        self._statements += 1
        require_at_most(self._statements, _MOST_STATEMENTS, "statements")

    def _end_statement(self) -> None:
        if self.scanner.take(","):
            self.scanner.take(BREAK)
        else:
            self.scanner.need(BREAK)

    def _statement(self, word: str) -> None:
        if word == "define_constants":
            for name, number in CONSTANTS.items():
                self._set(name, np.array([[float(number)]]))
        elif word == "if":
            self._if()
        elif word in ("end", "endif") and self._open_ifs:
            self._open_ifs -= 1
        elif word in ("end", "endfunction"):
            self._end_statement()
            if self.scanner.at < len(self.scanner.text):
                raise InputError("what follows the end of the function is not understood.")
        elif self.scanner.sees("("):
            self._set_part(word)
        else:
            self.scanner.need("=")
            self._set(word, self._arithmetic.value())

    def _set(self, name: str, value: Value) -> None:
        for field in [field for field in self.variables if field.startswith(f"{name}.")]:
            del self.variables[field]
        self.variables[name] = value

    def _name_columns(self) -> None:
        """As in `[PQ, PV, REF] = idx_bus`."""
        names = self._outputs()
        self.scanner.need("=")
        numbers = INDEX_FUNCTIONS.get(self.scanner.need(NAME), [])
        self.scanner.take(_NO_ARGUMENTS)
        if len(names) > len(numbers):
            raise InputError("this is not understood.")
        for name, number in zip(names, numbers, strict=False):
            self._set(name, np.array([[float(number)]]))

    def _set_part(self, name: str) -> None:
        """As in `mpc.bus(:, PD) = 0`."""
        matrix = self._arithmetic.matrix_named(name)
        rows, columns = self._arithmetic.subscripts(matrix)
        self.scanner.need("=")
        part = self._arithmetic.value()
        shape = (len(rows), len(columns))
        if not isinstance(part, np.ndarray) or not (part.size == 1 or part.squeeze().shape == _squeezed(shape)):
            raise InputError(f"the right side does not fit the {shape[0]} × {shape[1]} entries on the left.")
        self._arithmetic.spend(matrix.size)
        self.variables[name] = matrix = matrix.copy()
        matrix[rows, columns] = part if part.size == 1 else part.reshape(shape)

    def _if(self) -> None:
        """Cases hold options such as `if fixed`. A block that is off is passed over, if its end is beyond doubt."""
        scanner = self.scanner
        condition = self._arithmetic.value()
        if not isinstance(condition, np.ndarray) or condition.size != 1 or np.isnan(condition).any():
            raise InputError("only one number is understood as a condition.")
        if condition.any():
            self._open_ifs += 1
            return
        self._end_statement()
        while not scanner.take(_END):
            self._count_statement()
            if _MAY_END_A_BLOCK.search(scanner.need(_LINE).removesuffix("...")):
                raise InputError('this is not understood inside an "if".')
            scanner.need(BREAK)


def _squeezed(shape: tuple[int, int]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
