"""Running a plan on one state of the warehouse, and writing its folder, with what changed since the last run."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from apnearisk import audit
from apnearisk.api.analyses import analyse, with_site_files
from apnearisk.api.export import csv_bytes, labelled
from apnearisk.api.json_values import plain
from apnearisk.api.plan import Plan, PlanStep
from apnearisk.api.source import Source, read_for
from apnearisk.blocks import Block, Figure, Table, Text
from apnearisk.documents import images
from apnearisk.documents.manuscript import pdf_file, word_file
from apnearisk.remedies import for_command
from apnearisk.request import ModelFile, Request
from apnearisk.settings import versions
from apnearisk.views.manuscript import Done, Origin, manuscript, shown
from apnearisk.wording import counted
from engine.cohort.study import Imputations, Question
from engine.errors import ApneaRiskError, listed
from engine.exchange.site_result import SiteResult
from engine.findings import Finding, Use
from engine.options import chosen
from engine.tables.columns import plain_name
from engine.writing import restore_folder, write_folder
from warehouse import query
from warehouse.connection import one_state

RECORD = "results.json"
_RECORD_KIND = "apnearisk plan run"
_RECORD_FORMAT = 1
_LEFT_BY_FILE_MANAGERS = (".DS_Store", "Thumbs.db", "desktop.ini")
_NUMBERS_IN_BRACKETS = re.compile(r" \([^()]*\d[^()]*\)")
_MOST_SHOWN = 6
Progress = Callable[[int, int], None]
Record = dict[str, Any]


@dataclass(frozen=True)
class Run:
    plan: Plan
    origin: Origin
    also_read: dict[str, str]  # the fingerprint of each thing that was read beside the cohort's table
    done: list[Done]
    not_done: dict[str, Finding]  # by the step's name

    @property
    def simulated(self) -> bool:
        return self.origin.simulated or any(step.values["simulated"] for step in self.done)


def run_plan(plan: Plan, db: Path, cohort: str | None, progress: Progress) -> Run:
    """Reads all that the steps need at once, so that others may write to the warehouse while they run."""
    with one_state(db):
        source = read_for(db, cohort or plan.cohort, [step.request for step in plan.steps])
        imported = query.imported_columns(db, source.name)
    fingerprint, scored_by = _fingerprint(source.table), sorted(source.read("method_versions", source.name))
    origin = Origin(source.name, source.simulated, len(source.table), fingerprint, imported, scored_by)
    also_read = {" ".join(key): _fingerprint(value) for key, value in source.held.items()}
    done, not_done = list[Done](), dict[str, Finding]()
    imputations: Imputations = {}
    for count, step in enumerate(plan.steps):
        progress(count, len(plan.steps))
        also_read |= {one.name: _fingerprint(one) for one in step.request.others if isinstance(one, SiteResult)}
        if isinstance(model := step.request.model, ModelFile):
            also_read[Path(model.name).name] = _digest(model.content)
        try:
            done.append(_done(step, source, imputations))
        except ApneaRiskError as reason:
            not_done[step.name] = reason.finding
    progress(len(plan.steps), len(plan.steps))
    return Run(plan, origin, also_read, done, not_done)


def _done(step: PlanStep, source: Source, imputations: Imputations) -> Done:
    request, undefined = _with_sound_definitions(step.request, source)
    answer = analyse(source, request, imputations).with_notes(undefined)
    study, blocks = source.study(request.question), shown(request.kind, answer.result, step.views)
    return Done(step.name, step.title, request, study, answer.result, answer.to_dict(), blocks)


def _with_sound_definitions(request: Request, source: Source) -> tuple[Request, list[Finding]]:
    """A definition that this cohort cannot work out stops only the steps that use it. The others get a note."""
    with suppress(ApneaRiskError):
        _ = source.study(request.question).table
        return request, []
    sound, failed = list[str](), dict[str, ApneaRiskError]()

    def refuse_failed(text: str) -> None:
        for name, reason in failed.items():
            if re.search(rf"\b{re.escape(name)}\b", text, re.IGNORECASE) or plain_name(text) == name:
                raise reason

    for text in request.question.define:
        name, _, formula = text.partition("=")
        try:
            refuse_failed(formula)
            _ = source.study(Question(eligible=request.question.eligible, define=(*sound, text))).table
            sound.append(text)
        except ApneaRiskError as reason:
            failed[name] = ApneaRiskError(reason.finding.after(f"{name} cannot be defined."))
    for option, value in chosen(request.question, request):
        for text in option.texts(value) if option.name != "define" else ():
            refuse_failed(text)
    question = replace(request.question, define=tuple(sound))
    return replace(request, question=question), [reason.finding for reason in failed.values()]


def _fingerprint(value: object) -> str:
    """Of the values alone, so that a backup has the same one."""
    value = value.table if isinstance(value, Source) else value
    if not isinstance(value, pd.DataFrame):
        return _digest(
            json.dumps(plain(str(value) if isinstance(value, Exception) else value), sort_keys=True).encode()
        )
    table = value.reset_index(drop=value.index.name is None)
    table = table.astype({name: str for name in table if table[name].dtype == object})[sorted(table)]
    rows = pd.util.hash_pandas_object(table, index=False).sort_values().to_numpy("<u8")
    return _digest(json.dumps(list(table)).encode() + rows.tobytes())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


# The folder


def run_into(
    folder: Path, plan: Plan, db: Path, cohort: str | None, *, site_files_in: Path, progress: Progress
) -> Record:
    """For the command, which may name files. A page must not. Returns what results.json holds."""
    restore_folder(folder)
    _earlier_record(folder)
    steps = [replace(step, request=with_site_files(step.request, site_files_in)) for step in plan.steps]
    total = 2 * len(steps) + 1  # drawing takes about as long as computing
    run = run_plan(replace(plan, steps=tuple(steps)), db, cohort, lambda done, _: progress(done, total))
    if not run.done:
        reasons = [reason.after(f"\n{name}:") for name, reason in run.not_done.items()]
        raise ApneaRiskError("No step could be done, so nothing was written.{reasons}", reasons=reasons)
    files = files_of(run, lambda done, of: progress(len(steps) + len(steps) * done // of, total))
    record, earlier = record_of(run), _earlier_record(folder)  # again, since a file may have been edited meanwhile
    if earlier:
        record["changes"] = _changes(earlier, record)
        files["changes.csv"] = _csv(_changed_values(record["changes"]), simulated=run.simulated or earlier["simulated"])
    record["files"] = {name: _digest(content) for name, content in files.items()}
    write_folder(folder, files | {RECORD: json.dumps(record, allow_nan=False, indent=1).encode()})
    audit.record(db, "export", "manuscript of a plan", cohort=run.origin.cohort)
    progress(total, total)
    return record


def files_of(run: Run, progress: Progress) -> dict[str, bytes]:
    titles = {step.name: step.title for step in run.plan.steps}
    not_done = [(titles[name], reason) for name, reason in run.not_done.items()]
    paper = manuscript(run.plan.title, run.origin, run.done, not_done, simulated=run.simulated)
    files = {}
    for count, (number, step, block) in enumerate(paper.exhibits):
        progress(count, len(paper.exhibits))
        stem = "-".join(re.findall("[a-z0-9]+", f"{number} {step}".lower()))[:60]  # the number alone makes it unique
        if isinstance(block, Figure):
            files[f"figures/{stem}.svg"] = images.svg(block.standalone(simulated=run.simulated)).encode()
        else:
            files[f"tables/{stem}.csv"] = _csv(block, simulated=run.simulated)
    return {"manuscript.docx": word_file(paper), "manuscript.pdf": pdf_file(paper), **files}


def _csv(table: Table, *, simulated: bool) -> bytes:
    rows = [list(map(for_command, row)) for row in table.rows]
    frame = pd.DataFrame(rows, columns=list(_told_apart(table.headings)), dtype=object)
    return csv_bytes(labelled(frame, simulated=simulated))


def _told_apart(labels: Sequence[str]) -> Iterator[str]:
    seen = Counter[str]()
    for label in labels:
        seen[label] += 1
        yield label if seen[label] == 1 else f"{label} #{seen[label]}"


def record_of(run: Run) -> Record:
    plan, origin = run.plan, run.origin
    questions = {step.name: step.request.to_toml() for step in plan.steps}
    return {
        "kind": _RECORD_KIND,
        "format": _RECORD_FORMAT,
        "date": date.today().isoformat(),
        "plan": {"format": plan.format, "title": plan.title, "text": plan.text, "questions": questions},
        "versions": versions(),
        "cohort": origin.cohort,
        "simulated": run.simulated,
        "data": {"subjects": origin.subjects, "fingerprint": origin.fingerprint, "also_read": run.also_read},
        "steps": {step.name: step.values for step in run.done},
        "not_done": plain(run.not_done),
        "printed": {step.name: _printed(step) for step in run.done},
        "changes": None,
    }


def _earlier_record(folder: Path) -> Record | None:
    """None for a new or empty folder. Refuses a folder whose replacement would lose anything but our own files."""

    def refused(why: str, otherwise: str = "") -> ApneaRiskError:
        text = "The folder {folder} is left as it is: {why}. Name a new folder with {use}{otherwise}."
        return ApneaRiskError(text, folder=str(folder), why=why, otherwise=otherwise, use=Use("out"))

    if not folder.exists():
        return None
    if not folder.is_dir():
        raise ApneaRiskError("{folder} is a file; name a folder with {use}.", folder=str(folder), use=Use("out"))
    if Path.cwd().is_relative_to(folder.resolve()):
        raise refused("it would be replaced while you work in it", ", or run the plan from outside it")
    if all(path.name in _LEFT_BY_FILE_MANAGERS for path in folder.iterdir()):
        return None
    try:
        record: Record = json.loads((folder / RECORD).read_bytes())
        written, is_ours = dict(record["files"]), (record["kind"], record["format"]) == (_RECORD_KIND, _RECORD_FORMAT)
        _changes(record, record)  # reads every part that is needed later
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        is_ours = False
    if not is_ours:
        raise refused(f"it holds no {RECORD} of an earlier run that can be read")
    foreign = []
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if name == RECORD or path.name in _LEFT_BY_FILE_MANAGERS or (path.is_dir() and not path.is_symlink()):
            continue
        if not (name in written and path.is_file() and written[name] == _digest(path.read_bytes())):
            foreign.append(name)
    if foreign:
        raise refused(
            f"a new run would lose what was added or edited there ({listed(foreign, 5)})", ", or move that out"
        )
    return record


# What changed


def _printed(step: Done) -> Record:
    """The step's counts, and each cell and sentence as the manuscript prints it, under a name that outlasts an update.

    Such a name leaves out a label's cut points, since they move with the data.
    """

    def names(labels: Sequence[str]) -> Iterator[str]:
        return _told_apart([_NUMBERS_IN_BRACKETS.sub("", label) for label in labels])

    texts = [block for block in step.blocks if isinstance(block, Text) and block.tone in ("lead", "plain")]
    values = {f"Sentence {number}": for_command(text.text) for number, text in enumerate(texts, 1)}
    if cut_points := step.values.get("cut_points"):
        values["Cut points"] = listed(f"{cut:g}" for cut in cut_points)
    tables = [block for block in step.blocks if isinstance(block, Table)]
    for title, table in zip(names([table.title for table in tables]), tables, strict=True):
        for line, row in zip(names([for_command(row[0]) for row in table.rows]), table.rows, strict=True):
            for heading, cell in zip(names(table.headings[1:]), row[1:], strict=False):
                values[f"{title} / {line} / {heading}"] = for_command(cell)
    count, events = step.result.head_count, step.values.get("events_in_model", step.values.get("events"))
    people = count.used if count else step.values.get("n")
    main = step.values.get("overall") or step.values.get("outcomes", {}).get(step.result.outcome)
    if step.request.model:  # the result's own counts are of the cohort that the model came from
        people, events = step.values["external"]["n"], step.values["external"]["events"]
    elif events is None and main and main.get("n") == people:
        events = main["events"]
    return {"people": people, "events": events, "values": values}


def _changes(earlier: Record, now: Record) -> Record:
    def pair(*keys: str) -> dict[str, Any]:
        before, after = earlier, now
        for key in keys:
            before, after = before[key], after[key]
        return {"before": before, "after": after}

    def differs(*keys: str) -> bool:
        before, after = pair(*keys).values()
        return bool(before != after)

    steps = {}
    for name in filter(earlier["steps"].__contains__, now["steps"]):
        before, after = pair("printed", name, "values").values()
        moved = [key for key in after | before if before.get(key) != after.get(key)]
        step = {
            "question_changed": differs("plan", "questions", name),
            "people": pair("printed", name, "people"),
            "events": pair("printed", name, "events"),
            "estimates": [{"what": key, "before": before.get(key), "after": after.get(key)} for key in moved],
        }
        if moved or step["question_changed"] or differs("steps", name):
            steps[name] = step
    in_both = earlier["data"]["also_read"].keys() & now["data"]["also_read"].keys()
    return {
        "since": earlier["date"],
        "cohort": pair("cohort"),
        "subjects": pair("data", "subjects"),
        "data_changed": differs("data", "fingerprint") or any(differs("data", "also_read", key) for key in in_both),
        "versions_changed": differs("versions"),
        "new_steps": [name for name in now["steps"] if name not in earlier["steps"]],
        "lost_steps": [name for name in earlier["steps"] if name not in now["steps"]],
        "steps": steps,
    }


def _changed_values(changes: Record) -> Table:
    rows = []
    for name, step in changes["steps"].items():
        counts = [{"what": what.capitalize(), **step[what]} for what in ("people", "events")]
        for one in counts + step["estimates"]:
            if one["before"] != one["after"]:
                rows.append([name, *("" if value is None else str(value) for value in one.values())])
    return Table("What changed", ("Step", "Value", "Before", "Now"), rows)


def summary(record: Record, folder: Path) -> list[Block]:
    """For whoever ran the plan: each step's answer or reason, and what changed."""
    blocks: list[Block] = []
    for name, printed in record["printed"].items():
        blocks.append(Text(f"{name}: {printed['values'].get('Sentence 1', 'done.')}"))
    blocks += [Text(f"{name} was not done. {reason}", "warning") for name, reason in record["not_done"].items()]
    if changes := record["changes"]:
        blocks += [Text(f"Since the run of {changes['since']}", "heading"), *map(Text, _told(changes))]
    kinds = Counter(Path(name).parent.name for name in record["files"])
    exhibits = f"{counted(kinds['figures'], 'figure')}, {counted(kinds['tables'], 'table')}"
    return [*blocks, Text(f"Wrote manuscript.docx, manuscript.pdf, {exhibits} and {RECORD} to {folder}.", "lead")]


