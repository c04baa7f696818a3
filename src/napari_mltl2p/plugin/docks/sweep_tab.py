"""Set up a sweep, watch it fill in, and adopt a point of it."""

from typing import Any

from qtpy.QtWidgets import QLineEdit, QWidget

from ...core.inputs.parameters import Parameter
from ...core.inputs.settings import Settings
from ...lab.blind import ERROR
from ...lab.sweeps import STUDIES, Axis, Study, Trial, best
from ..work.history import nearest_preset
from ..work.scoring import formatted
from ..workspace import Workspace
from .controls import WARNING, Choice, Note, button, column, labelled, row, scrolling
from .forms import heading
from .plots.sweep import SweepChart

TITLES = {"gamma-p": "γ × p", "w-rank": "w × spectral rank", "ablation": "ablation of the scales"}
BALANCE = "Blurring lowers Stripes left, but raises Residual structure: both should be low."
ADVICE = {
    "Stripes left": BALANCE,
    "Residual structure": BALANCE,
    "Removed": "Removed is the size of D − L, in units of the noise: about 1 for the noise alone, "
    "and more with stripes. It says how much was taken out, not whether rightly.",
}


def parameter_name(path: str, declared: Parameter) -> str:
    """Such as "Phase 2, Local scale (L): Weight δ"."""
    where = ", ".join(map(heading, path.split(".")[:-1]))
    return f"{where}{': ' * bool(where)}{declared.label} {declared.symbol}".strip()


def suggestions(declared: Parameter, value: Any) -> str:
    """Values around the present one."""
    if declared.kind is bool:
        return "off, on"
    around = [(value or 4) * factor for factor in (0.5, 0.7, 1, 1.4, 2)]
    inside = {min(max(v, declared.low), declared.high) for v in around}
    numbers = {round(v) if declared.kind is int else v for v in inside}
    return ", ".join(f"{v:.3g}" if declared.kind is float else str(v) for v in sorted(numbers))


def parse_values(text: str) -> list[Any]:
    words = {"auto": None, "on": True, "off": False}
    values = []
    for word in text.replace(",", " ").lower().split():
        try:
            number = words[word] if word in words else float(word)
        except ValueError:
            raise ValueError(f"'{word}' is not a number. List values like 0.5, 1, 2.") from None
        values.append(int(number) if isinstance(number, float) and number.is_integer() else number)
    return values


class AxisRow(QWidget):
    """A parameter, and the values to try."""

    def __init__(self, workspace: Workspace, optional: bool) -> None:
        super().__init__()
        self._workspace = workspace
        options: list[Any] = [
            (parameter_name(p, d), p) for p, d, _ in workspace.settings.parameters()
        ]
        self.parameter = Choice("The parameter to vary.", [("nothing", None)] * optional + options)
        self.parameter.setStyleSheet("QAbstractItemView { min-width: 380px }")
        self.values = QLineEdit()
        self.values.setToolTip("The values to try, with commas between them.")
        self.parameter.chosen.connect(self._suggest)
        column(self.parameter, self.values, parent=self)
        self._suggest()

    def axes(self) -> list[Axis]:
        path, name = self.parameter.value, self.parameter.currentText().rpartition(": ")[2]
        return [Axis.over(path, parse_values(self.values.text()), name)] if path else []

    def _suggest(self) -> None:
        self.values.setHidden(self.parameter.value is None)
        for path, declared, value in self._workspace.settings.parameters():
            if path == self.parameter.value:
                self.values.setText(suggestions(declared, value))


