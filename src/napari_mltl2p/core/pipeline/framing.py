"""What is settled before anything is estimated: the frame to work in, and what was given."""

from dataclasses import dataclass, replace

import numpy as np

from ..diagnostics.words import direction
from ..flight.frame import frame_of, marks_in_frame
from ..flight.interpolation import evened, sharpened
from ..flight.recovery import Lost, Recovered, recovered
from ..flight.table import Misfit, flight_of_table, require_stripes_on
from ..geometry.fibres import Fibres
from ..geometry.flight import Flight
from ..inputs.detector import DetectorProfile
from ..inputs.given import Given, Pattern
from ..inputs.marks import Marks
from ..inputs.settings import Settings
from ..numerics.arrays import Array, Sliceable
from ..numerics.parallel import Mapper
from ..sensor.rejecting import Rejected
from ..sensor.validity.raw_cube import RawCube
from .fitting import estimate

ASK = "Give the flight line's own look-up table (glt)."
TRIAL_LINES = 300
WORTH_A_FRAME = 0.05  # σ² of stripes. Rearranging the pixels costs the denoising about as much
MANY_DEAD = 0.003  # of the elements
ALONG_ELEMENTS = Settings().changed({"angle": 0})


@dataclass(frozen=True)
class Framed:
    """The cube in the sensor's frame, which is the input's own unless that is a flight on a map."""

    data: Sliceable
    corrected: Sliceable  # less the detector's pattern
    given: Given | None

    @property
    def flight(self) -> Flight | None:
        return self.given.flight if self.given else None


def framed(
    data: Sliceable,
    nodata: float | None,
    marks: Marks,
    detector: DetectorProfile | None,
    table: Array | None,
    may_recover: bool,
    run: Mapper,
) -> Framed:
    """Through the table if that fits, or else along the lines that the cube itself shows."""
    marks.require_fit(tuple(data.shape))
    given = Given(marks)
    blank, declared = np.zeros(data.shape[:2], bool), () if nodata is None else (nodata,)
    cube = RawCube(data, declared, False, blank, given.bands, given)
    if table is not None:
        try:
            flight = flight_of_table(table, data, nodata, run)
            require_stripes_on(flight, cube)
        except Misfit as reason:
            unused = "It and the detector profile were" if detector else "It was"
            doubt = f"The look-up table does not fit this cube: {reason}. {unused} not used. {ASK}"
            given, detector = replace(given, doubts=(doubt,)), None
        else:
            how = "through the look-up table"
            frame, given = frame_of(data, flight, run), _in_frame(given, flight, how)
            detector = detector and _under(detector, flight, data.shape[2])
            return _less_pattern(frame, nodata, given, detector)
    if may_recover and not detector:
        try:
            for found in recovered(cube, run):
                if flown := _flown(cube, given, found, run):
                    return flown
        except Lost as reason:
            doubt = f"The stripes look like those of a flight on a map, but {reason}. {ASK}"
            given = replace(given, doubts=(*given.doubts, doubt))
    return _less_pattern(data, nodata, given, detector)


def may_recover(settings: Settings) -> bool:
    """Whether they leave it to the cube where its stripes run, and remove them."""
    extensions, families = settings.extensions, settings.families
    removes = families.slanted and families.columns
    return extensions.acts("flights") and removes and settings.angle is None


def _flown(cube: RawCube, given: Given, found: Recovered, run: Mapper) -> Framed | None:
    """None if the fault models find no stripes on lines that were only guessed."""
    flight, nodata = found.flight, next(iter(cube.nodata), None)
    how = f"along a flight's path, which was recovered from the cube, {direction(found.heading)}"
    frame, given = frame_of(cube.data, flight, run), _in_frame(given, flight, how)
    if found.is_clear and flight.fractions is None:
        return Framed(frame, frame, given)
    rows = slice(max(flight.shape[0] - TRIAL_LINES, 0) // 2, (flight.shape[0] + TRIAL_LINES) // 2)
    part, marks = np.asarray(frame[rows, :, :]), given.marks.crop(rows)
    sharp = part if flight.fractions is None else sharpened(part, nodata, flight.fractions[rows])
    try:
        trial = estimate(sharp, nodata, ALONG_ELEMENTS, run, Given(marks) if marks else None)
    except ValueError:  # too little is left in this frame, which is no fault of the cube's
        return None
    power = np.mean(trial.sensor.stripe_sizes(trial.fibres) ** 2)
    if not (found.is_clear or power > WORTH_A_FRAME or trial.dead_share > MANY_DEAD):
        return None
    if flight.fractions is None:
        return Framed(frame, frame, given)
    corrected = evened(frame, nodata, flight.fractions, Rejected(trial).sensor, part)
    return Framed(frame, corrected[:, :, :] if len(part) == flight.shape[0] else corrected, given)


def _in_frame(given: Given, flight: Flight, how: str) -> Given:
    marks, lost = marks_in_frame(given.marks, flight)
    finding = (
        f"The stripes were followed {how}. Below, a column is an element of the detector, and a "
        "row runs across the swath."
    )
    doubt = (
        f"{lost} of the verdicts name a line by a pixel outside this crop, and were not followed. "
        "Rule on those lines anew (reject, accept)."
    )
    return Given(marks, None, (finding,), given.doubts + (doubt,) * bool(lost), flight)


def _under(detector: DetectorProfile, flight: Flight, bands: int) -> DetectorProfile:
    """The elements that a flight has."""
    origin = 0, flight.first_element or 0, detector.origin[1]
    return replace(detector, fibres="columns").lined_up((*flight.shape, bands), origin, (0, 0, 0))


def _less_pattern(
    data: Sliceable, nodata: float | None, given: Given, detector: DetectorProfile | None
) -> Framed:
    if detector is None:
        return Framed(data, data, given if given.marks or given.flight or given.doubts else None)
    unmarked = given.hidden_in(data)
    corrected, dead, findings, doubts = detector.applied(unmarked, nodata)
    given = replace(given, findings=given.findings + findings, doubts=given.doubts + doubts)
    if corrected is unmarked:  # the profile does not fit
        return Framed(data, data, given)
    rows, columns, _ = data.shape
    fibres = Fibres((rows, columns), 0.0 if detector.fibres == "columns" else 90.0)
    dead = dead.squeeze(fibres.axis)
    pattern = Pattern(fibres, detector.gain, detector.offset, dead, detector.bend)
    return Framed(data, corrected, replace(given, pattern=pattern))
