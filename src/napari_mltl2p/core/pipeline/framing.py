"""What is settled before anything is estimated: the frame to work in, and what was given."""

from dataclasses import dataclass, replace

from ..flight.frame import frame_of, marks_in_frame
from ..flight.table import Misfit, flight_of_table
from ..geometry.fibres import Fibres
from ..geometry.flight import Flight
from ..inputs.detector import DetectorProfile
from ..inputs.given import Given, Pattern
from ..inputs.marks import Marks
from ..numerics.arrays import Array, Sliceable
from ..numerics.parallel import Mapper

IN_FRAME = "Below, a column is an element of the detector, and a row a scan line."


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
    run: Mapper,
) -> Framed:
    marks.require_fit(tuple(data.shape))
    flight, findings, doubts = None, list[str](), list[str]()
    if table is not None:
        try:
            flight = flight_of_table(table, data, nodata, run)
            findings.append(f"The stripes were followed through the look-up table. {IN_FRAME}")
        except Misfit as reason:
            unused = "It and the detector profile were" if detector else "It was"
            doubts.append(
                f"The look-up table does not fit this cube: {reason}. {unused} not used. Give "
                "this flight line's own table (glt)."
            )
            detector = None
    if flight:
        data = frame_of(data, flight, run)
        marks, lost = marks_in_frame(marks, flight)
        doubts += [
            f"{lost} of the verdicts name a line by a pixel outside this crop, and were not "
            "followed. Rule on those lines anew (reject, accept)."
        ] * bool(lost)
        detector = detector and _under(detector, flight, data.shape[2])
    given = Given(marks, None, tuple(findings), tuple(doubts), flight)
    if detector:
        return _less_pattern(data, nodata, given, detector)
    return Framed(data, data, given if marks or flight or doubts else None)


def _under(detector: DetectorProfile, flight: Flight, bands: int) -> DetectorProfile:
    """The elements that a flight has."""
    origin = 0, flight.first_element or 0, detector.origin[1]
    return replace(detector, fibres="columns").lined_up((*flight.shape, bands), origin, (0, 0, 0))


def _less_pattern(
    data: Sliceable, nodata: float | None, given: Given, detector: DetectorProfile
) -> Framed:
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
