from apnearisk.api.cards import subject_card
from apnearisk.widgets import caches
from apnearisk.widgets.card.card_view import show_card
from apnearisk.widgets.frame import cohort_page
from apnearisk.widgets.subject_list import choose_subject
from apnearisk.widgets.text import say

with cohort_page("Subjects", "Everyone in the selection, and each one's card.") as selection:
    if subject := choose_subject(selection):
        say(f"Subject {subject}", "heading")
        show_card(
            subject_card(selection.source, subject, selection.question, caches.imputations(selection.source)), subject
        )
