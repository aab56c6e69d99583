"""`observer` and `simulation.noise`: the sensors, their noises, and the model that the observer runs."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diffgame_cli import limits
from diffgame_cli.controllers import Block
from diffgame_cli.controllers.compensator import measured_parts
from diffgame_cli.errors import Path
from diffgame_cli.linalg import Array
from diffgame_cli.model.observer import Observer
from diffgame_cli.model.plant import Plant
from diffgame_cli.model.readout import Readout
from diffgame_cli.model.steady_state import rest_equations
from diffgame_cli.simulation.scenario import Noise
from diffgame_cli.spec.game.games import GameBuilder
from diffgame_cli.spec.game.weights import Weights
from diffgame_cli.spec.parsing.document import Seq
from diffgame_cli.spec.parsing.schema import ObserverSection, Root
from diffgame_cli.spec.plant.outputs import read_readout
from diffgame_cli.spec.values.dimensions import named
from diffgame_cli.spec.values.evaluator import Evaluator, Size
from diffgame_cli.wording import quoted

_HERE = ("observer",)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?([-+]?{_NUMBER})?(\+-|\+/-|±|[-+])({_NUMBER})[ij]\)?", re.IGNORECASE)
_NOISE_HINT = "No variance is negative, and every sensor needs some noise, however little."


@dataclass(frozen=True)
class ObserverBuilder:
    """The reader of a spec's observer. A method notes its mistakes in the evaluator, and returns None."""

    evaluator: Evaluator
    model: Root
    top: GameBuilder
    plant: Plant | None

    def on(self, block: Block | None) -> Block | None:
        """Return the lone game's block with its observer. Without a block, the section is only checked."""
        section = self.model.observer
        if section is None or self._is_refused(block):
            return block
        before = len(self.evaluator.mistakes)
        states = self.top.dimensions.states
        sensors = self._sensors(section)
        process_noise, sensor_noise = self._noises(section, sensors)
        poles = None if section.poles is None else self._poles(section.poles, states)
        start = None if section.x0 is None else self.evaluator.vector((*_HERE, "x0"), section.x0, states)
        if block is None or sensors is None or len(self.evaluator.mistakes) > before:
            return None
        design = block.design
        game = design.game.unsampled or design.game
        n = game.plant_states
        if start is None:
            start = design.about.state if design.about else np.zeros(n)
        observer = Observer(
            states=game.names.states[:n],
            A=game.A[:n, :n],
            B=design.B[:n],
            offset=_offset(block),
            sensors=sensors,
            start=start,
            dt=design.game.dt,
            is_sampled=design.game.unsampled is not None,
            process_noise=process_noise,
            sensor_noise=sensor_noise,
            poles=poles,
        )
        self._warn_of_estimated_integrals(design.integrated, sensors)
        return replace(block, observer=observer)

    def noise(self) -> Noise | None:
        evaluator = self.evaluator
        simulation = self.model.simulation
        section = self.model.observer
        seed = evaluator.count(("simulation", "seed"), simulation.seed, 0, limits.SEED)
        step = evaluator.number(("simulation", "noise_step"), simulation.noise_step, 0)
        if not simulation.noise:
            if "noise" not in simulation.model_fields_set:  # `noise: false` switches them off on purpose
                for key in [key for key in ("seed", "noise_step") if getattr(simulation, key) is not None]:
                    evaluator.note(
                        ("simulation", key), f"{key} needs noise", "Add noise: true, or remove it."
                    )
            return None
        if section is None or section.sensor_noise is None:
            hint = "Give observer.process_noise and observer.sensor_noise."
            evaluator.note(("simulation", "noise"), "the spec defines no noise to simulate", hint)
        if step and self.top.timing.dt:
            hint = "Remove it: the noise is drawn at every sample."
            evaluator.note(("simulation", "noise_step"), "noise_step is for continuous time", hint)
        return Noise(seed or 0, self.top.timing.dt or step)

    def _is_refused(self, block: Block | None) -> bool:
        model = self.model
        pairs: list[tuple[Any, Path, str, str]] = [
            (
                model.games,
                ("games",),
                "a cascade has no observer, since no single game has a model of the whole plant",
                "Let each game measure signals, which may be filtered, or use one game.",
            ),
            (
                model.worst_case,
                ("worst_case",),
                "a worst-case design guarantees its gamma only with full state feedback, and not with an "
                "observer",
                "Remove one of the two.",
            ),
            (
                model.update and model.update.hold_input,
                ("update", "hold_input"),
                "an observer cannot be combined with hold_input",
                "Use system.time: sampled, which holds the inputs and samples the sensors.",
            ),
            (
                block and (block.updating or block.design.varying) and self._model_changes(block),
                ("system",),
                "the observer needs a constant linear model, but this one changes as the plant runs",
                "Fix A, B and the operating point. The weights may still change.",
            ),
        ]
        return self.evaluator.refuses(_HERE, pairs)

    def _model_changes(self, block: Block) -> bool:
        keys = {"A", "B", "operating_point"}
        is_nonlinear = self.model.system.dynamics is not None
        return any(keys.intersection(one.origin[:3]) for one in block.ports.formulas) or (
            is_nonlinear and self.plant is not None and bool(self.plant.frozen)
        )

    def _sensors(self, section: ObserverSection) -> Readout | None:
        outputs = self.top.outputs
        path = (*_HERE, "measures")
        if section.measures is None and outputs is None:
            hint = "Add observer.measures with the names of states, or system.C."
            self.evaluator.note(_HERE, "nothing is measured", hint)
            return None
        names = section.measures if section.measures is not None else outputs.names if outputs else ()
        if section.measures is not None and not named(self.evaluator, path, names, "sensors", limits.STATES):
            return None
        places = [((*path, index), name) for index, name in enumerate(names)]
        return read_readout(self.evaluator, places, self.top.dimensions, outputs)

    def _noises(self, section: ObserverSection, sensors: Readout | None) -> tuple[Array | None, Array | None]:
        nodes = {"process_noise": section.process_noise, "sensor_noise": section.sensor_noise}
        lacking = [key for key, node in nodes.items() if node is None]
        if section.poles is not None and len(lacking) == len(nodes):
            return None, None
        if lacking:
            hint = "Give process_noise and sensor_noise for a Kalman filter, or poles alone."
            self.evaluator.note(_HERE, f"{lacking[0]} is missing", hint)
            return None, None
        origin = ("system", "C") if section.measures is None else (*_HERE, "measures")
        size = Size(len(sensors.names), "sensors", origin, sensors.names) if sensors else None
        checks = Weights(self.evaluator, self.top.dimensions, False, None, None, _NOISE_HINT)
        process = checks.square((*_HERE, "process_noise"), section.process_noise, self.top.dimensions.states)
        return process, checks.square((*_HERE, "sensor_noise"), section.sensor_noise, size, strict=True)

    def _poles(self, node: Any, states: Size | None) -> Array | None:
        path = (*_HERE, "poles")
        entries = list(node) if isinstance(node, Seq) else [node] * (states.count if states else 1)
        read = [
            self._pole((*path, k) if isinstance(node, Seq) else path, one) for k, one in enumerate(entries)
        ]
        if None in read or states is None:
            return None
        counts = Counter(pole for own in read for pole in own or ())
        for pole in list(counts):  # a complex pole brings its conjugate, unless that is listed too
            counts[pole.conjugate()] = max(counts[pole], counts[pole.conjugate()])
        poles = np.array(list(counts.elements()), complex)
        is_discrete = self.top.plant_dt is not None
        if len(poles) != states.count:
            problem = f"expected {states.count} poles, one for each state; found {len(poles)}"
            self.evaluator.note(path, problem, "A complex pair counts as two.", states.origin)
        elif (np.abs(poles) - 1 if is_discrete else poles.real).max() >= 0:
            hint = "Give poles in rad/s with negative real parts, also for a sampled plant."
            hint = "Give poles inside the unit circle." if is_discrete else hint
            self.evaluator.note(path, "the estimate would not converge with these poles", hint)
        return poles

    def _pole(self, path: Path, node: Any) -> list[complex] | None:
        """Return the poles of a number, of [real, imaginary], or of text such as -2+3j."""
        if isinstance(node, Seq):
            parts = self.evaluator.vector(path, node, Size(2, "real and imaginary parts", path))
            return None if parts is None else [complex(*parts)]
        if isinstance(node, str) and (match := _COMPLEX.fullmatch("".join(node.split()))):
            real, imaginary = (self.evaluator.number(path, text) for text in (match[1] or "0", match[3]))
            signs = {"+": [1], "-": [-1]}.get(match[2], [1, -1])
            return (
                None if real is None or imaginary is None else [complex(real, s * imaginary) for s in signs]
            )
        value = self.evaluator.number(path, "" if node is None else node)
        return None if value is None else [complex(value)]

    def _warn_of_estimated_integrals(self, integrated: Readout | None, sensors: Readout) -> None:
        if integrated is None:
            return
        for name, mix in zip(integrated.names, measured_parts(integrated, sensors), strict=True):
            if not mix.any():
                self.top.warn(
                    f"{quoted(name)} is not measured, so its estimate is integrated, and a steady load can "
                    "leave an offset. Add it to observer.measures if it has a sensor"
                )


def _offset(block: Block) -> Array:
    """Return the part of the model's rate that is neither A x nor B u, as a matrix on [target; 1]."""
    design = block.design
    n = design.game.plant_states
    change = rest_equations(design.game)[0][:n, :n]
    offset = np.zeros((n, n + 1))
    if about := design.about:
        offset[:, n] = about.drift - change @ about.state - about.B @ about.input
    elif not block.tracking.feedforward:  # it is the error from the target that obeys the model
        offset[:, :n] = -change
    return offset