def _told(changes: Record) -> Iterator[str]:
    def went(pair: Mapping[str, Any]) -> str:
        before, after = ("none" if pair[key] is None else pair[key] for key in ("before", "after"))
        return f"{after}, as before" if before == after else f"{before} → {after}"

    if changes["cohort"]["before"] != changes["cohort"]["after"]:
        yield f"The cohort is another: {went(changes['cohort'])}."
    yield (
        f"The data changed. Subjects: {went(changes['subjects'])}."
        if changes["data_changed"]
        else "The data are the same."
    )
    if changes["versions_changed"]:
        yield "The software's versions changed."
    for key, words in (("new_steps", "Newly done"), ("lost_steps", "No longer done")):
        if changes[key]:
            yield f"{words}: {listed(changes[key], 50)}."
    for name, step in changes["steps"].items():
        counts = [f"{key.capitalize()}: {went(step[key])}." for key in ("people", "events") if step[key]["after"]]
        yield " ".join([f"{name}:", *["The plan asks another question."] * step["question_changed"], *counts])
        moved = sorted(step["estimates"], key=lambda one: "(" not in str(one["after"]))  # intervals first
        moved = [one for one in moved if not one["what"].startswith("Sentence")] or moved
        yield from (f"  {one['what']}: {went(one)}" for one in moved[:_MOST_SHOWN])
        if not moved:
            yield "  No printed number moved."
        elif more := len(step["estimates"]) - len(moved[:_MOST_SHOWN]):
            yield f"  {more:,} more in changes.csv."
    if not changes["steps"]:
        yield "No estimate moved."
