"""The commands that give risk cards and store nothing: for one person, and for a folder of many."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from apnearisk.cli.common import CohortName, Db, Json, Model, print_blocks, print_json, progress_bar, with_flags
from apnearisk.request import OPTIONS
from engine.errors import ApneaRiskError
from engine.options import made
from engine.readers.options import Options
from engine.writing import write_files

if TYPE_CHECKING:
    from engine.card.building import Card
    from engine.card.several_nights import NamedNight

_PERSON = OPTIONS["set"]
PapNights = Annotated[
    list[Path] | None, Option(metavar="FILE", help="A recording made on PAP, to set beside the untreated; repeatable.")
]

_PEOPLE_HELP = (
    "A row for each person: subject_id, age and sex. SCORE2 also needs smoking, sbp, total_cholesterol, "
    "hdl_cholesterol and score2_region."
)


@with_flags(Options)
def score(
    recording: Annotated[
        list[Path], Argument(help="An EDF, EDF+ or BDF file, or an oximeter's export. Several: nights of one person.")
    ],
    annotations: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="The scoring; repeat for several files. With several nights, they pair by name."),
    ] = None,
    pap_night: PapNights = None,
    as_json: Json = False,
    details: Annotated[
        Path | None, Option(metavar="DIR", help="Write dips, events, beats and segments as CSV.")
    ] = None,
    pdf: Annotated[Path | None, Option(metavar="FILE", help="Write the risk card.")] = None,
    db: Db = None,
    cohort: CohortName = None,
    model: Model = None,
    person: Annotated[list[str] | None, Option("--set", metavar=_PERSON.metavar, help=_PERSON.help)] = None,
    **keywords: Any,
) -> None:
    """Compute every biomarker of a night, or of several. With a cohort, --model, --set or --pdf, also the card."""
    from apnearisk.api.night import joint_summary, score_each, summary, write_details
    from engine.card.several_nights import mean_night

    reference, wants_card = None, pdf or db or cohort or model or person
    if wants_card:
        from apnearisk.api.cards import card_for, chosen_reference

        reference = chosen_reference(db, cohort, model)
    nights = score_each(recording, annotations or [], made(Options, keywords), pap_night or [])
    if details:
        for number, one in enumerate(nights, 1):
            write_details(one.night, details if len(nights) == 1 else details / f"{number}-{Path(one.name).stem}")
    card = None
    if wants_card:
        card = card_for(mean_night(nights), reference, values=_PERSON.parse(person or []), nights=nights)
    if card and pdf:
        from apnearisk.documents.pdf import card_pdf
        from apnearisk.views.night.card import name_of
        from engine.card.several_nights import latest_in_mean

        write_files({pdf: card_pdf(card, name_of(nights), latest_in_mean(nights))})
    if not as_json:
        _print(nights, card)
        return
    values = (summary(nights[0].night) if len(recording) == 1 and not pap_night else joint_summary(nights)).to_dict()
    if card:
        from apnearisk.api.cards import card_summary

        values["card"] = card_summary(card)
    print_json(values)


def _print(nights: list["NamedNight"], card: "Card | None") -> None:
    from apnearisk.views.night.summary import night_report, nights_table, pap_comparison, quality_notes

    if card:
        from apnearisk.views.night.card import card_face, name_of
        from apnearisk.views.night.card_back import sources_and_models
        from apnearisk.views.night.face import face_in_words

        face = card_face(card, name_of(nights), with_flags=True)
        print_blocks([*face_in_words(face), *sources_and_models(card), *quality_notes(card.night)])
        return
    from engine.card.several_nights import mean_night

    mean = mean_night(nights)
    each = [nights_table(nights, mean, ["hb_oxi", "delta_hr_oxi"])] if len(nights) > 1 else []
    print_blocks([*pap_comparison(nights), *each, *night_report(mean)])


@with_flags(Options)
def cards(
    folder: Annotated[Path, Argument(help="Many people's recordings and scoring files, at any depth.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="For a PDF for each person, and worklist.xlsx.")],
    people: Annotated[Path | None, Option(metavar="TABLE", help=_PEOPLE_HELP)] = None,
    model: Model = None,
    db: Db = None,
    cohort: CohortName = None,
    subject_pattern: Annotated[
        str | None, Option(metavar="REGEX", help="Its first group is the ID. Default: the file's name without ending.")
    ] = None,
    pap_night: PapNights = None,
    as_json: Json = False,
    **keywords: Any,
) -> None:
    """Make a risk card for each person in a folder, and a list with the worst first. Nothing is stored."""
    from apnearisk.api.cards import chosen_reference
    from apnearisk.api.worklist import write_cards

    reference, options = chosen_reference(db, cohort, model), made(Options, keywords)
    with progress_bar("Scoring nights and drawing cards") as progress:
        written, worklist = write_cards(
            folder, out, people, reference, subject_pattern, pap_night or [], options, progress
        )
    if as_json:
        print_json(written.to_dict())
    else:
        print_blocks(worklist.in_words())
        print(f"The PDFs and worklist.xlsx are in {out}.")
    if len(written.files) == 1:
        raise ApneaRiskError("No card could be made from the folder.")
