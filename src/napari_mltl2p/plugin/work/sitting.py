"""The settings, marks, profile and history of one cube, to save and to put back."""

from weakref import ref

from ...arguments import profile_under
from ...workspace_file import Choices, Past
from .history import History
from .knowledge import Knowledge
from .marking import Marking
from .profiles import Profiles
from .run import Run
from .runner import Runner
from .source import Source
from .tuning import Tuning


class Sitting:
    def __init__(
        self, tuning: Tuning, marking: Marking, profiles: Profiles, history: History, runner: Runner
    ) -> None:
        self._tuning, self._marking, self._profiles = tuning, marking, profiles
        self._history, self._runner = history, runner

    def choices(self, source: Source) -> Choices:
        return Choices(self._tuning.settings, source.knowledge.marks, self._profiles.chosen)

    def history(self, source: Source) -> tuple[Past[Choices], ...]:
        def past(run: Run) -> Past[Choices]:
            profile = self._profiles.whole(run.knowledge.detector)
            choices = Choices(run.settings, run.knowledge.marks, profile)
            figures = {name: float(value) for name, value in run.figures.items()}
            return Past(run.number, choices, run.status, run.seconds, run.retuned, figures)  # type: ignore[arg-type]

        return tuple(past(run) for run in self._history.runs if run.cube() is source)

    def put_back(
        self, name: str, source: Source, choices: Choices, history: tuple[Past[Choices], ...]
    ) -> None:
        """For the input. Undo brings back any marks that it had."""
        runner = self._runner
        known = {(own.choices.settings, own.seconds) for own in self.history(source)}
        for past in history:
            if (past.choices.settings, past.seconds) in known:
                continue
            profile = self._profiles.remember(past.choices.profile)
            part = profile and profile_under(source.cube, profile, source.uncropped)
            runner.last_number = number = max(past.number, runner.last_number + 1)
            knowledge = Knowledge(past.choices.marks, part)
            run = Run(number, name, past.choices.settings, source.whole, knowledge, ref(source))
            run.status, run.seconds, run.retuned = past.status, past.seconds, past.retuned
            run.figures, run.scored = dict(past.figures), True
            self._history.add(run)
        self._tuning.adopt(choices.settings)
        self._marking.replace(choices.marks)
        self._profiles.choose(choices.profile)