class SweepTab(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        studies = [(f"Paper: {TITLES[name]}", name) for name in STUDIES]
        tip = "The paper's studies start from the paper preset, with any changes you made to it."
        self.study = Choice(tip, [("Your own", None), *studies])
        self.first, self.second = AxisRow(workspace, False), AxisRow(workspace, True)
        self._own = QWidget()
        column(labelled({"Vary": self.first, "and": self.second}), parent=self._own)
        self.study.chosen.connect(self._follow)
        tip = "Try every value. With a preview on, only its region is restored, which is quicker."
        self.start = button("Start sweep", tip, self._start_or_cancel)
        tip = "Try several strengths, and take the one with the least estimated error."
        self.suggest = button("Suggest", tip, self.suggest_strength)
        workspace.sweeper.suggested.connect(self._take_suggestion)
        self.figure = Choice("The figure to draw. Only for MPSNR is higher better.")
        self.figure.chosen.connect(self._pick_figure)
        self._picked: tuple[Study | None, str] = (None, "")  # the user's figure, for one sweep
        self.chart = SweepChart(workspace)
        self.chart.picked.connect(self._adopt)
        self.best, self.made_with = Note(), Note()
        area = scrolling(
            labelled({"Study": self.study}),
            self._own,
            row(self.start, self.suggest),
            self.figure,
            self.made_with,
            self.chart,
            self.best,
        )
        column(area, parent=self)
        for signal in (
            workspace.sweeper.changed,
            workspace.solver.changed,
            workspace.settings_changed,
            workspace.knowledge_changed,
        ):
            signal.connect(self._follow)

    def showEvent(self, event: object) -> None:
        self._follow()

    def suggest_strength(self) -> None:
        """Sweep the denoising strength, and adopt the best."""
        workspace = self._workspace
        if workspace.settings.denoise:
            workspace.sweep(workspace.sweeper.suggestion(workspace.settings))
        else:
            workspace.messages.complain("The strength does nothing while Denoise is off.")

    def _take_suggestion(self, found: Trial | None) -> None:
        messages = self._workspace.messages
        if found:
            self._workspace.change({"strength": found.settings.strength})
            error = formatted(ERROR, found.figures[ERROR])
            messages.say(f"Set {self._named(found)}, where the estimated error is least: {error}.")
        else:
            messages.say("The strength makes no difference here, and stays as it is.")

    def _start_or_cancel(self) -> None:
        workspace = self._workspace
        if workspace.solver.task == "sweep":
            workspace.stop()
            return
        try:
            workspace.sweep(self._chosen_study(workspace.settings))
        except ValueError as error:
            workspace.messages.complain(str(error))

    def _chosen_study(self, settings: Settings) -> Study:
        if self.study.value is None:
            return Study(settings, (*self.first.axes(), *self.second.axes()))
        is_papers = nearest_preset(settings)[0].startswith("paper")
        return STUDIES[self.study.value](settings if is_papers else Settings.preset("paper"))

    def _adopt(self, trial: Trial) -> None:
        self._workspace.set_settings(trial.settings)
        self._workspace.messages.say(f"Adopted {self._named(trial)}.")

    def _pick_figure(self, figure: str) -> None:
        self._picked = self._workspace.sweeper.study, figure
        self._follow()

    def _named(self, trial: Trial) -> str:
        study = self._workspace.sweeper.study
        pairs = zip(study.axes if study else (), trial.labels, strict=False)
        return ", ".join(f"{axis.name} = {label}" for axis, label in pairs)

    def _follow(self) -> None:
        if not self.isVisible():
            return
        study, trials = self._workspace.sweeper.study, self._workspace.sweeper.trials
        self._own.setVisible(self.study.value is None)
        self.start.setText("Cancel" if self._workspace.solver.task == "sweep" else "Start sweep")
        self.suggest.setEnabled(self._workspace.solver.task != "sweep")
        names = list(dict.fromkeys(name for trial in trials for name in trial.figures))
        is_picked = study is not None and self._picked[0] is study
        figure = self._picked[1] if is_picked else ERROR
        self.figure.offer([(name, name) for name in names], figure)
        self.figure.setVisible(bool(names))
        self.chart.setVisible(study is not None)
        if study:
            self.chart.draw(study, trials, figure)
        self.best.say(self._best(trials, figure))
        knowledge, source = self._workspace.sweeper.knowledge, self._workspace.source
        made = f"Swept with {knowledge.summary or 'no marks or profile'}" if knowledge else ""
        if knowledge and source and knowledge != source.knowledge:
            self.made_with.say(f"Outdated. {made}; that has changed since.", WARNING)
        else:
            self.made_with.say(f"{made}." if knowledge and knowledge.summary else "")

    def _best(self, trials: tuple[Trial, ...], figure: str) -> str:
        sweeper = self._workspace.sweeper
        if not (found := best(trials, figure)):
            return ""
        if len(trials) > 1 and sweeper.levels(figure) == 1:
            if all(sweeper.levels(other) <= 1 for other in found.figures):
                return "Every point gives the same result: these values make no difference here."
            return f"{figure} is the same at every point. Choose another figure."
        if figure in ADVICE:
            return ADVICE[figure]
        bests = {name: best(trials, name) for name in (figure, ERROR, "MPSNR")}
        return "\n".join(
            f"{name} is best at {self._named(trial)}: {formatted(name, trial.figures[name])}."
            for name, trial in bests.items()
            if trial
        )
