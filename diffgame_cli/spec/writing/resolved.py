"""A study as plain data that runs again alone: overrides applied, defaults and data files written out."""

from typing import Any

from diffgame_cli.errors import Mistake
from diffgame_cli.expressions.parser import parse
from diffgame_cli.formats.numbers import finite_number
from diffgame_cli.spec.parsing.document import Map, Seq
from diffgame_cli.spec.parsing.fields import Formula, Section
from diffgame_cli.spec.parsing.schema import FORMAT_VERSION
from diffgame_cli.spec.study import Study
from diffgame_cli.spec.values.evaluator import Evaluator
from diffgame_cli.spec.values.forms import MatrixForm


def resolved_spec(study: Study) -> dict[str, Any]:
    """Return the study as plain data. What depends on a true plant's parameter stays an expression."""
    given = study.document.get("parameters") or {}
    evaluator = study.evaluator.extended({}, [])
    for name in study.true_values:
        del evaluator.values[name]
    resolved: dict[str, Any] = _plain(study.model, evaluator, defaults=not study.cascade)
    if study.true_values and (transfer := study.document["system"].get("transfer")):
        system = {key: value for key, value in resolved["system"].items() if key not in ("A", "B", "C", "D")}
        resolved["system"] = system | {"transfer": _evaluated(transfer, evaluator)}
    parameters = {
        name: _evaluated(node, evaluator) if name in study.true_values else evaluator.values[name]
        for name, node in given.items()
    }
    resolved.pop("sweep", None)
    return resolved | {"version": FORMAT_VERSION, "name": study.name, "parameters": parameters}


def _plain(value: Any, evaluator: Evaluator, defaults: bool = True) -> Any:
    """Return plain data. Without `defaults`, only written keys stay: a cascade's top allows no more."""
    if isinstance(value, Section):
        kept = {
            key: item
            for key, item in value
            if item not in (None, [], {}) and (defaults or key in value.model_fields_set)
        }
        return {key: _plain(item, evaluator, defaults or key == "games") for key, item in kept.items()}
    if isinstance(value, Formula | Seq | Map):
        return _evaluated(value, evaluator)
    if isinstance(value, dict):
        return {key: _plain(item, evaluator, defaults) for key, item in value.items()}
    return [_plain(item, evaluator, defaults) for item in value] if isinstance(value, list) else value


def _evaluated(node: Any, evaluator: Evaluator) -> Any:
    """Return numbers for all that depends on parameters alone. Expressions of signals stay as they are."""
    form = getattr(node, "compiled", None)
    if id(form) in evaluator.labelled:
        return evaluator.labelled[id(form)].tolist()
    if isinstance(node, Map) and isinstance(form, MatrixForm) and "file" in node:
        return form.constants.tolist()
    if isinstance(node, Map):
        return {key: _evaluated(item, evaluator) for key, item in node.items()}
    if isinstance(node, Seq) and isinstance(form, MatrixForm) and not form.formulas and not form.diagonal:
        return form.constants.tolist()
    if isinstance(node, Seq):
        return [_evaluated(item, evaluator) for item in node]
    try:
        number = finite_number(node)
        return number if number is not None or node is None else parse(node).evaluate(evaluator.values)
    except (Mistake, KeyError):
        return str(node)
