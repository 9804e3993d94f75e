from apnearisk.api.cards import card_for
from apnearisk.widgets import caches
from apnearisk.widgets.card.card_view import show_card
from apnearisk.widgets.card.night_input import choose_night
from apnearisk.widgets.card.person_input import describe_person
from apnearisk.widgets.frame import any_page
from apnearisk.widgets.uploads import once

with any_page(
    "Risk card", "One night's biomarkers, set against the cohort in the sidebar and against the papers."
) as page:
    if chosen := choose_night():
        night, name, key = chosen
        source, question = (page.selection.source, page.selection.question) if page.selection else (None, None)
        person = describe_person(source.table if source else None, ask_ahi=night.biomarkers["ahi"] is None)
        imputations = caches.imputations(source) if source else None
        card_key = (key, source and source.token, question, repr(person))
        show_card(
            once("card", card_key, lambda: card_for(night, source, question, values=person, imputations=imputations)),
            name,
        )
