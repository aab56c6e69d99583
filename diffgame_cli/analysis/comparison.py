"""The Nash controller beside each of its baselines, on the same run."""

from dataclasses import dataclass, replace
from functools import partial

from diffgame_cli.analysis.baselines import TEAM, baselines_for
from diffgame_cli.analysis.runs import Run, run_scenario
from diffgame_cli.analysis.stability.verdict import LoopVerdict, Word
from diffgame_cli.controllers import Designer, nash, once
from diffgame_cli.errors import SolveError
from diffgame_cli.simulation import Scenario
from diffgame_cli.simulation.run import with_noise_step

NASH = "nash"


@dataclass(frozen=True)
class Contender:
    """One of the compared controllers."""

    name: str
    run: Run | None  # None if the controller could not be designed
    message: str  # why it could not, or why its run stopped early

    @property
    def status(self) -> str:
        return self.run.status if self.run else "failed"

    @property
    def word(self) -> Word:
        """The word of its verdict."""
        return self.run.verdict.word if self.run else Word.UNKNOWN

    @property
    def finished(self) -> Run | None:
        """Its run, if that went on to the end."""
        return None if self.message else self.run


@dataclass(frozen=True)
class Comparison:
    """The runs of all controllers. Only the Nash controller can fail it; a baseline's failure warns."""

    nash: Run
    baselines: list[Contender]

    @property
    def contenders(self) -> list[Contender]:
        return [Contender(NASH, self.nash, self.nash.message), *self.baselines]

    @property
    def status(self) -> str:
        return self.nash.status

    @property
    def message(self) -> str:
        return self.nash.message

    @property
    def verdict(self) -> LoopVerdict:
        return self.nash.verdict

    @property
    def warnings(self) -> list[str]:
        """A baseline warns if it alone is unstable or diverges. It is expected to violate constraints."""
        found = list(self.nash.warnings)
        for one in self.baselines:
            if one.message:
                found.append(f"{one.name}: {one.message}")
            elif one.run and (own := one.run.verdict).cause and own.is_stable is False:
                found += [f"{one.name}: {own.cause.finding}"] * (own.stability != self.verdict.stability)
        return found

    def finished(self, name: str) -> Run | None:
        """Return the run of the controller of that name, if it was compared and ran to the end."""
        return next((one.finished for one in self.contenders if one.name == name), None)

    @property
    def price_of_anarchy(self) -> float | None:
        """Nash's team cost over the least possible, if that is positive and covers the same time."""
        team = self.finished(TEAM)
        own = self.nash.team_cost
        if team is None or own is None or team.costs_cover != self.nash.costs_cover:
            return None
        least = team.team_cost or 0.0
        return own / least if least > 0 else None


def compare_controllers(scenario: Scenario, designer: Designer = nash) -> Comparison:
    """Return the runs of all controllers. Raise SolveError if the Nash controller cannot be designed."""
    designers = {NASH: once(designer)}
    for baseline in baselines_for(scenario):
        designers[baseline.name] = once(partial(baseline.designer, designers[NASH]))
    scenario = with_noise_step(scenario, designers[NASH])  # so that all meet the same draws
    contenders = _run_each(scenario, designers)
    durations = {one.finished.trajectory.duration for one in contenders if one.finished}
    if len(durations) > 1:  # each chose a duration of its own
        shared = _shared_duration(contenders[0].finished, durations)
        contenders = _run_each(replace(scenario, duration=shared, is_duration_chosen=True), designers)
    own = contenders[0]
    if own.run is None:
        raise SolveError(own.message)
    return Comparison(own.run, contenders[1:])


def _shared_duration(own: Run | None, durations: set[float]) -> float:
    """Return the longest, unless Nash's costs grow with the run: those must be what `simulate` reports."""
    return own.trajectory.duration if own and own.costs_cover == "run" else max(durations)


def _run_each(scenario: Scenario, designers: dict[str, Designer]) -> list[Contender]:
    contenders = []
    for name, designer in designers.items():
        try:
            run = run_scenario(scenario, designer)
        except SolveError as error:
            contenders.append(Contender(name, None, str(error)))
        else:
            contenders.append(Contender(name, run, run.message))
    return contenders
