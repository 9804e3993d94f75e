"""Flows of excluded nights and segments, for the views of wake HRV and of coupling."""

from collections.abc import Mapping, Sequence

from apnearisk.blocks import Block, Figure, Table, Words
from apnearisk.charts.flow_chart import flow_chart
from engine.cohort.eligibility import Step


def flow_blocks(title: str, steps: Sequence[Step]) -> list[Block]:
    rows = [
        (step.label, f"{step.excluded:,}" if index else "", f"{step.remaining:,}") for index, step in enumerate(steps)
    ]
    return [
        Figure(title, lambda: flow_chart(steps)),
        Table(title, ("Step", "Left out", "Remaining"), rows, repeats_figure=True),
    ]


def reason_blocks(title: str, reasons: Mapping[Words, int]) -> list[Block]:
    rows = [(reason, f"{count:,}") for reason, count in reasons.items()]
    return [Table(title, ("Reason", "Subjects"), rows)] if rows else []
