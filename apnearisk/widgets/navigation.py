"""The pages, and the line of links that leads to them."""

import streamlit as st

from apnearisk.widgets import address

PAGES = {
    "Overview": "app.py",
    "Distributions": "pages/distributions.py",
    "Survival": "pages/survival.py",
    "Models": "pages/models.py",
    "Subgroups": "pages/subgroups.py",
    "PAP": "pages/pap.py",
    "Wake HRV": "pages/wake_hrv.py",
    "Coupling": "pages/coupling.py",
    "Risk card": "pages/risk_card.py",
    "Subjects": "pages/subjects.py",
    "Data": "pages/data.py",
    "Methods": "pages/methods.py",
}
MENUS = {
    "Results": ("Distributions", "Survival", "Models", "Subgroups", "PAP"),
    "Physiology": ("Wake HRV", "Coupling"),
}
_LINE = ("Overview", "Risk card", "Results", "Physiology", "Subjects", "Data", "Methods")


def navigation(current: str) -> None:
    selection = address.shared()
    for name in _LINE:
        if name not in MENUS:
            st.page_link(PAGES[name], label=name, query_params=selection)
            continue
        label = f"**{name}**" if current in MENUS[name] else name
        # A new key on each page closes the menu once a page is chosen.
        with st.popover(label, type="tertiary", key=f"menu-{name}-{current}"):
            for page in MENUS[name]:
                st.page_link(PAGES[page], label=page, query_params=selection)


def link(page: str, label: str, *, view: str | None = None) -> None:
    """A link in the body of a page. It carries the selection along."""
    parameters = address.shared()
    if view:
        parameters["view"] = [view]
    arrow = ":material/arrow_forward:"
    st.page_link(PAGES[page], label=label, icon=arrow, icon_position="right", query_params=parameters)
