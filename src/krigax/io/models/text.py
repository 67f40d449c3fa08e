"""Models written as text. Python's parser gives the syntax tree; nothing in it is ever run."""

import ast
import warnings
from functools import reduce
from operator import mul

from krigax.io import limits
from krigax.io.models.catalogue import Argument, KrigingModel, build, check_model
from krigax.models.joint import Coregionalization
from krigax.models.model import Model

_WORDS = {"true": True, "false": False, "none": None}
_EXAMPLE = "a model looks like nugget(0.5) + spherical(7, 300)"


def parse_model(text: str) -> KrigingModel:
    """The model that `text` describes, in the words of the Python constructors and in any letter case.

    Examples
    --------
    >>> print(parse_model("nugget(0.5) + spherical(7, 300, azimuth=30, ratio=0.4)"))
    nugget(sill=0.5) + spherical(sill=7, range=300, azimuth=30, ratio=0.4)
    """
    if not isinstance(text, str):
        raise ValueError(f"the model must be text, not {type(text).__name__}")
    limits.check_limit("the model", len(text), limits.MAX_MODEL_CHARACTERS, "characters", "use a model file")
    line = " ".join(text.replace("−", "-").split())
    if "#" in line or not line.isprintable():
        raise ValueError(f"cannot read the model {line[:200]!r}: it holds a # or a control character")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(line, mode="eval").body
        return check_model(build(tree.id, [], {}) if isinstance(tree, ast.Name) else _value(tree))
    except SyntaxError as error:
        where = f" near character {error.offset}" if error.offset else ""
        raise ValueError(f"cannot read the model {line[:200]!r}{where}; {_EXAMPLE}") from None
    except (RecursionError, MemoryError):
        raise ValueError("the model is nested too deeply, or has too many terms") from None


def _value(node: ast.expr) -> Argument:
    match node:
        case ast.Constant(value=int() | float() | str() | None as value):
            return value
        case ast.UnaryOp(
            op=ast.USub() | ast.UAdd() as sign, operand=ast.Constant(value=int() | float() as size)
        ):
            return -size if isinstance(sign, ast.USub) else size
        case ast.Name(id=word):
            return _WORDS.get(word.lower(), word.lower())
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_value(item) for item in items]
        case ast.Call(
            func=ast.Attribute(value=ast.Name(id="np"), attr="float64"), args=[number], keywords=[]
        ):
            return _value(number)  # as NumPy prints a number
        case ast.Call(func=ast.Attribute(value=inner, attr=method), args=axes, keywords=[]) if (
            method.lower() == "on" and isinstance(model := _value(inner), Model)
        ):
            return model.on(*map(_value, axes))  # type: ignore[arg-type]
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="kx" | "krigax"), attr=name)):
            keywords = {str(keyword.arg).lower(): _value(keyword.value) for keyword in node.keywords}
            if len(keywords) < len(node.keywords):
                raise ValueError(f"{name} is given a keyword twice; keep one")
            return build(name, [_value(argument) for argument in node.args], keywords)
        case ast.BinOp(op=ast.Add() | ast.Mult()):
            return _sum([_term(term) for term in _operands(node, ast.Add)])
    raise ValueError(f"cannot read {ast.unparse(node)[:80]!r} in the model; {_EXAMPLE}")


def _operands(node: ast.expr, operator: type[ast.operator]) -> list[ast.expr]:
    """Return the terms of a sum, or the factors of a product."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, operator):
        return _operands(node.left, operator) + _operands(node.right, operator)
    return [node]


def _term(node: ast.expr) -> tuple[Model, list | None]:
    """Return a product of models and numbers, and the matrix that multiplies it, if any."""
    factors = [_value(factor) for factor in _operands(node, ast.Mult)]
    models = [factor for factor in factors if isinstance(factor, Model)]
    numbers = [factor for factor in factors if isinstance(factor, int | float)]
    matrices = [factor for factor in factors if isinstance(factor, list)]
    if not models or len(matrices) > 1 or len(models) + len(numbers) + len(matrices) < len(factors):
        raise ValueError(
            f"{ast.unparse(node)[:80]} cannot be a term of a sum; a term is a structure such as "
            "spherical(7, 300), a product of them, or one times a matrix: "
            "spherical(1, 300) * [[4, 3], [3, 9]]"
        )
    return reduce(mul, [*models[1:], *numbers], models[0]), matrices[0] if matrices else None


def _sum(terms: list[tuple[Model, list | None]]) -> Model | Coregionalization:
    bare = [structure for structure, matrix in terms if matrix is None]
    if len(bare) == len(terms):
        return sum(bare[1:], bare[0])
    if bare:
        raise ValueError(f"{bare[0]} has no matrix, but other terms do; give it one, or group terms in ( )")
    try:
        return Coregionalization([(structure, matrix or []) for structure, matrix in terms])
    except OverflowError:
        raise ValueError("a matrix of the model holds a number that is too large") from None
