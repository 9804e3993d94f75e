"""Scoring files of any supported format to a Scoring. A format is two functions, and one row of FORMATS."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from engine import limits
from engine.errors import ApneaRiskError
from engine.readers.files import TEXT_ENDINGS, Format, recognised
from engine.readers.recordings import edf
from engine.readers.scorings import clock_change, edf_plus, event_table, text_lists
from engine.readers.scorings import xml_formats as xml
from engine.readers.scorings.assembly import assemble
from engine.readers.scorings.event_columns import sidecars
from engine.readers.scorings.labels import Vocabulary
from engine.readers.scorings.source import ScoringFile, Source
from engine.readers.text import check_file
from engine.recording import Annotation, Recording, Scoring

FORMATS: tuple[Format[Callable[[ScoringFile], list[Annotation]]], ...] = (
    Format("EDF+ annotations", edf.ENDINGS, edf.is_edf_file, edf_plus.read_edf_plus),
    Format("Philips RML", (".rml", ".xml"), xml.with_element("PatientStudy"), xml.read_rml),
    Format("RemLogic XML", (".xml",), xml.with_element("EventExport"), xml.read_remlogic_xml),
    Format("NSRR or Profusion XML", (".xml",), xml.with_element(*xml.PROFUSION_ROOTS), xml.read_profusion),
    Format("Domino text", (".txt",), text_lists.is_domino, text_lists.read_domino),
    Format("a UCDDB event list", (".txt",), text_lists.is_event_list, text_lists.read_event_list),
    Format("Luna annotations", (".annot",), text_lists.is_luna, text_lists.read_luna),
    Format("OSCAR's Details export", (".csv",), event_table.is_oscar, event_table.read_oscar),
    Format("a stage a line", (*TEXT_ENDINGS, ".eannot"), text_lists.is_stage_list, text_lists.read_stage_list),
    Format("a table of events or stages", TEXT_ENDINGS, event_table.is_table, event_table.read_table, sidecars),
)


def read_scoring(paths: Sequence[Path], recording: Recording, labels: Mapping[str, str] | None = None) -> Scoring:
    """The scoring in the files; what they lack is taken from the recording's own EDF+ annotations.

    `labels` maps a label of the files to one of labels.MEANINGS. A sidecar or a WFDB signal file among `paths` is
    skipped, since the reader of the file that it belongs to opens it.
    """
    meaning = Vocabulary(labels or {})
    files = [ScoringFile(path, recording, meaning) for path in paths if not _is_companion(path, paths)]
    sources = [_source(file) for file in files]
    sources, remarks = clock_change.mended(sources, recording, meaning)
    remarks += [finding for file in files for finding in file.findings]
    return assemble(sources, recording, meaning, remarks, on_pap=any(file.from_pap_device for file in files))


def _is_companion(path: Path, paths: Sequence[Path]) -> bool:
    if path.suffix in (".dat", ".mat"):
        return any(path.parent.glob("*.hea"))
    return path.suffix == ".json" and any(path in sidecars(other) for other in paths if other != path)


def _source(file: ScoringFile) -> Source:
    check_file(file.path, limits.RECORDING_BYTES)
    row = None
    try:
        row = recognised(file, FORMATS)
        notes = (row or FORMATS[-1]).read(file)  # a table may be known only by its sidecar
    except (ApneaRiskError, OSError) as error:
        why = (error if isinstance(error, ApneaRiskError) else ApneaRiskError(str(error))).finding
        how = f" as {row.name}" if row else ""
        raise ApneaRiskError(why.after(f"The scoring {file.name} cannot be read{how}:")) from None
    return Source(file.name, notes, file.by_bare_clock, may_overrun=file.from_pap_device)
