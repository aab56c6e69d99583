"""The figures and the animation that a spec declares, checked against the trajectory's columns."""

from collections.abc import Mapping
from dataclasses import dataclass

from diffgame_cli.errors import Path
from diffgame_cli.linalg import Array
from diffgame_cli.spec.parsing.schema import FigureSection
from diffgame_cli.spec.study import Study
from diffgame_cli.spec.values.dimensions import length_of
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.wording import quoted, suggestion

_MOST_FIGURES = 20
_MOST_PARTS = 50  # panels of a figure, or shapes
_NUMBERS = {"box": ("x", "y", "width", "height"), "circle": ("x", "y", "radius")}


@dataclass(frozen=True)
class Drawn:
    kind: str  # line, box or circle
    numbers: Array


class Pictures:
    """A study's figures and shapes. A misspelt column raises SpecError here, before a long run."""

    def __init__(self, study: Study) -> None:
        self.study, model = study, study.model
        columns = [name for names in study.scenario.column_names.values() for name in names]
        evaluator = study.evaluator.extended({}, [])
        if len(model.figures) > _MOST_FIGURES or len(model.animation) > _MOST_PARTS:
            problem = f"the limit is {_MOST_FIGURES} figures and {_MOST_PARTS} shapes"
            raise study.refuse(("figures",), problem, "Remove some.")
        for name, figure in model.figures.items():
            _check_figure(evaluator, ("figures", name), figure, columns)
        for index, shape in enumerate(model.animation):
            if len(shape.model_fields_set) != 1:
                hint = "Give one of line, box or circle."
                evaluator.note(("animation", index), "a shape is exactly one thing", hint)
            for kind in shape.model_fields_set:
                form = evaluator.form(path := ("animation", index, kind), getattr(shape, kind))
                for name in (form.names if form else set()) - {"t", *columns, *evaluator.values}:
                    hint = suggestion(name, [*columns, *evaluator.values])
                    evaluator.note(path, f"unknown name {quoted(name)}", hint)
        self._raise(evaluator)

    @property
    def coordinate_columns(self) -> list[str]:
        """The columns with a unit that are, just as they stand, the x or the y of a shape."""
        points: list[object] = []
        for shape in self.study.model.animation:
            points += [shape.box, shape.circle, *(shape.line if isinstance(shape.line, list) else ())]
        entries = [entry for point in points if isinstance(point, list) for entry in point[:2]]
        return [entry for entry in entries if isinstance(entry, str) and entry in self.study.units]

    def shapes(self, time: float, values: Mapping[str, float]) -> list[Drawn]:
        evaluator = self.study.evaluator.extended({**self.study.true_values, "t": time, **values}, [])
        shapes = []
        for index, shape in enumerate(self.study.model.animation):
            for kind in shape.model_fields_set:
                path, node = ("animation", index, kind), getattr(shape, kind)
                if kind == "line":
                    plane = Size(2, "coordinates", path)
                    points = Size(length_of(evaluator, path, node, plane, axis=0) or 1, "points", path)
                    numbers = evaluator.matrix(path, node, points, plane)
                else:
                    names = _NUMBERS[kind]
                    numbers = evaluator.vector(path, node, Size(len(names), ", ".join(names), path, names))
                shapes += [] if numbers is None else [Drawn(kind, numbers)]
        self._raise(evaluator)
        return shapes

    def _raise(self, evaluator: Evaluator) -> None:
        if evaluator.mistakes:
            raise self.study.spec.error(evaluator.mistakes, self.study.document)


def _check_figure(evaluator: Evaluator, path: Path, figure: FigureSection, columns: list[str]) -> None:
    if figure.paths and (figure.panels or figure.marks):
        problem = "a figure of paths has no panels or marks"
        evaluator.note((*path, "paths"), problem, "Make two figures of it.")
    if len(figure.paths) > _MOST_PARTS or any(len(pair) != 2 for pair in figure.paths):
        problem = f"a figure has 1 to {_MOST_PARTS} paths, each a pair of columns"
        evaluator.note((*path, "paths"), problem, "Write them as in paths: [[x, y]].")
    if not figure.paths and not (0 < len(figure.panels) <= _MOST_PARTS and all(figure.panels)):
        problem = f"a figure has 1 to {_MOST_PARTS} panels"
        evaluator.note((*path, "panels"), problem, "Name a column or more in each.")
    used: list[tuple[Path, str]] = [((*path, "marks"), figure.marks)] if figure.marks else []
    for key, parts in (("panels", figure.panels), ("paths", figure.paths)):
        used += [((*path, key, k), column) for k, part in enumerate(parts) for column in part]
    for place, column in used:
        if column not in columns:
            problem = f"the trajectory has no column {quoted(column)}"
            evaluator.note(place, problem, suggestion(column, columns))
