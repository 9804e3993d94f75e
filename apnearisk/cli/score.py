from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from apnearisk.cli.common import (
    Channels,
    CohortName,
    Db,
    Json,
    Labels,
    OnPap,
    Person,
    Unsmoothed,
    WakeStart,
    meanings,
    pairs,
    print_json,
    roles,
)


def score(
    recording: Annotated[Path, Argument(help="An EDF, EDF+ or BDF file, or an oximeter's CSV export.")],
    annotations: Annotated[
        list[Path] | None, Option(metavar="FILE", help="The scoring; repeat for several files.")
    ] = None,
    wake_start: WakeStart = None,
    channel: Channels = None,
    unsmoothed: Unsmoothed = False,
    label: Labels = None,
    on_pap: OnPap = False,
    as_json: Json = False,
    details: Annotated[
        Path | None, Option(metavar="DIR", help="Write dips, events, beats and segments as CSV.")
    ] = None,
    pdf: Annotated[Path | None, Option(metavar="FILE", help="Write the risk card.")] = None,
    db: Db = None,
    cohort: CohortName = None,
    person: Person = None,
) -> None:
    """Compute every biomarker of one night. With --db, --cohort, --set or --pdf, also its risk card."""
    from apnearisk.api import night as api
    from engine.night.score import Options

    night = api.score_whole(
        recording, annotations or [], Options(roles(channel), wake_start, unsmoothed, meanings(label), on_pap)
    )
    if details:
        api.write_details(night, details)
    card = None
    if pdf or db or cohort or person:
        from apnearisk.api.cards import card_for, card_summary, reference_cohort

        card = card_for(night, reference_cohort(db, cohort), values=pairs(person, "COLUMN=VALUE"))
        if pdf:
            from apnearisk.documents.pdf import card_pdf

            pdf.write_bytes(card_pdf(card, recording.name))
    if as_json:
        print_json(api.summary(night).to_dict() | ({"card": card_summary(card)} if card else {}))
        return
    from apnearisk.cli.terminal import print_blocks
    from apnearisk.views.night.summary import night_report

    if card:
        from apnearisk.views.night.card import card_blocks

        print_blocks(card_blocks(card))
    else:
        print_blocks(night_report(night))
